"""Rosters, their budget and their capacity."""

import itertools
import json
import math
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from engine.core import Deadline
from engine.planning import DayLimits
from engine.planning.rosters import budget as allocation
from engine.planning.rosters.budget import BudgetProblem, ValueByCount
from engine.planning.rosters.capacity import assign_days
from engine.planning.rosters.linear_assignment import BlockExchange
from engine.planning.rosters.losses import QuadraticLoss
from schemas.jobs import Failure
from tests.calls import call
from tests.engine.planning.checks import (
    PUMP,
    TODAY,
    TUMOUR,
    WORKDAYS,
    alone,
    assert_sound,
    body,
    dates,
    evaluated,
    is_open,
    keeps_gaps,
    on,
    roster,
    signed,
)
from workers.operations.fanout import Round
from workers.operations.rosters import ROSTERS, step
from workers.operations.routes import ROUTES
from workers.operations.solving import Answer, answer
from workers.operations.table import OPERATIONS

PUMPS = [{"id": f"P{n}", "origin": on(-119 - n), "hazard_ratio": 1 + n % 3} for n in range(4)]
PATIENTS = [
    {"id": "a", "origin": "1974-05-19", "inspections": ["2025-02-11"]},
    {"id": "b", "origin": "1960-11-23", "hazard_ratio": 0.5},
    {"id": "c", "origin": "1977-01-30", "hazard_ratio": 4},
]


def refusal(asked):
    with pytest.raises(Failure) as caught:
        roster(asked)
    (error,) = caught.value.problem.errors
    return error.pointer, error.detail


def load(result):
    return Counter(visit["date"] for plan in result["plans"] for visit in plan["visits"])


def test_each_plan_is_the_one_that_its_subject_gets_alone():
    asked = body(subjects=PUMPS, calendar=WORKDAYS)
    result = roster(asked)
    for row, (subject, plan) in enumerate(zip(PUMPS, result["plans"], strict=True), 1):
        single = call("plans", alone(asked, subject))
        assert single.pop("totals")["changes"]["added"] == len(plan["visits"])
        assert single.pop("run") == {**result["run"], "basis": ""}
        assert (single.pop("programme"), single.pop("cancelled")) == (None, [])
        assert plan == {**single, "row": row, "loss": 0}
    totals = result["totals"]
    assert (totals["subjects"], totals["planned"], totals["failed"]) == (4, 4, 0)
    assert (totals["visits"], totals["most_in_a_day"]) == (load(result).total(), max(load(result).values()))
    assert totals["metrics"]["expected_cost"] == pytest.approx(
        sum(p["metrics"]["expected_cost"] for p in result["plans"])
    )


def test_subjects_with_the_same_inputs_are_one_question():
    twins = [{"id": n, "origin": on(-9), **({"hazard_ratio": 1.0} if n % 2 else {})} for n in range(50)]
    request = ROUTES["rosters"].request_type.model_validate(body(subjects=twins))
    assert len(set(step(request, [], Deadline()).questions)) == 1


def test_notes_and_answers_keep_their_stored_format():
    """A change here needs a new NOTE_VERSION, or unfinished rosters would fail after an upgrade."""
    subjects = [{"origin": on(5)}, PUMPS[0]]
    asked = body(subjects=subjects, budget={"inspections": 1}, capacity={"per_day": 1})
    request, rounds = ROSTERS.request_type.model_validate(asked), []
    for _ in range(3):
        ask = step(request, rounds, Deadline())
        answers = [answer(*question, Deadline(), ROSTERS.internal_operations) for question in ask.questions]
        rounds.append(Round(ask.note, range(len(answers)), lambda numbers, answers=answers: answers))
    first, second, third = (json.loads(each.note) for each in rounds)
    counts, draft, _ = (json.loads(list(each)[-1].text) for each in rounds)
    settled = second.pop("settled")
    assert first == {"stage": "counts", "kinds": [0, 1], "version": 3}
    assert second == {"stage": "drafts", "subjects": [1], "version": 3}
    assert (settled["faults"]["0"][0], settled["counts"], settled["budget"]["used"]) == (
        "/subject/origin",
        [None, 1],
        1,
    )
    capacity = {"per_day": 1, "overfull_days": 0, "moved_visits": 0}
    assert third == {"stage": "plans", "settled": {**settled, "capacity": capacity}, "version": 3}
    assert set(counts) == {"values", "most"}
    assert set(draft) == {"days", "springs", "scale", "late_limits", "pinned", "previous", "interval"}
    assert set(draft["springs"]) == {"slope", "anchor", "link", "limits"}
    bounds = {"first_low", "first_high", "last_low", "last_high"}
    assert set(draft["springs"]["limits"]) == {*bounds, "min_gap", "max_gap", "closes"}


def test_a_roster_with_a_note_of_another_version_begins_again():
    request = ROSTERS.request_type.model_validate(body(subjects=PUMPS))
    old = Round(b'{"stage": "plans", "settled": {"unknown": 1}}', [0], lambda numbers: [Answer(True, b"{}")])
    assert list(step(request, [old], Deadline()).questions) == list(step(request, [], Deadline()).questions)


@pytest.mark.parametrize("more", [{}, {"budget": {"inspections": 6}}, {"capacity": {"per_day": 1}}])
def test_a_bad_subject_fails_alone(more):
    bad = [
        {"id": "unborn", "origin": on(5)},
        {"id": "ratio", "origin": on(-5), "hazard_ratio": math.nan},
        {"id": "\ud800", "origin": on(-5)},
        "P9",
        {"id": "ahead", "origin": on(-5), "inspections": [on(3)]},
    ]
    result = roster(body(subjects=[PUMPS[0], *bad, PUMPS[1], {"origin": on(-900)}], **more))
    assert [(plan["subject"], plan["row"]) for plan in result["plans"]] == [("P0", 1), ("P1", 7), (None, 8)]
    assert [(error["row"], error["column"], error["subject"]) for error in result["errors"]] == [
        (2, "origin", "unborn"),
        (3, "hazard_ratio", "ratio"),
        (4, "id", None),
        (5, None, None),
        (6, "inspections", "ahead"),
    ]
    assert (result["totals"]["planned"], result["totals"]["failed"]) == (3, 5)
    assert roster(body(subjects=bad, **more))["plans"] == []


def test_a_fault_in_the_problem_refuses_the_roster():
    free = {**PUMP, "costs": {"inspection": 0, "downtime": 1}}
    assert refusal(body(free, subjects=PUMPS))[0] == "/problem/costs/inspection"
    assert refusal(body(subjects=[]))[0] == "/subjects"


@pytest.mark.parametrize(
    ("asked", "total"),
    [
        (body({**TUMOUR, "search": {"objective": "detection"}}, "screening", "year", subjects=PATIENTS), 6),
        (body({**PUMP, "search": {"max_gap": 400}}, subjects=PUMPS[:3], calendar=WORKDAYS), 9),
    ],
)
def test_no_allocation_of_a_budget_is_better(asked, total):
    def value(subject, count):
        problem = {**asked["problem"], "search": {**asked["problem"]["search"], "inspections": count}}
        plan = call("plans", alone({**asked, "problem": problem}, subject))
        return signed(plan, plan["metrics"])

    min_count = 0 if asked["model"] == "screening" else 2
    values = [
        {n: value(subject, n) for n in range(min_count, total + 1 - 2 * min_count)} for subject in asked["subjects"]
    ]
    splits = (split for split in itertools.product(*values) if sum(split) <= total)
    best = min(sum(each[n] for each, n in zip(values, split, strict=True)) for split in splits)
    result = roster({**asked, "budget": {"inspections": total}})
    report = result["totals"]["budget"]
    assert sum(signed(plan, plan["metrics"]) for plan in result["plans"]) == pytest.approx(best, rel=1e-7)
    assert report["gain"] == pytest.approx(sum(each[total // 3] for each in values) - best, rel=1e-4, abs=1e-9)
    assert report["exact"] and report["used"] == result["totals"]["visits"] == total


def test_a_budget_is_not_spent_where_it_does_harm():
    asked = body(subjects=PUMPS[:2])
    result = roster({**asked, "budget": {"inspections": 500}})
    assert result["totals"]["budget"]["used"] == roster(asked)["totals"]["visits"] < 50


def test_a_budget_that_cannot_work_is_refused():
    pointer, detail = refusal(body(subjects=PUMPS, budget={"inspections": 3}))
    assert pointer == "/budget/inspections" and "take 4 visits" in detail
    assert refusal(body({**PUMP, "horizon": None}, subjects=PUMPS, budget={"inspections": 9}))[0] == "/budget"


@pytest.mark.parametrize("max_work", [2e8, 3e4])
def test_values_need_not_be_convex(monkeypatch, max_work):
    """With little work allowed, it is solved by Lagrangian relaxation and a core."""
    monkeypatch.setattr(allocation, "_MAX_KNAPSACK_WORK", max_work)
    values = -(np.random.default_rng(1).exponential(size=(200, 6)) ** 3).cumsum(axis=1)
    budget = BudgetProblem([ValueByCount(dict(enumerate(row.tolist())), 5) for row in values], np.arange(200), 333)
    one_each = LinearConstraint(np.kron(np.eye(200), np.ones(6)), 1, 1)
    within = LinearConstraint(np.tile(np.arange(6), 200), 0, 333)
    best = milp(
        values.ravel(), integrality=1, bounds=Bounds(0, 1), constraints=[one_each, within], options={"mip_rel_gap": 0}
    )
    assert budget.best_counts().sum() <= 333
    assert budget.value_within(budget.best_counts()) == pytest.approx(best.fun, rel=1e-10)


def test_evaluating_only_some_counts_finds_the_same_allocation():
    weights = np.random.default_rng(2).lognormal(sigma=1.5, size=150)
    full = [ValueByCount({n: weight / (1 + n) for n in range(200)}, 199) for weight in weights]
    partial = [ValueByCount({0: weight}, 199) for weight in weights]
    budget = BudgetProblem(partial, np.arange(150), 1500)
    for _ in range(15):
        for curve, whole, counts in zip(partial, full, budget.counts_to_evaluate(), strict=True):
            curve.values.update({count: whole.values[count] for count in counts})
    assert np.array_equal(budget.best_counts(), BudgetProblem(full, np.arange(150), 1500).best_counts())
    assert sum(len(curve.values) for curve in partial) < 150 * 15


def test_no_assignment_of_a_small_roster_loses_less():
    problem = {**TUMOUR, "onset": {"type": "weibull", "shape": 3, "scale": 14}, "horizon": 20}
    problem["search"] = {"objective": "detection", "inspections": 2, "min_gap": 3}
    subjects = [{"id": n, "origin": on(-8), "hazard_ratio": ratio} for n, ratio in enumerate((1, 1.1, 0.9))]
    asked = body(problem, "screening", subjects=subjects, calendar=WORKDAYS, capacity={"per_day": 1})
    days = [when for n in range(13) if is_open(asked, when := TODAY + timedelta(n))]
    pairs = [pair for pair in itertools.combinations(days, 2) if keeps_gaps(alone(asked, subjects[0]), pair)]
    values = [
        {pair: evaluated(alone(asked, each), pair)["detection_probability"] for pair in pairs} for each in subjects
    ]
    assignments = (each for each in itertools.product(pairs, repeat=3) if len({*each[0], *each[1], *each[2]}) == 6)
    best = max(sum(value[pair] for value, pair in zip(values, each, strict=True)) for each in assignments)
    totals = roster(asked)["totals"]
    assert totals["metrics"]["detection_probability"] == pytest.approx(best, rel=1e-9)
    assert totals["capacity"]["loss"] == pytest.approx(sum(max(each.values()) for each in values) - best, rel=1e-6)


@pytest.mark.parametrize(
    "more",
    [
        {"problem": {**PUMP, "search": {"min_gap": 25, "max_gap": 70}}},
        {"problem": {**PUMP, "horizon": None, "costs": {"inspection": 900, "downtime": 20}}},
        {"budget": {"inspections": 40}},
    ],
)
def test_no_day_is_overfull_and_every_plan_is_still_sound(more):
    subjects = [{"id": n, "origin": on(-200), "inspections": [on(-150)], "hazard_ratio": 1 + n % 2} for n in range(8)]
    free = body(subjects=subjects, calendar=WORKDAYS) | more
    asked = {**free, "capacity": {"per_day": 2}}
    before, result = roster(free), roster(asked)
    assert max(load(before).values()) > 2 == max(load(result).values())
    for subject, old, plan in zip(subjects, before["plans"], result["plans"], strict=True):
        assert_sound(alone(asked, subject), plan, overdue_may_wait=True)
        assert len(plan["visits"]) == len(old["visits"])
        assert any("daily capacity" in warning for warning in plan["warnings"]) == (dates(plan) != dates(old))


def test_ample_capacity_moves_nothing():
    asked = body(subjects=PUMPS)
    assert roster({**asked, "capacity": {"per_day": 4}})["plans"] == roster(asked)["plans"]


@pytest.mark.parametrize("model", ["replacement", "condition"])
def test_of_those_overdue_the_one_most_at_risk_goes_first(model):
    seen = {"inspections": [on(-800)], "grade": 1} if model == "condition" else {}
    subjects = [{"id": ratio, "origin": on(-900), "hazard_ratio": ratio, **seen} for ratio in (2, 5, 1, 3)]
    problem = OPERATIONS[f"{model}/optimize"].example
    result = roster(body(problem, model, subjects=subjects, capacity={"per_day": 1}))
    assert [plan["next_due"] for plan in result["plans"]] == [on(2), on(0), on(3), on(1)]


def test_it_says_plainly_when_the_visits_cannot_fit():
    subjects = [{"origin": on(-119), "inspections": [on(-28)]}] * 7
    asked = body({**PUMP, "search": {"max_gap": 30}}, subjects=subjects, capacity={"per_day": 2})
    pointer, detail = refusal(asked)
    assert pointer == "/capacity/per_day"
    assert f"7 must fall from {on(0)} to {on(2)}, where there is room for 6" in detail and "at least 3" in detail


def quadratic_loss(days, limits, curvature):
    return QuadraticLoss(
        np.array(days), limits, np.zeros(len(days)), np.full(len(days), curvature), np.zeros(len(days))
    )


def test_a_large_assignment_comes_near_to_the_exact_assignment():
    rng = np.random.default_rng(3)
    wanted, curvatures = rng.normal(100, 20, 800).clip(0).astype(int), rng.lognormal(size=800)
    subjects = [
        quadratic_loss([day], DayLimits(0, 300, 0, 300), curvature)
        for day, curvature in zip(wanted, curvatures, strict=True)
    ]
    costs = curvatures[:, None] * (np.arange(301).repeat(5) - wanted[:, None]) ** 2 / 2
    assignment = assign_days(subjects, [], np.arange(301), np.full(301, 5), Deadline())[0]
    assert np.bincount(assignment.days).max() == 5
    assert BlockExchange(assignment).total_loss() < 1.01 * costs[linear_sum_assignment(costs)].sum()


def test_tight_limits_are_met_by_displacing_more_sensitive_subjects():
    lax = [quadratic_loss([0, 10, 20], DayLimits(0, 9, 0, 29, 9, 11), 100.0) for _ in range(5)]
    bound = [quadratic_loss([0, 10, 20], DayLimits(0, 4, 0, 29, 10, 10), 1.0) for _ in range(5)]
    assignment = assign_days(lax + bound, [], np.arange(30), np.full(30, 1), Deadline())[0]
    assert sorted(assignment.days) == list(range(30))
    assert all(each.limits.allow(assignment.days_of(index)) for index, each in enumerate(lax + bound))
