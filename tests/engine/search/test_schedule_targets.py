"""`search.target` in the models whose policy is a schedule."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq

from engine.core import Deadline, Schedule
from engine.models import degradation, hidden_failure, screening, stages
from engine.models.degradation.evaluate import Evaluator
from engine.models.degradation.optimize import DegradationObjective
from engine.models.stages.objective import StagesObjective
from engine.numerics.constrained_scalar import constrained_minimum
from schemas.models.degradation import DegradationOptimizeRequest, DegradationTarget
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.screening import ScreeningOptimize, ScreeningTarget
from schemas.models.stages import StagesOptimizeRequest, StagesTarget
from schemas.targets import Target
from tests.calls import assert_known_answer, call, dig, known_answers, refusals
from workers.operations.table import OPERATIONS

VALVE = {
    "lifetime": {"type": "weibull", "shape": 2, "scale": 100},
    "test": {"sensitivity": 0.9, "specificity": 0.95},
    "costs": {"inspection": 10, "downtime": 0.2},
    "horizon": 150,
}
DEFECT = {
    "onset": {"type": "weibull", "shape": 3, "scale": 15},
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.85, "specificity": 0.9},
    "costs": {"inspection": 1, "surfaced": 5},
    "horizon": 25,
}
CRACK = {
    "stages": [
        {"name": "sound", "positive_probability": 0.05, "sojourn": {"type": "weibull", "shape": 3, "scale": 12}},
        {"name": "cracked", "positive_probability": 0.9, "sojourn": {"type": "exponential", "mean": 4}},
    ],
    "costs": {"inspection": 1, "failure": 5},
    "horizon": 20,
}
GROWTH = OPERATIONS["degradation/optimize"].example | {"test": {"sensitivity": 0.8, "specificity": 0.95}}


def without(body, *names):
    return {key: value for key, value in body.items() if key not in names}


def asking(problem, metric, side, limit, **search):
    return {**problem, "search": {**search, "target": {"metric": metric, side: limit}}}


def optimum(model, body):
    """Once `evaluate` has confirmed that it and its periodic baseline meet the target."""
    result, target = call(f"{model}/optimize", body), body["search"]["target"]
    assert result["solver"]["converged"]
    for each in filter(None, (result, result["baselines"].get("periodic"))):
        again = call(f"{model}/evaluate", {**without(body, "search"), "policy": each["policy"]})["metrics"]
        value = dig(again, target["metric"])
        assert value == dig(each["metrics"], target["metric"])
        assert target.get("at_least", value) <= value <= target.get("at_most", value)
    return result


@pytest.mark.parametrize("case", known_answers("targets"))
def test_known_answers(case):
    assert_known_answer(case)


def test_with_a_constant_hazard_and_no_costs_the_gap_has_a_closed_form():
    body = asking({"lifetime": {"type": "exponential", "mean": 50}}, "expected_downtime", "at_most", 2)
    result, gap = optimum("hidden-failure", body), brentq(lambda x: x / -math.expm1(-x / 50) - 50 - 2, 1, 10)
    assert result["metrics"]["expected_inspections"] == pytest.approx(1 / -math.expm1(-gap / 50), rel=1e-7)
    assert np.diff(result["policy"]["times"][:20]) == pytest.approx(gap, rel=1e-3)
    assert result["metrics"]["expected_cost"] is None
    assert result["baselines"]["periodic"]["metrics"]["expected_cost"] is None


def test_it_finds_a_count_that_no_multiplier_gives():
    """One test, short of its best time for the downtime. Any price on downtime gives none, or more than one."""
    problem = {"lifetime": {"type": "uniform", "low": 0, "high": 1}, "costs": {"inspection": 1, "downtime": 0}}
    result = optimum("hidden-failure", asking(problem, "expected_downtime", "at_most", 0.41))
    # The downtime is (x² + (1 − x)²)/2, and the inspections are 2 − x.
    assert result["policy"]["times"] == pytest.approx([0.9, 1])
    assert result["baselines"]["unconstrained"]["metrics"]["expected_cost"] == pytest.approx(1)


@pytest.mark.parametrize("form", ["free", "periodic"])
@pytest.mark.parametrize("limit", [13, 17, 25])
def test_on_steps_it_equals_enumeration(form, limit):
    problem, steps = HiddenFailureOptimize.model_validate(VALVE).to_engine(), 10.0 * np.arange(1, 15)
    cost, downtime = (
        hidden_failure.objective_and_window(each)[0] for each in (problem, problem.measuring("expected_downtime"))
    )
    least = math.inf
    for count in range(1, 15):
        rows = np.array(list(itertools.combinations(steps, count)))
        rows = rows[np.ptp(np.diff(rows), axis=1) == 0] if form == "periodic" and count > 2 else rows
        rows = np.column_stack((rows, np.full(len(rows), 150)))
        least = min(least, cost.values(rows)[downtime.values(rows) <= limit].min(initial=math.inf))
    result = optimum("hidden-failure", asking(VALVE, "expected_downtime", "at_most", limit, step=10, form=form))
    assert result["metrics"]["expected_cost"] == pytest.approx(least, rel=1e-9)


def test_a_target_that_a_schedule_on_steps_meets_exactly_keeps_that_schedule():
    first = optimum("screening", asking(DEFECT, "surfaced_probability", "at_most", 0.35, step=1))
    again = optimum(
        "screening", asking(DEFECT, "surfaced_probability", "at_most", first["metrics"]["surfaced_probability"], step=1)
    )
    assert again["policy"] == first["policy"]


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("horizon", [150, None])
def test_the_time_unit_changes_nothing(unit, horizon):
    def cost(unit):
        problem = VALVE | {"lifetime": VALVE["lifetime"] | {"scale": 100 * unit}, "horizon": horizon and horizon * unit}
        problem["costs"] = {"inspection": 10, "downtime": 0.2 / unit}
        return optimum("hidden-failure", asking(problem, "expected_downtime", "at_most", 8 * unit))["metrics"][
            "expected_cost"
        ]

    assert cost(unit) == pytest.approx(cost(1), rel=1e-7)


def test_no_nudge_that_keeps_the_target_does_better_and_nor_does_the_periodic_schedule():
    body = asking(DEFECT, "detection_probability", "at_least", 0.7)
    result, problem = optimum("screening", body), ScreeningOptimize.model_validate(body).to_engine()
    cost, found = (
        screening.metric_objective(problem, name, Deadline()) for name in ("expected_cost", "detection_probability")
    )
    times = np.array(result["policy"]["times"])
    rows = np.sort(times + np.random.default_rng(0).normal(0, 0.02, (3_000, times.size))).clip(0, 25)
    kept = cost.values(rows)[found.values(rows) >= 0.7]
    assert kept.size > 100
    values = [
        each["metrics"]["expected_cost"]
        for each in (result["baselines"]["unconstrained"], result, result["baselines"]["periodic"])
    ]
    assert values[0] < values[1] < min(values[2], kept.min())


@pytest.mark.parametrize("sojourn", [DEFECT["sojourn"], {"type": "gamma", "shape": 2, "scale": 2}])
def test_the_search_sees_each_screening_metric_as_evaluate_does(sojourn):
    body = DEFECT | {"sojourn": sojourn, "competing_risk": {"type": "weibull", "shape": 2, "scale": 40}}
    problem = ScreeningOptimize.model_validate(body | {"discount_rate": 0.03, "start": 4, "history": [3]}).to_engine()
    times = np.array([8.0, 12.5, 19])
    metrics = screening.evaluate(problem, Schedule.at(times), Deadline())
    for name in ScreeningTarget.metric_names():
        assert screening.metric_objective(problem, name, Deadline()).value(times) == pytest.approx(
            getattr(metrics, name), rel=1e-5
        ), name


def assert_sees(objective, times, value, name):
    assert objective.value(times) == pytest.approx(value, rel=1e-4), name
    steps = 1e-3 * np.eye(times.size)
    gradient = (objective.values(times + steps) - objective.values(times - steps)) / 2e-3
    assert objective.derivatives(times).gradient == pytest.approx(gradient, abs=3e-3 * np.abs(gradient).max()), name


def test_the_search_sees_each_stages_metric_and_its_gradient():
    problem, times = (
        StagesOptimizeRequest.model_validate(OPERATIONS["stages/optimize"].example).to_engine(),
        np.array([8.0, 12.5]),
    )
    metrics = stages.evaluate(problem, stages.Policy(tuple(times)), Deadline())
    for name in StagesTarget.metric_names():
        target = Target(metric=name.replace("*", "cracked"), at_most=0.5).to_engine()
        objective = StagesObjective(problem, "cost", 30, 2, Deadline(), target).of_metric(target.metric)
        assert_sees(objective, times, target.value(metrics), name)


def test_the_search_sees_each_degradation_metric_and_its_gradient():
    problem, times = DegradationOptimizeRequest.model_validate(GROWTH).to_engine(), np.array([9.0, 14])
    metrics, cost = degradation.evaluate(problem, Schedule.at(times)), DegradationObjective(Evaluator(problem))
    for name in DegradationTarget.metric_names():
        assert_sees(cost.of_metric(name), times, Target(metric=name, at_most=0.5).to_engine().value(metrics), name)


def test_stages_agrees_with_the_same_problem_as_screening():
    alike = DEFECT | {"onset": CRACK["stages"][0]["sojourn"], "test": {"sensitivity": 0.9}, "horizon": 20}
    theirs = optimum("screening", asking(without(alike, "costs"), "surfaced_probability", "at_most", 0.45))
    ours = optimum("stages", asking(without(CRACK, "costs"), "failure_probability", "at_most", 0.45))
    assert ours["metrics"]["expected_inspections"] == pytest.approx(theirs["metrics"]["expected_inspections"], rel=1e-4)
    assert ours["metrics"]["expected_cost"] is theirs["metrics"]["expected_cost"] is None


def test_random_visits_are_as_rare_as_the_target_allows():
    result = optimum("stages", asking(without(CRACK, "costs"), "failure_probability", "at_most", 0.3, form="random"))
    assert result["metrics"]["failure_probability"] == pytest.approx(0.3, rel=1e-5)


def test_degradation_needs_no_costs():
    result = optimum("degradation", asking(without(GROWTH, "costs"), "surfaced_probability", "at_most", 0.3))
    assert result["metrics"]["surfaced_probability"] == pytest.approx(0.3, rel=1e-4)
    assert result["metrics"]["costs"] is result["metrics"]["expected_cost"] is None
    assert (
        result["metrics"]["expected_inspections"] <= result["baselines"]["periodic"]["metrics"]["expected_inspections"]
    )


def test_a_budget_makes_the_count_finite_under_any_objective():
    body = asking(without(DEFECT, "costs"), "expected_inspections", "at_most", 3, objective="detection")
    result = optimum("screening", body)
    three = call(
        "screening/optimize", without(body, "search") | {"search": {"objective": "detection", "inspections": 3}}
    )
    assert result["metrics"]["detection_probability"] > three["metrics"]["detection_probability"]
    assert "unconstrained" not in result["baselines"]


def test_a_target_that_does_not_bind_changes_nothing():
    result, plain = (
        optimum("hidden-failure", asking(VALVE, "expected_downtime", "at_most", 99)),
        call("hidden-failure/optimize", VALVE),
    )
    assert result["policy"] == result["baselines"]["unconstrained"]["policy"] == plain["policy"]


@pytest.mark.parametrize("search", [{"inspections": 4}, {"min_gap": 30, "form": "periodic"}, {"step": 25}])
def test_the_best_value_in_a_refusal_is_the_best_and_can_be_pasted_in(search):
    detail = refusals("hidden-failure/optimize", asking(VALVE, "expected_downtime", "at_most", 1, **search))[
        "/search/target"
    ]
    best = float(re.search(r"can be reached is ([\d.]+)\.", detail)[1])
    plain = call("hidden-failure/optimize", VALVE | {"costs": {"inspection": 0, "downtime": 1}, "search": search})
    assert best == pytest.approx(plain["metrics"]["expected_downtime"], rel=1e-5)
    optimum("hidden-failure", asking(VALVE, "expected_downtime", "at_most", best, **search))


def test_each_group_meets_the_target_under_its_own_schedule():
    body = OPERATIONS["screening/groups"].example | {
        "search": {"target": {"metric": "surfaced_probability", "at_most": 0.3}}
    }
    result = call("screening/groups", body)
    assert all(each["tailored"]["metrics"]["surfaced_probability"] <= 0.3 for each in result["groups"])
    assert result["groups"][0]["shared"]["metrics"]["surfaced_probability"] > 0.3
    assert result["population"]["metrics"]["expected_cost"] is None


@pytest.mark.parametrize(("model", "problem"), [("hidden-failure", VALVE), ("degradation", GROWTH)])
def test_evaluate_and_simulate_take_no_costs(model, problem):
    body = without(problem, "costs") | {"policy": {"times": [10, 20]}}
    priced, plain = (call(f"{model}/evaluate", each)["metrics"] for each in (body | {"costs": problem["costs"]}, body))
    drawn = call(f"{model}/simulate", body | {"runs": 100})
    assert plain["expected_inspections"] == pytest.approx(priced["expected_inspections"], rel=1e-5)
    assert (
        plain["expected_cost"] is drawn["metrics"]["expected_cost"] is drawn["standard_errors"]["expected_cost"] is None
    )


@pytest.mark.parametrize(
    ("model", "body", "pointer", "words"),
    [
        (
            "hidden-failure",
            asking(VALVE, "availability", "at_least", 0.9),
            "/search/target/metric",
            '"expected_downtime"',
        ),
        ("degradation", asking(GROWTH, "by_inspection", "at_most", 1), "/search/target/metric", '"costs.surfaced"'),
        ("stages", asking(CRACK, "detection_by_stage.x", "at_least", 0.5), "/search/target/metric", "by_stage.cracked"),
        ("screening", asking(DEFECT, "detection_probability", "at_least", 80), "/search/target/at_least", "80% as 0.8"),
        (
            "screening",
            asking(without(DEFECT, "sojourn"), "expected_lead_time", "at_least", 1),
            "/search/target/metric",
            "infinite",
        ),
        (
            "screening",
            asking(without(DEFECT, "costs"), "expected_cost", "at_most", 1),
            "/search/target/metric",
            'add "costs"',
        ),
        (
            "screening",
            asking(DEFECT, "expected_delay", "at_most", 1, objective="detection"),
            "/search/inspections",
            "their number",
        ),
        ("hidden-failure", without(VALVE, "costs"), "/costs", '"target"'),
        (
            "hidden-failure",
            VALVE | {"search": {"target": {"metric": "expected_cost"}}},
            "/search/target/at_most",
            "at_least",
        ),
        (
            "hidden-failure",
            asking(without(VALVE, "horizon"), "expected_cost", "at_most", 1),
            "/search/target",
            "lowest",
        ),
    ],
)
def test_bad_targets_are_refused_with_the_cure(model, body, pointer, words):
    assert words in refusals(f"{model}/optimize", body)[pointer]


def test_one_number_finds_a_feasible_stretch_that_its_scan_steps_over():
    found = constrained_minimum(lambda x: (x, (x - 2.5) ** 2 - 1e-4), np.arange(6.0), Deadline())
    assert found.is_feasible
    assert found.x == pytest.approx(2.49, rel=1e-9)
