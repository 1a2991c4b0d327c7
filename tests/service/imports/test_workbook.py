from datetime import date, datetime

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from engine.core import Refusal
from service.imports.table import TooLarge
from tests.service.imports.samples import VALUES, read, repacked, values, workbook

HEADER = ["ID", "Origin", "Last inspection", "Hazard ratio"]
ROWS = [
    HEADER,
    ["007", date(2020, 3, 25), datetime(2026, 1, 15, 23, 59), 1.5],
    ["Kühler-2", date(2019, 11, 2), None, 0.75],
]
SHEET = "xl/worksheets/sheet1.xml"


def test_real_dates_in_either_system_and_as_iso_text():
    assert values(workbook(ROWS)) == VALUES
    assert values(workbook(ROWS, prepare=lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))) == VALUES
    assert values(workbook(ROWS, prepare=lambda book: setattr(book, "iso_dates", True))) == VALUES


def test_typed_text_bare_numbers_a_title_and_an_empty_margin():
    rows = [["Pumps"], [], HEADER, [7, 43915, 20260115, "1,5"], [], ["Kühler-2 ", "02.11.2019", " ", 0.75]]
    table = read(workbook([[None, *row] for row in rows], {"B4": "000"}))
    assert table.rows == [(4, VALUES[0]), (6, VALUES[1])]


@pytest.mark.parametrize(
    ("number_format", "shown"),
    [
        ("General", "1234"),
        ("00000000", "00001234"),
        ("00", "1234"),
        ('"P-"00000', "P-01234"),
        ("000\\-000", "001-234"),
        ("#,##0.00", "1234"),
        ("@", "1234"),
    ],
)
def test_an_id_is_what_the_cell_shows(number_format, shown):
    assert values(workbook([HEADER, [1234, "2020-01-01"]], {"A2": number_format}))[0]["id"] == shown


def test_cells_that_hold_no_value_are_bad_rows():
    day = date(2020, 1, 1)
    table = read(
        workbook([HEADER, ["a", "#N/A"], ["b", day, None, "=1+1"], [10**17, day], ["c", day, None, day], ["d", day]])
    )
    assert [(error.row, error.column) for error in table.errors] == [
        (2, "origin"),
        (3, "hazard_ratio"),
        (4, "id"),
        (5, "hazard_ratio"),
    ]
    assert [row.number for row in table.rows] == [6]


def test_the_sheet_is_the_first_visible_one_with_the_headings_unless_named():
    def more_sheets(book):
        book.create_sheet("Notes", 0).append(["Read me"])
        old = book.create_sheet("Old", 1)
        old.append(HEADER)
        old.append(["old", "2001-01-01"])
        old.sheet_state = "hidden"

    data = workbook(ROWS, prepare=more_sheets)
    assert values(data) == VALUES
    assert values(data, sheet="old")[0]["id"] == "old"
    with pytest.raises(Refusal, match="Notes"):
        read(data, sheet="New")


def test_the_unpacked_size_is_capped():
    data = repacked(workbook(ROWS), SHEET, lambda xml: xml + b" " * 100_000_000)
    assert len(data) < 200_000
    with pytest.raises(TooLarge, match="100 MB"):
        read(data)


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml[xml.index(b"<worksheet") :],
        lambda xml: xml[:-200],
        lambda xml: xml.replace(b'<row r="3"', b'<row r="99999999999"'),
        lambda xml: xml.replace(b"<sheetData>", b"<a>" * 100_000),
        lambda xml: xml.replace(b"<sheetData>", b'<sheetData a="' + b"x" * 3_000_000 + b'">'),
    ],
)
def test_damaged_xml_is_refused(change):
    with pytest.raises(Refusal, match="not a readable XLSX"):
        read(repacked(workbook(ROWS), SHEET, change))
