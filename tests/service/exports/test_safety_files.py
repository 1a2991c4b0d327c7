"""Safety functions from a roster's files, and their tests in every export and report."""

import io
import json

import pytest
from fhir.resources.R4B.bundle import Bundle
from python_calamine import CalamineWorkbook

from tests.engine.planning.checks import PUMP, body, on, roster
from tests.engine.planning.test_safety_plans import LOOP, PROOF, STROKE, VALVE, asking
from tests.service.exports.test_exports import export, table
from tests.service.imports.uploading import Uploaded, lines
from tests.service.web.reports.reading import finish, read

YEARLY = LOOP | {"search": {"target": {"metric": "pfd", "at_most": 0.0016}, "step": 8760}}
CODES = {"passed": ["ok"], "found_failed": ["fail"], "renewed": ["new"]}


def uploaded(text, events=None, problem=LOOP, **more):
    return Uploaded(
        "rosters", lines(text), events and lines(events), model="safety", problem=problem, time_unit="hour", **more
    )


def test_each_test_has_its_columns():
    file = uploaded(
        "id,origin,Last proof test,Partial stroke,Proof test booked / A,2025-01-06,2026-03-02,2026-12-01,2027-06-01 / "
        "B,2026-01-05,,2026-06-01, / B,2026-01-05,,2026-11-02,"
    )
    first, second = file.entries
    assert (first["tests"], first["booked_tests"]) == (
        {PROOF: "2026-03-02", STROKE: "2026-12-01"},
        {PROOF: ["2027-06-01"]},
    )
    assert second["tests"] == {STROKE: ["2026-06-01", "2026-11-02"]} and not file.warnings


def test_a_last_inspection_is_the_last_of_the_least_thorough_test():
    text = "id,origin,last_inspection / A,2025-01-06,2026-12-01"
    assert uploaded(text).entries[0]["tests"] == {STROKE: "2026-12-01"} and uploaded(text).warns("least thorough")
    single = uploaded(text, problem=VALVE)
    assert single.entries[0]["tests"] == {PROOF: "2026-12-01"} and not single.warnings


def test_a_bad_date_is_found_under_its_own_heading():
    file = uploaded("id,origin,PT / A,2025-01-06,2028-01-01 / B,2027-01-04,", columns={"last proof test": "PT"})
    assert [(each["row"], each["column"]) for each in roster(file.body)["errors"]] == [(2, "PT")]


def test_another_class_keeps_the_dates_under_a_tests_heading():
    classes = {"pump": {"model": "hidden-failure", "problem": PUMP}}
    text = "id,origin,class,Last proof test / A,2026-01-05,,2026-12-01 / P,2026-01-05,pump,2026-12-02"
    loop, pump = uploaded(text, classes=classes).entries
    assert (loop["tests"], pump["inspections"]) == ({PROOF: "2026-12-01"}, ["2026-12-02"])


def test_events_name_their_tests_and_only_a_renewal_begins_a_mission():
    events = (
        "id,date,Task,result / A,2025-06-02,Partial stroke,ok / A,2026-06-01,PROOF TEST,fail / "
        "A,2026-06-01,partial stroke,ok / A,2026-09-01,Walk-down,ok / B,2025-06-02,proof test,ok / B,2026-02-02,,new"
    )
    file = uploaded("id,origin / A,2025-01-06 / B,2025-01-06", events, codes=CODES)
    first, second = file.entries
    assert first["tests"] == {STROKE: ["2025-06-02", "2026-06-01"], PROOF: ["2026-06-01"]}
    assert (first["origin"], first["inspections"]) == ("2025-01-06", ["2026-09-01"])
    assert second["origin"] == "2026-02-02" and "tests" not in second
    assert file.warns("Walk-down") and file.warns("not a failure") and not file.warns("repeat")


@pytest.fixture(scope="module")
def weeks():
    """The second week cancels all of B's visits."""
    subjects = [{"id": "A", "origin": on(0)}, {"id": "B", "origin": on(-3)}]
    asked = body(YEARLY, "safety", "hour", subjects=subjects, programme="trips", until=on(750))
    again = asked | {"subjects": subjects[:1], "previous": (first := roster(asked))}
    return (asked, first), (again, roster(again))


BOTH = f"{PROOF} + {STROKE}"


def test_the_tables_name_each_visits_tests(weeks):
    first, second = weeks
    assert [row["test"] for row in table(export("csv", *first))] == [STROKE] * 2
    for name in ("visits", "changes"):
        assert [row["test"] for row in table(export(name, *first))] == [STROKE, BOTH] * 2
    assert [(row["change"], row["test"]) for row in table(export("changes", *second))] == [
        ("cancelled", STROKE),
        ("cancelled", BOTH),
    ]
    sheet = CalamineWorkbook.from_filelike(io.BytesIO(export("xlsx", *first))).get_sheet_by_name("visits").to_python()
    assert [row[-1] for row in sheet] == ["test", *[STROKE, BOTH] * 2]


def test_calendars_and_orders_name_them_too(weeks):
    asked, result = weeks[1]
    summaries = [line for line in export("ics", asked, result).decode().splitlines() if line.startswith("SUMMARY")]
    assert summaries == [f"SUMMARY:{test}: {name}" for name in "AB" for test in (STROKE, BOTH)]
    for name, count in (("fhir", 1), ("fhir-transaction", 2)):
        Bundle.model_validate_json(text := export(name, asked, result))
        resources = [each["resource"] for each in json.loads(text)["entry"]]
        assert [each["code"]["text"] for each in resources if "code" in each] == [STROKE, BOTH] * count


def test_the_reports_draw_the_saw_tooth_and_name_the_tests(weeks):
    best, plan = read(finish("safety/optimize")), read(finish("plans", asking(age=200, tests={STROKE: on(-50)})))
    for report in (best, plan):
        band, teeth, average, target, *_ = report.chart.layers
        assert (band.label, band.ys[0], target.ys[0]) == ("Band of SIL 3", 0.001, 0.001)
        area = sum(
            (b - a) * (y + z) / 2 for a, b, y, z in zip(teeth.xs, teeth.xs[1:], teeth.ys, teeth.ys[1:], strict=False)
        )
        assert area / (teeth.xs[-1] - teeth.xs[0]) == pytest.approx(average.ys[0], rel=1e-3)
        assert "only the PFD part" in report.opening
    assert plan.opening.startswith("Make the test “partial stroke” of L on")
    assert f"{STROKE}. PFD" in read(finish("rosters", weeks[0][0])).text
    assert "Nothing is due" in read(finish("plans", asking(age=6000))).opening
