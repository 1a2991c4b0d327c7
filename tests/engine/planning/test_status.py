"""Where a plan stands, and subjects that end."""

import numpy as np
import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import PUMP, TODAY, TUMOUR, WORKDAYS, body, dates, day, draw, on, roster
from tests.engine.planning.test_renewals import BEARING, BRIDGE, VALVE, planned

LIMITED = {**PUMP, "search": {"max_gap": 90}}
ENDLESS = {key: value for key, value in PUMP.items() if key != "horizon"}
AGELESS = {**BEARING, "lifetime": {"type": "exponential", "mean": 500}}
WORST = len(BRIDGE["transitions"]) - 1
HIDDEN, SCREENING, CONDITION = (
    {"model": "hidden-failure"},
    {"model": "screening", "unit": "year"},
    {"model": "condition", "unit": "year"},
)
WEDNESDAYS = {"weekdays": ["wed"]}


@pytest.mark.parametrize(
    ("problem", "lived", "days_ago", "more", "status"),
    [
        (PUMP, 119, [], HIDDEN, "due"),
        (LIMITED, 300, [30], HIDDEN, "due"),
        (LIMITED, 300, [200], HIDDEN, "overdue"),
        (PUMP, 2000, [], HIDDEN, "overdue"),
        (PUMP, 2000, [1500], HIDDEN, "overdue"),
        (PUMP, 2000, [1200], HIDDEN, "past_horizon"),
        (TUMOUR, 20_000, [], SCREENING, "due"),
        (TUMOUR, 30_000, [], SCREENING, "past_horizon"),
        ({**TUMOUR, "search": {**TUMOUR["search"], "max_gap": 5}}, 20_000, [3000], SCREENING, "overdue"),
        (BEARING, 100, [], {}, "due"),
        (BEARING, 4000, [], {}, "overdue"),
        (AGELESS, 100, [], {}, "nothing_due"),
        (VALVE, 100, [1], {}, "due"),
        (VALVE, 300, [290], {}, "overdue"),
        (BRIDGE, 4000, [10], {**CONDITION, "grade": 0}, "due"),
        (BRIDGE, 40_000, [30_000], {**CONDITION, "grade": 0}, "overdue"),
        (BRIDGE, 4000, [10], {**CONDITION, "grade": WORST}, "act_now"),
    ],
)
def test_status(problem, lived, days_ago, more, status):
    plan = planned(problem, lived, *days_ago, calendar=WEDNESDAYS, **more)
    assert plan["status"] == status
    assert (plan["next_due"] is None) == (status in ("nothing_due", "past_horizon"))
    assert (plan["next_due"] == on(2)) == (status == "overdue")
    assert (plan["action"] is not None) == (status == "act_now")


def test_a_closing_check_made_on_the_day_planned_ends_the_programme():
    horizon_on_a_sunday = {**PUMP, "horizon": 119 + 6}
    closing = planned(horizon_on_a_sunday, 119, calendar=WORKDAYS, **HIDDEN)["visits"][-1]["date"]
    assert closing == on(4)
    for seen, status in ((closing, "past_horizon"), (on(3), "overdue")):
        subject = {"origin": on(-119), "inspections": [seen]}
        asked = body(horizon_on_a_sunday, calendar=WORKDAYS, subject=subject, as_of=on(30))
        assert call("plans", asked)["status"] == status


EVERY_MODEL = pytest.mark.parametrize(
    ("problem", "lived", "more"),
    [
        (PUMP, 119, HIDDEN),
        (ENDLESS, 119, HIDDEN),
        (TUMOUR, 20_000, SCREENING),
        (BEARING, 100, {}),
        (VALVE, 10, {}),
        (BRIDGE, 100, CONDITION),
    ],
)


@EVERY_MODEL
@pytest.mark.parametrize("days", [-5, 0])
def test_a_subject_that_has_ended_gets_nothing(problem, lived, more, days):
    plan = planned(problem, lived, ended=on(days), **more)
    assert (plan["status"], plan["next_due"], plan["visits"], plan["fixed_interval"]) == ("ended", None, [], None)


@EVERY_MODEL
@pytest.mark.parametrize("days", [1, 2, 60, 400, 3000])
def test_nothing_falls_on_or_after_an_end_to_come(problem, lived, more, days):
    assert_over_by(planned(problem, lived, ended=on(days), **more), on(days))


def assert_over_by(plan, ended):
    assert plan["status"] != "ended" and plan["next_due"] == (plan["visits"][0]["date"] if plan["visits"] else None)
    assert all(visit["latest"] < ended for visit in plan["visits"])
    if plan["then_every_days"]:
        assert (day(ended) - dates(plan)[-1]).days > plan["then_every_days"]
    if fixed := plan["fixed_interval"]:
        assert (fixed["last"] or "9") < ended or (fixed["every_days"] is None and fixed["first"] < ended)


@pytest.mark.parametrize("seed", range(25))
def test_nor_in_any_other_plan(seed):
    rng = np.random.default_rng(seed)
    asked = draw(rng)
    asked["problem"]["search"] = {}
    asked["subject"]["ended"] = on(int(rng.integers(1, 900)))
    assert_over_by(call("plans", asked), asked["subject"]["ended"])


def test_the_cost_up_to_an_end_is_what_a_simulation_gives():
    plan = planned(PUMP, 119, ended=on(400), **HIDDEN)
    rng, runs, end = np.random.default_rng(1), 400_000, 119 + 399
    failure = 400 * rng.weibull(2, runs)  # nothing has shown it sound today
    cost, is_hidden, found = np.zeros(runs), np.ones(runs, bool), np.full(runs, float(end))
    for visit in plan["visits"]:
        cost += 150 * is_hidden
        is_found = is_hidden & (failure <= visit["time"]) & (rng.random(runs) < 0.9)
        found[is_found], is_hidden = visit["time"], is_hidden & ~is_found
    cost += 20 * np.maximum(found - np.maximum(failure, 119), 0)
    assert plan["visits"] and all(visit["kind"] == "inspection" for visit in plan["visits"])
    assert plan["metrics"]["expected_cost"] == pytest.approx(cost.mean(), abs=4 * cost.std() / runs**0.5)


def test_an_end_before_the_origin_is_refused():
    assert "/subject/ended" in refusals("plans", body(subject={"origin": on(-10), "ended": on(-11)}))


MIXED = [
    *({"id": f"late {n}", "origin": on(-2000 - n)} for n in range(3)),
    *({"id": f"new {n}", "origin": on(-119)} for n in range(2)),
    {"id": "leaving", "origin": on(-119), "ended": on(300)},
    {"id": "scrapped", "origin": on(-119), "ended": on(-1)},
    {"id": "closed", "origin": on(-2000), "inspections": [on(-1200)]},
]


@pytest.mark.parametrize("shared", [{}, {"capacity": {"per_day": 1}}, {"budget": {"inspections": 14}}])
def test_a_roster_counts_its_plans_by_status(shared):
    result = roster(body(subjects=MIXED, calendar=WORKDAYS, **shared))
    counts = {status: count for status, count in result["totals"]["by_status"].items() if count}
    assert counts == {"overdue": 3, "due": 3, "ended": 1, "past_horizon": 1} and result["errors"] == []
    late = sorted(plan["next_due"] for plan in result["plans"] if plan["status"] == "overdue")
    assert late == ([on(0), on(1), on(2)] if "capacity" in shared else [str(TODAY)] * 3)
    assert_over_by(result["plans"][5], on(300))
