from datetime import date

import pytest
from pydantic import ValidationError

from engine.core import Refusal
from service.imports.options import FileOptions
from service.imports.table import Column, TooLarge
from tests.service.imports.samples import CLEAN, COLUMNS, VALUES, read, values

GERMAN = "id;origin;last_inspection;hazard_ratio\r\n007;25.03.2020;15.01.2026;1,5\r\nKühler-2;02.11.2019;;0,75\r\n"
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "German Excel": GERMAN.encode("cp1252"),
    "Unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "pipes": CLEAN.replace(",", " | "),
    "old Mac": CLEAN.replace("\n", "\r"),
    "DOS": CLEAN + "\x1a",
    "sep line": "sep=;\r\n" + GERMAN,
    "another sep": "sep=~\n" + CLEAN.replace(",", "~"),
    "title": 'Pumps, "north" site; 2026\n\n' + GERMAN,
    "title with a stray quote": '"Pumps\n' + CLEAN,
    "empty rows": "\n,,,\n" + CLEAN.replace("\n", "\n , ,,\n\n"),
    "headings": CLEAN.replace("id,origin,last_inspection,hazard_ratio", " ID ,Origin,Last  Inspection,HazardRatio (x)"),
    "quoted and padded": "\n".join(" , ".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "repeated header": CLEAN.replace("\nK", "\nid,origin,last_inspection,hazard_ratio\n-----\nK"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "Maximo": "EXTSYS1,MXASSET,AddChange,EN\nASSETNUM,INSTALLDATE,LASTCOMPDATE,hazard_ratio\n"
    "007,2020-03-25T00:00:00-05:00,2026-01-15T23:30:00-05:00,1.5\nKühler-2,2019-11-02T00:00:00+01:00,,.75\n",
    "SAP": "EQUNR;origin;last_inspection;hazard_ratio\n007;20200325;20260115;1,500\nKühler-2;20191102;00000000;0,750",
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_rows(way):
    assert values(SAVED[way]) == VALUES


def refusal(content, columns=COLUMNS, **options):
    with pytest.raises(Refusal) as caught:
        read(content, columns, **options)
    return caught.value


def column_of(kind, *cells, delimiter="\t", **options):
    text = "\n".join(f'x{delimiter}"{cell}"' for cell in ("value", *cells))
    table = read(text, [Column("value", kind)], **options)
    found = {row.number: row.values.get("value") for row in table.rows}
    return [found.get(number, "bad") for number in range(2, len(cells) + 2)]


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-25",
        "2020/3/25",
        "25.03.2020",
        "25. 3. 2020",
        "25/03/2020",
        "3/25/2020",
        "25-03-2020",
        "20200325",
        "20200325134500",
        "43915",
        "43915,75",
        "2020-03-25 13:45",
        "2020-03-25T23:59:59.999Z",
        "2020-03-25 00:00:00 UTC",
        "3/25/2020 1:45:00\u202fPM",
        "25.03.2020 13:45:00",
        "25-Mar-2020",
        "25MAR2020",
        "March 25, 2020",
        "Wednesday, 25th March 2020",
        "25. März 2020",
        "20200325T134500Z",
    ],
)
def test_dates(text):
    assert column_of("date", text) == [date(2020, 3, 25)]


@pytest.mark.parametrize(
    "text",
    ["2020", "2020-03", "2020-02-30", "31/31/2020", "soon", "25.03.20", "20-03-25", "9999-12-31", "25032020", "00123"],
)
def test_an_invalid_date_is_a_bad_row(text):
    assert column_of("date", text, "2020-03-25") == ["bad", date(2020, 3, 25)]


def test_day_and_month_order_is_decided_for_each_column():
    rows = values("id,origin,last_inspection\na,01/02/2020,01/02/2026\nb,13/02/2020,01/13/2026")
    assert (rows[0]["origin"], rows[0]["last_inspection"]) == (date(2020, 2, 1), date(2026, 1, 2))


def test_an_ambiguous_order_is_refused_until_the_option_is_given():
    text = "id,origin,last_inspection\na,2020-02-01,03/04/2026\nb,2020-02-13,05/05/2026"
    refused = refusal(text)
    assert refused.pointer == "/date_order"
    assert "last_inspection" in refused.detail and '"date_order": "dmy"' in refused.detail
    assert values(text, date_order="dmy")[0]["last_inspection"] == date(2026, 4, 3)
    assert values(text, date_order={"last_inspection": "mdy"})[0]["last_inspection"] == date(2026, 3, 4)
    assert refusal(text, date_order={"nothing": "mdy"}).pointer == "/date_order"
    assert column_of("date", "05/05/2026") == [date(2026, 5, 5)]


def test_one_column_shows_the_order_for_the_others_unless_they_show_otherwise():
    def inspected(*rows, head="id,origin,last_inspection"):
        return values("\n".join((head, *rows)))[0]["last_inspection"]

    assert inspected("a,13/02/2020,03/04/2026") == date(2026, 4, 3)
    assert inspected("a,02/13/2020,03/04/2026") == date(2026, 3, 4)
    assert inspected("a,13/02/2020,03/04/2026", "b,14/02/2020,03/25/2026") == date(2026, 3, 4)
    assert inspected("a,2020-01-01,03/04/2026,25/12/2026", head="id,origin,last_inspection,printed") == date(2026, 4, 3)


def test_one_typing_error_does_not_swap_a_column_and_a_mixture_is_refused():
    assert column_of("date", "01.02.2020", "01.13.2020") == [date(2020, 2, 1), "bad"]
    assert column_of("date", "1/2/2020", "13/1/2020", "14/1/2020", "15/1/2020", "1/16/2020")[::4] == [
        date(2020, 2, 1),
        "bad",
    ]
    assert refusal("id,origin\na,1/2/2020\nb,13/1/2020\nc,1/13/2020").pointer == "/date_order"


def test_two_digit_years_need_a_century():
    assert column_of("date", "25.03.30", "25-Mar-31", latest_year=2030) == [date(2030, 3, 25), date(1931, 3, 25)]


def test_numbers():
    assert column_of("number", "1.234,5", "1.234", "2,5-", "1e-3", "1 234") == [1234.5, 1234, -2.5, 0.001, 1234]
    assert column_of("number", "1,234.5", "1,234", "−.5", "1'234.5") == [1234.5, 1234, -0.5, 1234.5]
    assert column_of("number", "nan", "inf", "1e999", "1_0", "1 2", "5%", "1,2,3", "12 h") == ["bad"] * 8
    assert column_of("whole", "3", "3.0", "3.5", "NULL") == [3, 3, "bad", None]


def test_a_number_that_reads_two_ways_follows_the_delimiter_or_is_refused():
    assert column_of("number", "1.234", delimiter=",") == column_of("number", "1,234", delimiter=";") == [1.234]
    for text, delimiter in (("1,234", ","), ("1.234", ";"), ("1,234", "\t")):
        with pytest.raises(Refusal) as caught:
            column_of("number", text, "950", delimiter=delimiter)
        assert caught.value.pointer == "/decimal"
    assert column_of("number", "1.234", "1.5", delimiter=";", decimal=",") == [1234, "bad"]


def test_bad_rows_are_named_by_their_place_in_the_file_and_the_others_go_on():
    table = read(
        'Title\n\nid,origin,hazard_ratio\na,2020-01-01,1\n\nb,never,high\n,2020-01-01,\n"c,2020-01-01,1\n'
        f"d,2020-01-01,1,5\n1.23457E+11,2020-01-01\n{'x' * 1001},2020-01-01\ne,2020-01-01"
    )
    assert [(row.number, row.values["id"]) for row in table.rows] == [(4, "a"), (12, "e")]
    places = [(6, "origin"), (6, "hazard_ratio"), (7, "id"), (8, None), (9, None), (10, "id"), (11, "id")]
    assert [(error.row, error.column) for error in table.errors] == places


def test_a_cell_of_several_lines_is_one_row():
    table = read('id,origin,note\na,2020-01-01,"one\ntwo"\nb,2020-01-01,')
    assert [row.number for row in table.rows] == [2, 3]


def test_other_headings_are_mapped_either_way_round():
    text = CLEAN.replace("id,", "Tag no.,").replace("last_inspection", "Geprüft")
    assert '"Tag no."' in refusal(text).detail
    for mapping in ({"id": "tag no", "last_inspection": "Geprüft"}, {"Tag no.": "id", "GEPRÜFT": "last_inspection"}):
        table = read(text, columns=mapping)
        assert ([row.values for row in table.rows], table.all_warnings) == (VALUES, [])
    assert "Geprüft" in read(text, columns={"id": "Tag no."}).all_warnings[0]
    for mapping in ({"id": "Tag no.", "hazard_ratio": "absent"}, {"colour": "Tag no."}):
        with pytest.raises(Refusal) as caught:
            read(text, columns=mapping)
        assert caught.value.pointer == "/columns"


def test_the_character_set_can_be_named():
    assert values("id,origin\nŁódź,2020-01-01".encode("cp1250"), encoding="windows-1250")[0]["id"] == "Łódź"
    assert refusal(CLEAN.encode("cp1252"), encoding="utf-8").pointer == "/encoding"
    assert refusal((CLEAN + "Köln,2020-01-01\n").encode() + b"\xeb,2020-01-01").pointer == "/encoding"
    assert "encoding" in read("id,origin\nНасос,2020-01-01".encode("cp1251")).all_warnings[0]
    for name in ("klingon", "zlib", "unicode_escape", "a\0"):
        with pytest.raises(ValidationError):
            FileOptions(encoding=name)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no rows"),
        (b"id,origin\n\n", "no rows below"),
        (b"id,origin,Origin\na,2020-01-01,2021-01-01", "all but one"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "XLS"),
        (bytes(range(256)), "not text"),
    ],
)
def test_whole_files_are_refused_with_the_cause(content, words):
    assert words in refusal(content).detail


def test_limits(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(TooLarge, match="2 rows"):
        patch.setattr("service.imports.rows.MAX_ROWS", 2)
        read(CLEAN + "c,2020-01-01")
    assert isinstance(refusal(CLEAN + "," * 200_000), TooLarge)
    assert "quotation marks" in refusal("id,origin\n" + 'a","b\n' * 5_000).detail
