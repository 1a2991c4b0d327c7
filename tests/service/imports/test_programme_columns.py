"""A roster's columns for classes, usage, duration, booked dates and `set`. A slash separates the rows."""

import pytest

from tests.service.imports.samples import workbook
from tests.service.imports.uploading import Uploaded, lines, refusal, result_of
from workers.operations.table import OPERATIONS

PLAIN = {"id": "7", "origin": "2026-03-25"}
PUMP = {"lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000}, "costs": {"planned": 1, "unplanned": 5}}
CLASSES = {
    "pump": {"model": "replacement", "problem": PUMP},
    "crane": {"model": "set-interval", "problem": {"every": 3, "unit": "month"}},
}


def upload(headings, *cells, **plan):
    rows = (f"{number},2026-03-25,{each}" for number, each in enumerate(cells, 7))
    return Uploaded("rosters", "\n".join([f"id,origin,{headings}", *rows]), **plan)


@pytest.mark.parametrize(
    ("heading", "cell", "fields"),
    [
        ("Asset type", "PUMP", {"class": "pump"}),
        ("Utilisation", "50%", {"usage": 0.5}),
        ("Visit duration", "2.5", {"duration": 2.5}),
        ("Next appointment", "25/03/2027", {"booked": ["2027-03-25"]}),
        ("Booked", "2027-05-01; 2027-04-01", {"booked": ["2027-04-01", "2027-05-01"]}),
        ("Booked", '"01/05/2027, 25/04/2027"', {"booked": ["2027-04-25", "2027-05-01"]}),
        ("Booked", "2027-04-01 2027-05-01", {"booked": ["2027-04-01", "2027-05-01"]}),
        ("Booked", '"April 1, 2027 | 2027-05-01 09:30"', {"booked": ["2027-04-01", "2027-05-01"]}),
        ("Booked 1,Booked 2", "2027-04-01,2027-05-01", {"booked": ["2027-04-01", "2027-05-01"]}),
        ("class,usage,duration,booked", ",,,", {}),
    ],
)
def test_a_programme_reads_these_columns_by_their_headings(heading, cell, fields):
    assert upload(heading, cell, classes=CLASSES).entries == [PLAIN | fields]


def test_booked_dates_over_a_subjects_rows():
    text = lines("id,origin,booked / 7,2026-03-25,2027-05-01 / 7,2026-03-25,2027-04-01;2027-05-01")
    uploaded = Uploaded("rosters", text, programme="north")
    assert uploaded.entries == [PLAIN | {"booked": ["2027-04-01", "2027-05-01"]}] and not uploaded.warnings


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("class", "pump"),
        ("Usage", "0.5"),
        ("usage", "high"),
        ("usage", "1200"),
        ("usage", "0"),
        ("usage,usage", "0.5,0.5"),
        ("duration", "30"),
        ("duration", "0.333"),
        ("booked", "yes"),
        ("booked", "01/02/2027"),
        ("/BIC/PLANT", "4"),
    ],
)
def test_other_requests_leave_a_doubtful_column_unread(heading, cell):
    uploaded = upload(heading, cell)
    assert uploaded.entries == [PLAIN] and uploaded.read["unread"] == heading.split(",") and not uploaded.errors


def test_other_requests_say_whether_they_read_such_a_column():
    exact, other = upload("usage", "0.5"), upload("Usage", "0.5")
    assert exact.entries == [PLAIN | {"usage": 0.5}] and exact.warns('"usage" was read', "null")
    assert other.warns('"Usage" was not read', '{"usage": "Usage"}')
    named, declined = upload("Load", "20", columns={"usage": "Load"}), upload("usage", "0.5", columns={"usage": None})
    assert named.entries == [PLAIN | {"usage": 20}] and declined.entries == [PLAIN] and not named.warnings


def test_a_heading_like_a_new_column_may_still_be_given_to_another():
    assert upload("Usage", "2", columns={"Usage": "relative_risk"}).entries == [PLAIN | {"relative_risk": 2}]


def test_a_programme_warns_of_a_column_that_seems_to_mean_something_else():
    assert upload("Usage", "1200", programme="north").warns('1200 under "Usage"')
    for heading, cell in (("Duration (min)", "30"), ("Usage", "high")):
        uploaded = upload(heading, cell, programme="north")
        assert uploaded.entries == [PLAIN] and uploaded.warns(f'"{heading}" was not read')


def test_a_last_duration_that_is_the_sum_of_the_others_is_no_total():
    assert len(upload("duration", *"1111116", programme="north").entries) == 7


def test_classes_alone_need_their_column():
    pointer, detail = refusal("rosters", lines("id,origin / 7,2026-03-25"), classes=CLASSES, model=None, problem=None)
    assert pointer == "/columns" and '"class"' in detail
    assert upload("site", "north", classes=CLASSES).warns('"classes" was not used')


@pytest.mark.parametrize(
    ("cell", "value"), [("20", 20), ("2.5", 2.5), ("90%", 0.9), ("TRUE", True), ("false", False), ("month", "month")]
)
def test_values_for_set(cell, value):
    for heading, columns in (
        ("/costs/inspection", {}),
        ("X", {"/costs/inspection": "X"}),
        ("X", {"X": "/costs/inspection"}),
    ):
        first, second = upload(heading, cell, "", columns=columns).entries
        assert first == PLAIN | {"set": {"/costs/inspection": value}} and "set" not in second
        assert type(first["set"]["/costs/inspection"]) is type(value)


def test_values_follow_the_files_decimal_mark():
    text = lines("id;origin;/horizon;/costs/inspection / 7;2026-03-25;1.500;2,5")
    assert Uploaded("rosters", text).entries[0]["set"] == {"/horizon": 1500, "/costs/inspection": 2.5}


def test_values_in_a_workbook():
    data = workbook([["id", "origin", "/costs/inspection", "/search/x"], ["7", "2026-03-25", 15000, True]])
    assert Uploaded("rosters", data).entries == [PLAIN | {"set": {"/costs/inspection": 15000, "/search/x": True}}]


def test_an_error_is_at_its_columns_heading():
    cells = ("pump,20,,", "pump,-1,,", "crane,5,,", "fan,,,", "pump,,0,", "pump,,,2027-02-30", "pump,,,2027-04-01")
    plan = {"classes": CLASSES, "columns": {"/costs/unplanned": "Failure cost"}}
    result = result_of(upload("Type,Failure cost,Usage,Booked", *cells, **plan))
    assert [(error.row, error.column, error.subject) for error in result.errors] == [
        (3, "Failure cost", "8"),
        (4, "Failure cost", "9"),
        (5, "Type", "10"),
        (6, "Usage", "11"),
        (7, "Booked", "12"),
    ]
    assert [each.subject for each in result.plans] == ["7", "13"]


def test_a_mixed_list_may_grade_subjects_whose_model_has_no_grades():
    classes = CLASSES | {"bridge": {"model": "condition", "problem": OPERATIONS["condition/optimize"].example}}
    entries = upload("class,condition", "pump,good", "bridge,0", classes=classes).entries
    assert [each.get("grade") for each in entries] == [None, 0]


def test_a_pointer_in_capitals_above_a_row_of_units():
    uploaded = Uploaded("rosters", lines("ID,ORIGIN,/COSTS/INSPECTION / ,,[EUR] / 7,2026-03-25,20"))
    assert uploaded.entries == [PLAIN | {"set": {"/costs/inspection": 20}}] and not uploaded.errors
