"""Plans for `replacement` and `condition`."""

import numpy as np
import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import TODAY, WORKDAYS, body, dates, day, on
from workers.operations.table import OPERATIONS

BEARING = {"lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000}, "costs": {"planned": 200, "unplanned": 1500}}
VALVE = {
    **BEARING,
    "failures": "hidden",
    "costs": {"planned": 900, "unplanned": 1500, "inspection": 10, "downtime": 30},
}
BRIDGE = OPERATIONS["condition/optimize"].example


def planned(problem, lived, *days_ago, model="replacement", unit="day", calendar=None, **subject):
    subject = {"origin": on(-lived), "inspections": [on(-each) for each in days_ago], **subject}
    return call("plans", body(problem, model, unit, subject=subject, calendar=calendar or {}))


def rate(problem, **policy):
    return call("replacement/evaluate", {**problem, "policy": policy})["metrics"]["cost_rate"]


def test_a_unit_is_replaced_when_it_reaches_the_best_age():
    best = call("replacement/optimize", BEARING)["policy"]["age"]
    plan = planned(BEARING, 100)
    (visit,) = plan["visits"]
    assert (visit["date"], visit["kind"]) == (on(round(best) - 100), "replacement")
    assert plan["metrics"]["cost_rate"] == rate(BEARING, age=visit["time"])
    assert plan["fixed_interval"]["every_days"] == round(best)
    for side, step in (("earliest", -1), ("latest", 1)):
        age = 100 + (day(visit[side]) - TODAY).days
        assert rate(BEARING, age=age) < 1.01 * plan["metrics"]["cost_rate"] <= rate(BEARING, age=age + step)


def test_a_unit_far_past_its_age_has_no_time_to_spare():
    plan = planned(BEARING, 4000, calendar={"weekdays": ["wed"]})
    assert plan["next_due"] == plan["visits"][0]["latest"] == on(2)
    assert "past the best age" in plan["warnings"][0]


def test_a_unit_that_outlived_its_one_weak_spell_is_kept():
    problem = {
        **BEARING,
        "lifetime": {"type": "piecewise_constant", "times": [0, 300, 320], "rates": [1e-4, 0.1, 1e-4]},
    }
    assert planned(problem, 100)["next_due"] == on(200)
    assert planned(problem, 400)["next_due"] is None


def test_without_ageing_nothing_is_due():
    plan = planned({**BEARING, "lifetime": {"type": "exponential", "mean": 500}}, 100)
    assert plan["next_due"] is None and plan["metrics"]["cost_rate"] == pytest.approx(3)


def test_proof_tests_follow_the_last_one_until_the_replacement():
    plan = planned(VALVE, 40, 10)
    policy, best = plan["policy"], call("replacement/optimize", VALVE)
    assert (
        plan["metrics"]["cost_rate"] == rate(VALVE, **policy) == pytest.approx(best["metrics"]["cost_rate"], rel=1e-3)
    )
    assert plan["next_due"] == on(int(policy["interval"]) - 10)
    assert set(np.diff([visit["time"] for visit in plan["visits"][:-1]])) == {policy["interval"]}
    assert (plan["visits"][-1]["time"], plan["visits"][-1]["kind"]) == (policy["age"], "replacement")
    assert plan["visits"][0]["earliest"] < plan["next_due"] < plan["visits"][0]["latest"]


def test_a_missed_proof_test_is_made_up_and_a_given_interval_is_kept():
    problem = {**VALVE, "costs": {**VALVE["costs"], "planned": None}, "search": {"interval": 28}}
    plan = planned(problem, 400, 90, calendar=WORKDAYS)
    assert dates(plan)[:3] == [day(on(n)) for n in (0, 28, 56)]
    assert plan["then_every_days"] == 28 and "The inspection is overdue." in plan["warnings"]


@pytest.mark.parametrize("grade", range(4))
def test_the_next_inspection_follows_from_the_grade_last_seen(grade):
    best = call("condition/optimize", BRIDGE)
    decision = best["policy"]["decisions"][grade]
    plan = planned(BRIDGE, 900, 3, model="condition", unit="week", grade=grade)
    assert plan["next_due"] == on(7 * decision["next_inspection"] - 3)
    assert plan["restore_to"] == decision["restore_to"] and plan["metrics"] == best["metrics"]
    assert any("restored" in warning for warning in plan["warnings"]) == (decision["restore_to"] != grade)
    assert plan["fixed_interval"]["metrics"] == best["baselines"]["periodic"]["metrics"]


def test_keeping_to_the_edge_of_a_grades_window_costs_under_one_percent():
    slow = {**BRIDGE, "max_interval": 200, "costs": {**BRIDGE["costs"], "downtime": 30}}
    slow["transitions"] = (0.9 * np.eye(4) + 0.1 * np.array(BRIDGE["transitions"])).tolist()
    plan = planned(slow, 0, model="condition")
    for side in ("earliest", "latest"):
        first, *others = plan["policy"]["decisions"]
        policy = {"decisions": [{**first, "next_inspection": (day(plan["visits"][0][side]) - TODAY).days}, *others]}
        moved = call("condition/evaluate", {**slow, "policy": policy})["metrics"]
        assert 1.001 < moved["cost_rate"] / plan["metrics"]["cost_rate"] < 1.01


def test_a_grade_seen_long_ago_is_due_now():
    plan = planned(BRIDGE, 900, 400, model="condition", unit="week", state=1)
    assert plan["next_due"] == str(TODAY) and "The inspection is overdue." in plan["warnings"]


def test_a_hazard_ratio_raises_the_chance_of_staying_to_its_power():
    problem = {
        "transitions": [[0.9, 0.1], [0, 1]],
        "max_interval": 20,
        "costs": {"inspection": 5, "downtime": 9, "repair": [[0], [50]]},
    }
    doubled = call("condition/optimize", {**problem, "transitions": [[0.81, 0.19], [0, 1]]})
    assert planned(problem, 0, model="condition", hazard_ratio=2)["metrics"] == pytest.approx(doubled["metrics"])


@pytest.mark.parametrize(
    ("subject", "pointer"),
    [
        ({"inspections": [on(-3)]}, "/subject/grade"),
        ({"inspections": [on(-3)], "grade": 4}, "/subject/grade"),
        ({"grade": 2}, "/subject/inspections"),
    ],
)
def test_a_grade_needs_its_date_and_a_date_its_grade(subject, pointer):
    asked = body(BRIDGE, "condition", "month", subject={"origin": on(-90), **subject})
    assert list(refusals("plans", asked)) == [pointer]
