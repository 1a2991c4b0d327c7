import itertools
import math

import numpy as np
import pytest
from scipy import optimize

from benchmarks.stress import hidden_failure as stress
from benchmarks.stress.trial import trial
from engine.models.hidden_failure.objective import InfiniteHorizonCost
from engine.models.hidden_failure.optimize import objective_and_window
from schemas.models.hidden_failure import HiddenFailureOptimize
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.models.schedules import assert_exact_derivatives, assert_simulation_agrees

WEAR = {
    "lifetime": {"type": "weibull", "shape": 2, "scale": 100},
    "test": {"sensitivity": 0.8, "specificity": 0.9},
    "costs": {"inspection": 10, "downtime": 1, "false_alarm": 20},
}
TWO_PEAKS = {
    "type": "mixture",
    "components": [
        {"weight": 0.4, "distribution": {"type": "normal", "mean": 20, "sd": 1}},
        {"weight": 0.6, "distribution": {"type": "normal", "mean": 150, "sd": 4}},
    ],
}


def best(**fields):
    return call("hidden-failure/optimize", {**WEAR, **fields})


def cost(policy, **fields):
    return call("hidden-failure/evaluate", {**WEAR, **fields, "policy": policy})["metrics"]["expected_cost"]


@pytest.mark.parametrize("case", known_answers("hidden-failure"))
def test_known_answers(case):
    assert_known_answer(case)


@pytest.mark.parametrize("seed", range(25))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    del body["search"]
    problem = HiddenFailureOptimize.model_validate(body).to_engine()
    late = min(problem.horizon, problem.remaining.quantile(0.9))
    times = np.sort(rng.uniform(problem.start, late, 4)).tolist()
    assert_simulation_agrees("hidden-failure", {**body, "policy": {"times": times, "then_every": late / 7}}, seed)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 8])
def test_brute_force_finds_nothing_better(seed):
    found = trial("hidden-failure", seed)
    assert found.outcome == "passed", found.detail


@pytest.mark.parametrize("endless", [False, True])
def test_slopes_match_differences(endless):
    fields = {"start": 30, "history": [20], "horizon": None if endless else 200}
    problem = HiddenFailureOptimize.model_validate({**WEAR, **fields}).to_engine()
    objective = InfiniteHorizonCost(problem, 500.0) if endless else objective_and_window(problem)[0]
    assert_exact_derivatives(objective, np.array([50.0, 80, 95, 130, 160]))


def test_a_constant_hazard_gets_the_textbook_interval():
    gap = optimize.brentq(lambda x: math.expm1(0.02 * x) - 0.02 * x - 0.02 * 10, 1, 200)
    result = best(lifetime={"type": "exponential", "rate": 0.02}, test={})
    assert np.diff([0, *result["policy"]["times"]]) == pytest.approx(gap, rel=1e-4)
    assert result["policy"]["then_every"] == pytest.approx(gap, rel=1e-3)
    assert result["metrics"]["expected_cost"] == pytest.approx(10 + gap, rel=1e-9)


def test_an_endless_schedule_is_listed_until_the_programme_has_nearly_surely_ended():
    going = [1.0]
    for time in best()["policy"]["times"]:
        going.append(0.8 * math.exp(-((time / 100) ** 2)) + 0.2 * going[-1])
    assert going[-1] < 1e-6 <= going[-2]


def test_a_heavy_tail_is_summed_exactly():
    # With S(t) = 1/(1 + t²), Σ S(k) over k ≥ 0 is (1 + π·coth π)/2, and the mean is π/2.
    checks = (1 + math.pi / math.tanh(math.pi)) / 2
    evaluated = cost({"then_every": 1}, lifetime={"type": "loglogistic", "shape": 2, "scale": 1}, test={})
    assert evaluated == pytest.approx(11 * checks - math.pi / 2, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("horizon", [None, 240])
def test_the_time_unit_changes_nothing(unit, horizon):
    def solved(unit):
        return best(
            lifetime={"type": "gamma", "shape": 0.6, "scale": 90 * unit},
            costs={"inspection": 10, "downtime": 1 / unit},
            start=20 * unit,
            history=[15 * unit],
            horizon=horizon and horizon * unit,
            search={"min_gap": 25 * unit},
        )

    plain, scaled = solved(1), solved(unit)
    assert scaled["metrics"]["expected_cost"] == pytest.approx(plain["metrics"]["expected_cost"], rel=1e-9)
    assert np.array(scaled["policy"]["times"][:5]) / unit == pytest.approx(plain["policy"]["times"][:5], rel=1e-5)


@pytest.mark.parametrize("fields", [{}, {"horizon": 250}, {"lifetime": TWO_PEAKS}, {"search": {"inspections": 3}}])
def test_no_nudge_improves_the_optimum(fields):
    result, problem = best(**fields), {key: value for key, value in fields.items() if key != "search"}
    times, lowest = result["policy"]["times"], result["metrics"]["expected_cost"]
    assert lowest <= result["baselines"]["periodic"]["metrics"]["expected_cost"]
    for index, nudge in itertools.product(range(3), (-0.05, 0.05)):
        moved = sorted(time + nudge * (place == index) for place, time in enumerate(times))
        assert cost({**result["policy"], "times": moved}, **problem) > lowest


def test_steps_give_the_best_of_every_subset():
    fields = {"lifetime": TWO_PEAKS, "horizon": 175, "costs": {"inspection": 3, "downtime": 1}}
    objective = objective_and_window(HiddenFailureOptimize.model_validate({**WEAR, **fields}).to_engine())[0]
    slots = np.arange(0, 175, 12.0)
    subsets = (np.array([(*times, 175) for times in itertools.combinations(slots, size)]) for size in range(16))
    lowest = min(objective.values(rows).min() for rows in subsets)
    assert best(**fields, search={"step": 12})["metrics"]["expected_cost"] == pytest.approx(lowest, rel=1e-12)


def test_a_known_failure_time_is_tested_at_once_and_again():
    result = best(lifetime={"type": "fixed", "value": 40}, horizon=400, test={"sensitivity": 0.5})
    assert set(result["policy"]["times"]) == {40, 400}
    assert result["metrics"]["expected_cost"] == pytest.approx(20, rel=1e-8)


def test_someone_overdue_is_inspected_now():
    result = best(start=90, history=[30], horizon=200, search={"max_gap": 25})
    assert result["policy"]["times"][0] == 90
    assert "already passed" in result["warnings"][0]


def test_a_survivor_far_into_the_tail_is_planned_for():
    fields = {"lifetime": {"type": "exponential", "rate": 1}, "test": {}, "costs": {"inspection": 0.1, "downtime": 1}}
    old, new = best(**fields, start=2000, history=[2000]), best(**fields)
    assert old["metrics"] == pytest.approx(new["metrics"], rel=1e-6)


def test_a_search_out_of_time_says_so():
    result = call("hidden-failure/optimize", {**WEAR, "lifetime": TWO_PEAKS, "horizon": 200}, seconds=0)
    assert not result["solver"]["converged"]
    assert "limit" in result["warnings"][-1]
    assert result["policy"]["times"][-1] == 200


def test_evaluate_adds_the_closing_check():
    body = {**WEAR, "horizon": 200, "policy": {"times": [50]}}
    assert call("hidden-failure/evaluate", body)["policy"]["times"] == [50, 200]
    assert cost({"times": [50], "then_every": 50}, horizon=200) == cost({"times": [50, 100, 150, 200]}, horizon=200)


@pytest.mark.parametrize(
    ("verb", "fields", "pointer"),
    [
        ("optimize", {"costs": {"inspection": 0, "downtime": 1}}, "/costs/inspection"),
        ("optimize", {"costs": {"inspection": 1, "downtime": 0}}, "/costs/downtime"),
        ("optimize", {"lifetime": {"type": "loglogistic", "shape": 1, "scale": 1}}, "/horizon"),
        ("optimize", {"start": 50, "horizon": 40}, "/horizon"),
        ("optimize", {"start": 10, "history": [5, 20]}, "/history/1"),
        ("optimize", {"horizon": 100, "search": {"inspections": 20, "min_gap": 10}}, "/search"),
        ("optimize", {"horizon": 100, "search": {"max_gap": 0.01}}, "/search"),
        ("optimize", {"search": {"step": 7, "min_gap": 8, "max_gap": 13}}, "/search"),
        ("optimize", {"horizon": 100, "search": {"inspections": 0}}, "/search/inspections"),
        (
            "optimize",
            {"lifetime": {"type": "fixed", "value": 5}, "test": {}, "start": 9, "history": [6], "horizon": 20},
            "/history",
        ),
        ("evaluate", {"policy": {"times": [50]}}, "/policy/then_every"),
        ("evaluate", {"horizon": 40, "policy": {"times": [50]}}, "/policy/times/0"),
        ("simulate", {"horizon": 40, "policy": {"then_every": 1e-9}}, "/policy/then_every"),
    ],
)
def test_bad_input_names_its_field(verb, fields, pointer):
    assert list(refusals(f"hidden-failure/{verb}", {**WEAR, **fields})) == [pointer]
