"""Grades and levels, from a file of events or the roster's own. A slash separates the rows."""

import random
from datetime import datetime

import pytest

from schemas.jobs import Failure
from tests.service.imports.samples import workbook
from tests.service.imports.test_fuzz import damaged
from tests.service.imports.uploading import Uploaded, lines, refusal, result_of

SEARCH = {"target": {"at_most": 0.05}, "max_gap": 5}
GRADED = {
    "model": "surveillance",
    "problem": {
        "states": ["none", "mild", "severe"],
        "rates": [{"from": "none", "to": "mild", "rate": 0.1}, {"from": "mild", "to": "severe", "rate": 0.1}],
        "act_on": ["severe"],
        "search": SEARCH,
    },
}
MEASURED = {
    "model": "trend",
    "problem": {"rate": {"mean": 2, "sd": 1}, "noise": 1.5, "limit": 55, "search": SEARCH},
}
YEARLY = {"model": "set-interval", "problem": {"every": 1, "unit": "year"}}
MIXED = {"model": None, "problem": None, "classes": {"eye": GRADED, "aorta": MEASURED, "crane": YEARLY}}
WHEN = {"time_unit": "year", "as_of": "2027-03-01"}
ASSETS = "id,installed / A,2020-01-01 / B,2020-01-01"
CLASSES = "id,installed,class / A,2020-01-01,eye / B,2020-01-01,aorta / C,2020-01-01,crane"


def options(model, events, header="id,date,finding", **plan):
    data = events if isinstance(events, bytes | None) else lines(f"{header} / {events}")
    return {**model, **WHEN, "events": data, **plan}


def read(model, events, assets=ASSETS, **plan):
    return Uploaded("rosters", lines(assets), **options(model, events, **plan))


def refused(model, events, assets=ASSETS, **plan):
    return refusal("rosters", lines(assets), **options(model, events, **plan))


def found(uploaded):
    """The values of each subject that has some."""
    return {
        entry["id"]: [each.get("finding", each.get("level")) for each in entry["findings"]]
        for entry in uploaded.entries
        if "findings" in entry
    }


def only_error(uploaded):
    """The error of A, while B is planned."""
    result = result_of(uploaded)
    (error,) = result.errors
    assert (error.subject, [plan.subject for plan in result.plans], result.totals.failed) == ("A", ["B"], 1)
    return error


def test_states_need_no_codes_and_come_in_any_order_and_case():
    uploaded = read(GRADED, "A,2026-01-01, MILD / B,2025-01-01,None / A,2024-01-01,none")
    history = [{"date": "2024-01-01", "finding": "none"}, {"date": "2026-01-01", "finding": "mild"}]
    assert uploaded.entries[0] == {"id": "A", "origin": "2020-01-01", "findings": history}
    assert found(uploaded)["B"] == ["none"] and not uploaded.warnings


@pytest.mark.parametrize("heading", ["Level", "Value", "Result", "Reading", "Wall thickness (mm)", "diameter_mm"])
def test_levels_are_found_under_their_usual_headings(heading):
    uploaded = read(MEASURED, "A;01.02.2025;41,5 / A;01.02.2026;4,30E+01 / B;01.02.2026;0", header=f"id;date;{heading}")
    assert found(uploaded) == {"A": [41.5, 43], "B": [0]} and not uploaded.warnings


@pytest.mark.parametrize("name", ["finding", "level"])
def test_any_other_heading_can_be_named(name):
    assert found(read(MEASURED, "A,2026-01-01,4", header="id,date,AP", columns={name: "AP"})) == {"A": [4]}


def test_a_workbooks_numbers_are_levels_whatever_the_decimal_mark_of_its_texts():
    cells = [["A", datetime(2025, 1, 1), 41.125], ["A", datetime(2026, 1, 1), "42,5"]]
    swallowed = ["B", datetime(2026, 1, 1), datetime(2026, 5, 12)]  # 12.5, as a spreadsheet may take it
    uploaded = read(MEASURED, workbook([["id", "date", "level"], *cells, swallowed]))
    assert found(uploaded) == {"A": [41.125, 42.5]} and "holds a date" in result_of(uploaded).errors[0].cause


def test_an_ambiguous_decimal_mark_is_not_guessed():
    assert refused(MEASURED, 'A,2026-01-01,"1,234"')[0] == "/decimal"
    assert found(read(MEASURED, 'A,2026-01-01,"1,234"', decimal=",")) == {"A": [1.234]}
    assert only_error(read(MEASURED, "A;2025-01-01;12,5 / A;2026-01-01;11.875", header="id;date;level")).row == 3


@pytest.mark.parametrize(
    ("model", "cell", "words"),
    [
        (GRADED, "mlid", 'write one of "none", "mild", "severe"'),
        (GRADED, "", "empty"),
        (MEASURED, "n/a", '"passed" for a visit with no result'),
        (MEASURED, "<5", "a bound"),
        (MEASURED, "40-45", "not a level"),
        (MEASURED, "41 est", "not a level"),
        (MEASURED, "NaN", "not a level"),
        (MEASURED, "1e999", "too large"),
        (MEASURED, "12%", "level_unit"),
    ],
)
def test_a_cell_that_is_no_finding_is_its_subjects_error(model, cell, words):
    error = only_error(read(model, f"A,2026-01-01,{cell}"))
    assert (error.file, error.row, error.column) == ("events", 2, "finding") and words in error.cause


def test_an_impossible_history_is_located_in_the_events_file():
    events = "A,2026-01-01,none / B,2026-01-01,none / A,2024-01-01,mild / A,2024-01-01,mild"
    error = only_error(read(GRADED, events, header="id,date,Grade"))
    assert (error.file, error.row, error.column) == ("events", 2, "Grade")


def test_codes_work_beside_findings():
    codes = {"passed": ["n/a", ""], "renewed": ["NEW"], "ignored": ["CANC"]}
    events = "A,2021-01-01,50 / A,2022-01-01,NEW / A,2023-01-01,30 / A,2024-01-01,N/A / A,,CANC / A,2025-01-01,"
    assert read(MEASURED, events, codes=codes).entries[0] == {
        "id": "A",
        "origin": "2022-01-01",
        "inspections": ["2024-01-01", "2025-01-01"],
        "findings": [{"date": "2023-01-01", "level": 30}],
        "before_origin": ["2021-01-01"],
    }


def test_a_finding_on_the_day_of_a_renewal_may_be_of_either_life():
    uploaded = read(MEASURED, "A,2022-01-01,54 / A,2022-01-01,NEW / A,2023-01-01,30", codes={"renewed": ["NEW"]})
    assert found(uploaded) == {"A": [30]} and uploaded.warns("day of a renewal", "row 2")
    assert found(read(MEASURED, "A,2020-01-01,30")) == {"A": [30]}


def test_one_day_may_have_several_findings_and_a_repeat_counts_once():
    uploaded = read(MEASURED, "A,2026-01-01,40 / A,2026-01-01,41 / A,2026-01-01,40.0")
    assert found(uploaded) == {"A": [40, 41]} and len(uploaded.warnings) == 1 and uploaded.warns("once", "row 4")


def test_measuring_points_under_one_id_get_a_warning():
    uploaded = read(MEASURED, "A,2026-01-01,1,41 / A,2026-01-01,2,12", header="id,date,CML,level")
    assert uploaded.warns("its own id", "rows 2, 3")


def test_a_limit_or_a_nominal_size_is_not_taken_for_the_level():
    assert refused(MEASURED, "A,2026-01-01,9,5", header="id,date,UT,Minimum thickness")[0] == "/columns"
    assert found(read(MEASURED, "A,2026-01-01,200,9", header="id,date,Diameter,Reading")) == {"A": [9]}


def test_a_row_of_units_gives_the_unit():
    assert found(read(MEASURED, ",,in / A,2026-01-01,2", level_unit="mm")) == {"A": [50.8]}


def test_labels_stand_for_states():
    uploaded = read(GRADED, "A,2025-01-01,r0 / A,2026-01-01,1.0", codes={"states": {"none": ["R0"], "mild": [1]}})
    assert found(uploaded) == {"A": ["none", "mild"]}
    for states in ({"mlid": ["R1"]}, {"none": ["R1"], "mild": ["R1"]}):
        assert refused(GRADED, "A,2025-01-01,none", codes={"states": states})[0] == "/codes/states"


def test_a_subject_may_set_its_own_states():
    assets = "id,installed,/states/1 / A,2020-01-01,early / B,2020-01-01,"
    assert found(read(GRADED, "A,2026-01-01,EARLY / B,2026-01-01,mild", assets)) == {"A": ["early"], "B": ["mild"]}


def test_a_state_says_more_than_passed_and_any_other_code_wins_with_a_warning():
    uploaded = read(GRADED, "A,2026-01-01,none / B,2026-01-01,severe", codes={"passed": ["none"], "failed": ["severe"]})
    assert found(uploaded) == {"A": ["none"]} and uploaded.entries[1]["origin"] == "2026-01-01"
    assert uploaded.warns('"severe" could be a state')


def test_each_class_reads_the_column_in_its_own_way():
    events = "A,2026-01-01,mild / B,2026-01-01,41.5 / C,2026-01-01,OK / X,2026-01-01,what / D,2026-01-01,7"
    uploaded = read(MIXED, events, f"{CLASSES} / D,2020-01-01,typo", codes={"passed": ["OK"]})
    assert found(uploaded) == {"A": ["mild"], "B": [41.5]} and uploaded.entries[2]["inspections"] == ["2026-01-01"]
    assert [(error.subject, error.column) for error in result_of(uploaded).errors] == [("D", "class")]
    pointer, detail = refused(MIXED, events, CLASSES)
    assert pointer == "/codes" and 'no code for "OK", among' in detail


def test_grades_and_levels_may_have_columns_beside_the_codes():
    events = "A,2026-01-01,done,mild, / B,2025-01-01,,,41 / B,2026-01-01,CANC,,tbc / C,2026-01-01,done,3,9"
    plan = {"header": "id,date,Status,Grade,Diameter", "codes": {"passed": ["done"], "ignored": ["CANC"]}}
    uploaded = read(MIXED, events, CLASSES, **plan)
    assert found(uploaded) == {"A": ["mild"], "B": [41]} and not uploaded.warnings
    assert "another finding" in only_error(read(MEASURED, "A,2026-01-01,41,900", header="id,date,Result,Value")).cause


@pytest.mark.parametrize(
    ("header", "events"),
    [
        ("id,date,level", "A,2025-01-01,41 mm / {},2026-01-01,4.3cm"),
        ("id,date,level (mm)", "A,2025-01-01,41 / {},2026-01-01,4.3 CM"),
        ("id,date,level,Unit", "A,2025-01-01,41,mm / {},2026-01-01,4.3,cm"),
    ],
)
def test_units_are_never_mixed(header, events):
    own, others = events.format("A"), events.format("B")
    error = only_error(read(MEASURED, own, header=header))
    assert (error.file, error.row) == ("events", 3) and '"cm"' in error.cause
    assert refused(MEASURED, others, header=header)[0] == "/level_unit"
    assert found(read(MEASURED, own, header=header, level_unit="mm")) == {"A": [41, 43]}
    assert "only lengths" in only_error(read(MEASURED, own, header=header, level_unit="kg")).cause


def test_each_class_has_its_own_unit():
    assert found(read(MIXED, "B,2026-01-01,2 in", CLASSES, level_unit={"aorta": "mm"})) == {"B": [50.8]}
    assert refused(MIXED, "B,2026-01-01,2", CLASSES, level_unit={"eye": "mm"})[0] == "/level_unit"


def test_a_long_level_is_not_taken_for_a_date():
    uploaded = read(MEASURED, "A,2026-01-01,45012,OK", header="id,date,Result,Status")
    assert found(uploaded) == {"A": [45012]}


def test_a_placeholder_and_a_file_with_no_findings_get_warnings():
    assert read(MEASURED, "A,2025-01-01,41 / A,2026-01-01,999").warns("999", "missing value")
    assert read(MEASURED, "A,2025-01-01,OK,41", header="id,date,Status,AP", codes={"passed": ["OK"]}).warns(
        "No subject"
    )


def test_the_rosters_own_file_may_hold_the_findings():
    rows = "A,2020-01-01,2026-01-01,none / A,2020-01-01,2024-01-01,mild / B,2020-01-01,2025-01-01,mild"
    uploaded = read(GRADED, None, f"id,born,Date,State / {rows} / B,2020-01-01,2026-01-01,")
    assert found(uploaded) == {"A": ["mild", "none"], "B": ["mild"]}
    assert uploaded.entries[1]["inspections"] == ["2026-01-01"]
    error = only_error(uploaded)
    assert (error.file, error.row, error.column) == (None, 2, "State")


def test_a_finding_in_the_rosters_own_file_needs_a_date():
    assert refused(MEASURED, None, "id,born,Last reading / A,2020-01-01,41")[0] == "/columns"
    assets = "id,born,Last scan,Last reading / A,2020-01-01,,41 / B,2020-01-01,,"
    assert only_error(read(MEASURED, None, assets)).column == "Last scan"


def test_beside_events_only_a_last_finding_is_taken_from_the_list():
    assets, events = "id,born,Last scan,{} / A,2020-01-01,2026-01-01,43", "A,2025-01-01,41"
    assert sorted(found(read(MEASURED, events, assets.format("Last thickness")))["A"]) == [41, 43]
    nominal = read(MEASURED, events, assets.format("Thickness"))
    assert found(nominal) == {"A": [41]} and nominal.warns('"Thickness" was not read')


def test_a_column_of_grades_serves_condition_and_surveillance_alike():
    condition = {"transitions": [[0.9, 0.1], [0, 1]], "costs": {"inspection": 1, "downtime": 9, "repair": [[0], [5]]}}
    condition["max_interval"] = 5
    model = {**GRADED, "classes": {"deck": {"model": "condition", "problem": condition}}}
    assets = "id,built,class,Last inspection,Grade / A,2020-01-01,,2026-01-01,mild / B,2020-01-01,deck,2026-01-01,0"
    uploaded = read(model, None, assets)
    assert found(uploaded) == {"A": ["mild"]} and [each.get("grade") for each in uploaded.entries] == [None, 0]


def test_other_models_store_what_they_did():
    uploaded = read(YEARLY, "A,2026-01-01,OK,41", header="id,date,finding,level", codes={"passed": ["OK"]})
    assert not found(uploaded) and not uploaded.body["source"].keys() & {"finding_rows", "finding_event_rows"}


def test_a_damaged_file_is_read_or_refused():
    events = lines("id,date,Result,Level,UoM / A,2026-01-01,mild,, / B,2026-01-01,,4.1,cm / C,2026-01-01,OK,,").encode()
    rng = random.Random(3)
    for _ in range(100):
        try:
            read(MIXED, damaged(events, rng), CLASSES, codes={"passed": ["OK"]})
        except Failure as failure:
            assert failure.problem.status in (413, 422)
