"""The reports of plans and rosters with classes, set intervals and a previous run."""

import json
from datetime import date
from functools import cache

import pytest

from service.results.plans import roster_plans
from service.results.warnings import job_notes
from service.web.reports import words
from tests.service.web.reports.reading import finish, read
from workers.operations.routes import ROUTES

HOSTILE = "<b>x</b> & 'y'"
PUMP = {name: ROUTES["plans"].example[name] for name in ("model", "problem")}
CRANE = {"model": "set-interval", "problem": {"every": 4, "unit": "week"}}
COMMON = {"time_unit": "day", "as_of": "2027-03-01", "programme": HOSTILE, "classes": {"pump": PUMP, HOSTILE: CRANE}}


def crane(name, last, **more):
    return {"id": name, "class": HOSTILE, "origin": "2020-01-01", "inspections": [last], **more}


def table(seen, title):
    return [(row.name, *row.cells) for each in seen.report.tables if each.title == title for row in each.rows]


def saved(job):
    return json.loads(b"".join(job.json()))


@cache
def mixed():
    subjects = [crane("A", "2027-02-03", duration=2), {"id": "P", "class": "pump", "origin": "2026-11-02"}]
    subjects += [crane("B", "2027-02-17", booked=["2027-03-16"])]
    calendar = {"weekdays": ["mon", "tue", "wed"], "closed": [{"first": "2027-03-16"}]}
    capacity = {"per_day": 2, "weekdays": {"mon": 0}, "dates": {"2027-03-09": 3}}
    return finish("rosters", COMMON, subjects=subjects, calendar=calendar, capacity=capacity, until="2027-03-21")


def test_classes_with_unlike_objectives_are_never_added_up():
    job = mixed()
    seen, (_, pumps) = read(job), job.result.totals.by_class
    assert [type(plan.metrics).__name__ for plan in roster_plans(job)][:2] == [
        "SetIntervalMetrics",
        "HiddenFailureMetrics",
    ]
    cost = words.number(pumps.metrics["expected_cost"])
    assert table(seen, "By class") == [(HOSTILE, "2", "2", words.number(1 / 28)), ("pump", "1", "0", cost)]
    assert "different objectives" in seen.opening and "Summed over" not in seen.opening
    assert "Expected cost" not in dict(table(seen, "Totals"))
    assert ("Booked", "1") in table(seen, "Totals")
    assert f"programme “{HOSTILE}”" in seen.text


def test_the_load_counts_durations_against_each_weeks_own_capacity():
    bars, capacity = read(mixed()).chart.layers
    assert bars.ys[0] == 2 and sum(bars.ys) == mixed().result.totals.visits + 1
    assert capacity.ys[::2] == [4, 5, 2]


def test_what_changed_since_the_previous_run():
    subjects = [crane(name, f"2027-02-{day:02}") for name, day in zip("ABCDE", (3, 4, 17, 18, 19), strict=True)]
    first = finish("rosters", COMMON, subjects=subjects, until="2027-03-21")
    assert not table(read(first), "What changed")
    made, broken = crane("A", "2027-03-03"), crane("D", "never")
    subjects = [made, subjects[1], subjects[2], broken, crane(HOSTILE, "2027-02-20")]
    again = {"as_of": "2027-03-08", "until": "2027-03-21", "previous": saved(first)}
    seen = read(finish("rosters", COMMON, subjects=subjects, **again))
    assert "1 visit was moved, 1 added and 1 cancelled" in seen.opening
    assert {("Made", "1"), ("Missed", "1"), ("Cost of keeping dates", "0")} <= set(table(seen, "What changed"))
    assert table(seen, "The visits that changed") == [
        ("B", "Missed; 4 days later", "4 Mar 2027", "8 Mar 2027"),
        ("E", "Cancelled", "19 Mar 2027", "–"),
        (HOSTILE, "Added", "–", "20 Mar 2027"),
    ]
    assert table(seen, "Carried over unchanged") == [("D", "18 Mar 2027", "1")]
    assert sum(seen.chart.layers[0].ys) == 4
    assert "run 1, as of 1 Mar 2027" in seen.text


def test_a_plan_says_what_keeping_its_dates_cost():
    subject = {"id": "P", "class": "pump", "origin": "2026-11-02"}
    first = finish("plans", COMMON, subject=subject)
    job = finish("plans", COMMON, subject=subject | {"hazard_ratio": 1.5}, previous=saved(first), min_gain=1)
    seen = read(job)
    assert job.result.stability_loss > 0
    assert ("Cost of keeping dates", words.number(job.result.stability_loss)) in table(seen, "What changed")


def test_a_set_interval_is_drawn_beside_its_gaps():
    job = finish("plans", COMMON, subject=crane("A", "2027-02-03", booked=["2027-03-02"]), until="2027-04-01")
    seen = read(job)
    assert seen.opening.startswith("Inspect A on 2 Mar 2027 (booked), the first of 2 visits")
    assert "set at 4 weeks" in seen.opening and "fixed interval" not in seen.text and "hazard of" not in seen.text
    bars, line = seen.chart.layers
    assert (bars.ys[:2], line.ys) == ([27, 28], [28, 28])


def test_usage_and_own_values_shape_the_chart_and_the_inputs():
    subject = {"id": "P", "class": "pump", "origin": "2026-11-02", "usage": 0.5, "set": {"/lifetime/scale": 200}}
    seen = read(finish("plans", COMMON, subject=subject))
    hazard = seen.chart.layers[0]
    assert hazard.ys[0] == pytest.approx(2 * 0.5 * (date(2027, 3, 1) - date(2026, 11, 2)).days / 200**2)
    assert hazard.xs[0] == pytest.approx(date(2027, 3, 1).toordinal())
    assert "Age in running days" in seen.text
    assert [row.cells for row in seen.report.inputs if row.name == "Scale"] == [["200"]]


@pytest.mark.parametrize("route", ["plans", "rosters"])
@pytest.mark.parametrize("name", ["pump", HOSTILE])
def test_a_visit_after_until_is_named_though_not_listed(route, name):
    subject = {"id": "A", "class": name, "origin": "2026-11-02", "inspections": ["2027-02-26"] * 2}
    who = {"subject": subject} if route == "plans" else {"subjects": [subject]}
    job = finish(route, COMMON, until="2027-03-05", **who)
    plan, answer = next(roster_plans(job), job.result), read(job).report.answer
    assert not plan.visits and "up to 5 Mar 2027" in answer and words.day(plan.next_due) in answer
    assert any("repeated" in note for note in job_notes(job, only_unvisited=True))
