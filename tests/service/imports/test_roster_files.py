"""Rosters as ward clerks and maintenance planners keep them. A slash separates the rows."""

from datetime import date, datetime

import pytest

from tests.engine.planning.checks import TODAY, roster
from tests.service.imports.samples import workbook
from tests.service.imports.uploading import Uploaded, lines, refusal

PLAIN = {"id": "7", "origin": "2026-03-25"}
SEEN = {**PLAIN, "inspections": ["2026-09-01"]}


def upload(text, **plan):
    return Uploaded("rosters", lines(text), **plan)


@pytest.mark.parametrize(
    "header",
    [
        "Equipment ID,Installation date,Last inspection date",
        "Asset number,Commissioned,Last audit",
        "Tag,In service since,Date of last test",
        "MRN,DOB,Last checked",
        "NHS No.,Date of Birth,Most recent mammogram",
        "patientId,birthDate,lastScreened",
        "ASSETNUM,INSTALLDATE,LASTCOMPDATE",
    ],
)
def test_headings_are_matched_by_meaning(header):
    uploaded = upload(f"{header} / 7,25/03/2026,01/09/2026")
    assert uploaded.entries == [SEEN] and uploaded.read["conventions"] == ["day before month"]


@pytest.mark.parametrize(
    "none", ["never", "None", "N/A", "-", "not yet tested", "1900-01-01 00:00:00.000", "00/01/1900"]
)
def test_no_inspection_yet(none):
    assert upload(f"Tag,Installed,Last tested / 7,2026-03-25,{none}").entries == [PLAIN]


def test_a_due_date_is_not_an_inspection():
    uploaded = upload("Tag,Installed,Next inspection date / 7,2026-03-25,2026-09-01")
    assert uploaded.entries == [PLAIN] and uploaded.read["unread"] == ["Next inspection date"]


@pytest.mark.parametrize(
    "text",
    [
        "Tag,Installed,Inspected on / 7,2026-03-25,2026-09-01 / 7,2026-03-25,2026-06-01 / 7,2026-03-25,2026-09-01",
        "Tag,Installed,Test 1,Test 2,Test 3 / 7,2026-03-25,2026-06-01,2026-09-01,",
        "Tag,Installed,Last test,Previous test / 7,2026-03-25,2026-09-01,2026-06-01",
    ],
)
def test_several_inspections_of_one_subject(text):
    assert upload(text).entries == [{**PLAIN, "inspections": ["2026-06-01", "2026-09-01"]}]


def test_two_kinds_of_inspection_are_not_joined():
    assert (
        refusal("rosters", "Tag,Installed,Last test,Last audit\n7,2026-03-25,2026-06-01,2026-09-01\n")[0] == "/columns"
    )


@pytest.mark.parametrize(
    ("heading", "cell", "ended"),
    [
        ("Date of death", "2026-12-01", "2026-12-01"),
        ("DEATHDATE", "2026-12-01", "2026-12-01"),
        ("Scrapped on", "2026-12-01", "2026-12-01"),
        ("Decommissioning date", "2026-12-01", "2026-12-01"),
        ("Deceased", "Y", str(TODAY)),
        ("Status", "DECOMMISSIONED", str(TODAY)),
        ("Status", "Deceased (2026)", str(TODAY)),
        ("Alive", "no", str(TODAY)),
        ("Deceased", "N", None),
        ("Status", "Operating", None),
        ("Date of death", "9999-12-31", None),
        ("Date of death", "30/12/1899", None),
        ("Date of death", "0001-01-01T00:00:00", None),
        ("Mother died", "2026-12-01", None),
    ],
)
def test_endings(heading, cell, ended):
    uploaded = upload(f"MRN,DOB,{heading} / 7,2026-03-25,{cell}")
    assert uploaded.entries[0].get("ended") == ended
    assert (roster(uploaded.body)["plans"][0]["status"] == "ended") == bool(ended)


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("Comments", "pt died Jan 2026", '"ended"'),
        ("Notes", "RIP", '"ended"'),
        ("Status", "Expired", '"ended"'),
        ("Status", "D", '"ended"'),
        ("System status", "DLFL INAK", '"ended"'),
        ("In use", "No", '"ended"'),
        ("Result", "Abnormal", "found nothing"),
        ("Outcome", "DNA", "found nothing"),
        ("Status", "Cancelled", "found nothing"),
    ],
)
def test_words_that_are_not_acted_on_get_a_warning_in_any_row(heading, cell, words):
    rows = "".join(f"A{number},2026-03-25,2026-09-01,\n" for number in range(300))
    uploaded = Uploaded("rosters", f"MRN,DOB,Last test,{heading}\n{rows}Z9,2026-03-25,2026-09-01,{cell}\n")
    assert uploaded.warns(heading, '"Z9"', words) and "ended" not in uploaded.entries[-1]


def test_harmless_words_get_no_warning():
    uploaded = upload("Tag,Installed,Last test,Notes / 7,2026-03-25,2026-09-01,Fail open; dead leg; studied")
    assert not uploaded.warns('"7"')


def test_doubtful_identities_and_origins_get_a_warning():
    assert upload("Tag,Installed / p1,2026-03-25 / P1,2026-03-25").warns("only in case")
    assert upload("MRN,DOB / 7,1900-01-01").warns("1 January 1900")


def test_rr_among_vital_signs_is_no_relative_risk():
    assert upload("MRN,DOB,RR / 7,2026-03-25,2").entries == [{**PLAIN, "relative_risk": 2}]
    assert upload("MRN,DOB,HR,RR / 7,2026-03-25,72,16").entries == [PLAIN]


def test_a_bad_row_keeps_its_id_and_a_total_is_no_subject():
    result = roster(upload("Tag,Installed / 7,2026-03-25 / 8,soon / Total,").body)
    assert [plan["subject"] for plan in result["plans"]] == ["7"]
    assert [(error["row"], error["subject"]) for error in result["errors"]] == [(3, "8")]
    assert [each["row"] for each in result["read"]["skipped"]] == [4]


def test_a_subject_with_one_bad_row_is_not_planned_from_the_rest():
    uploaded = upload("Tag,Installed,Last test / 7,2026-03-25,2026-06-01 / 7,2026-03-25,soon")
    assert uploaded.entries == [] and len(uploaded.errors) == 2


def test_a_workbook_with_a_spreadsheets_own_dates():
    rows = [["Tag", "Installed", "Last test", "Scrapped"], [7, date(2026, 3, 25), datetime(2026, 9, 1, 14, 30), 0]]
    assert Uploaded("rosters", workbook(rows, {"D2": "dd/mm/yyyy"})).entries == [SEEN]
