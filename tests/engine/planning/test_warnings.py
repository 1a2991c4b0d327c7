"""Warnings reach the reader of every format."""

import io
import json

import pytest
import vobject
from python_calamine import CalamineWorkbook

from tests.calls import call
from tests.engine.planning.checks import body, on, roster
from tests.service.exports.test_exports import CODE, export, table
from tests.service.imports.uploading import Uploaded
from tests.service.web.reports.reading import finish, read

REGIONAL = {"country": "GB"}
FILE = f"Tag,Installed,Last test\nA,{on(-119)},\nB,{on(-2000)},{on(-1900)}\nTotal,,\n"


def text_of(name, data):
    if name == "xlsx":
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return str([book.get_sheet_by_name(each).to_python() for each in book.sheet_names])
    if name == "ics":
        return str([line.value for each in vobject.readOne(data.decode()).components() for line in each.lines()])
    return str(json.loads(data)) if name in ("json", "fhir") else data.decode()


@pytest.fixture(scope="module")
def planned():
    asked = Uploaded("rosters", FILE, calendar=REGIONAL, fhir={"code": CODE}).body
    return asked, roster(asked)


@pytest.mark.parametrize("name", ["json", "csv", "visits", "xlsx", "ics", "fhir", "warnings"])
def test_warnings_about_the_file_the_programme_and_the_subject_are_exported(planned, name):
    text = text_of(name, export(name, *planned))
    assert [words for words in ("it is a summary", "subdivision", "no closing check") if words not in text] == []


@pytest.mark.parametrize("name", ["csv", "visits", "xlsx", "ics", "fhir", "warnings"])
def test_the_warnings_of_one_plan_are_exported(name):
    asked = body(calendar=REGIONAL, fhir={"code": CODE})
    assert "subdivision" in text_of(name, export(name, asked, call("plans", asked)))


def test_the_report_has_them_too(planned):
    text = read(finish("rosters", planned[0])).text
    assert all(words in text for words in ("it is a summary", "subdivision", "no closing check", "How the file"))


def test_the_csv_keeps_its_status_and_adds_the_plans(planned):
    rows = table(export("csv", *planned))
    assert list(rows[0])[15] == "plan_status"
    assert [(row["status"], row["plan_status"]) for row in rows] == [("planned", "due"), ("planned", "overdue")]


def test_no_subjects_care_plan_names_another():
    text = f"MRN,DOB,Notes\nA,{on(-119)},\nZ9,{on(-119)},died?\n"
    asked = Uploaded("rosters", text).body
    bundle = json.loads(export("fhir", asked, roster(asked)))
    assert "Z9" in str(bundle["meta"]) and "Z9" not in str(bundle["entry"][0])
