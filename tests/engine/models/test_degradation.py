import json
import math
from importlib import import_module

import numpy as np
import pytest
from scipy import integrate, special, stats

from benchmarks.stress.degradation import draw_problem
from engine.models.degradation.evaluate import Evaluator
from engine.models.degradation.optimize import DegradationObjective
from schemas.models.degradation import DegradationProblem
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["degradation/optimize"].example
POLICY = {"times": [6, 8, 8, 11.5, 15, 25]}


def power(coefficient, exponent, scale):
    return {"shape": {"type": "power", "coefficient": coefficient, "exponent": exponent}, "scale": scale}


def logistic(intercept, slope):
    return {"sensitivity": {"type": "logistic", "intercept": intercept, "slope": slope}}


def fixed(value, **more):
    return {"type": "fixed", "value": value, **more}


def metrics_of(**changes):
    return call("degradation/evaluate", {**EXAMPLE, "policy": POLICY, **changes})["metrics"]


def flatten(value, path=""):
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {name: leaf for key, part in parts for name, leaf in flatten(part, f"{path}.{key}").items()}
    return {} if value is None else {path: value}


def assert_simulation_agrees(body, runs=30_000):
    exact = call("degradation/evaluate", body)["metrics"]
    drawn = call("degradation/simulate", {**body, "runs": runs, "seed": 3})
    means, errors = flatten(drawn["metrics"]), flatten(drawn["standard_errors"])
    assert means.keys() == flatten(exact).keys()
    for name, value in flatten(exact).items():
        # An event that is drawn only a few times has no standard error to go by.
        unseen = 10 / runs * (exact["expected_cost"] if "cost" in name else 1)
        assert abs(means[name] - value) <= 4.5 * errors[name] + unseen, name


@pytest.mark.parametrize("case", known_answers("degradation"))
def test_known_answer(case):
    assert_known_answer(case)


@pytest.mark.parametrize("seed", range(20))
def test_simulation_agrees_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    body = draw_problem(rng)
    times = np.sort(rng.uniform(0, body["horizon"], rng.integers(0, 9)))
    assert_simulation_agrees({**body, "policy": {"times": times.tolist()}})


HARD = {
    "singular onset": {"onset": {"type": "weibull", "shape": 0.2, "scale": 5}},
    "singular threshold": {"threshold": {"type": "gamma", "shape": 0.1, "scale": 20}},
    "threshold singular at its end": {"threshold": {"type": "uniform", "low": 1, "high": 4, "hazard_ratio": 0.1}},
    "heavy threshold": {"threshold": {"type": "loglogistic", "shape": 0.5, "scale": 3}},
    "threshold that may never be met": {"threshold": fixed(2, lifetime_risk=0.6), "overshoot": False},
    "sharp onset just before a test": {
        "onset": {"type": "lognormal", "mu": math.log(7.9999), "sigma": 1e-5},
        "growth": power(3, 0.2, 0.4),
    },
    "fixed onset at a test": {"onset": fixed(8), "growth": power(3, 0.1, 0.4)},
    "nearly steady growth": {"growth": power(600, 1, 0.001)},
    "one jump does it": {"growth": power(0.1, 1, 40)},
    "saturates below the threshold": {"growth": {"shape": {"type": "saturating", "limit": 9, "rate": 2}, "scale": 0.4}},
    "detection limit": {"test": logistic(-100, 50)},
    "sees the smallest damage": {"test": logistic(-3, 1e6)},
    "long recurrence": {"recurrence": {"period": 70, "max_repairs": 3}},
    "short recurrence": {
        "onset": {"type": "weibull", "shape": 0.3, "scale": 2, "lifetime_risk": 0.8},
        "recurrence": {"period": 14, "max_repairs": 3},
    },
}


@pytest.mark.parametrize("changes", HARD.values(), ids=HARD)
def test_simulation_agrees_on_hard_problems(changes):
    assert_simulation_agrees({**EXAMPLE, "policy": POLICY, **changes})


@pytest.mark.parametrize("mean", [1e-4, 0.3, 20])
def test_overshoot_of_an_exponential_threshold_matches_its_closed_form(mean):
    # Wald: the shape at surfacing is exponential with rate log(1 + 1/mean), and the level rises by 1 for each unit.
    metrics = metrics_of(
        onset=fixed(1),
        growth=power(100, 1, 1),
        threshold={"type": "exponential", "mean": mean},
        costs={"repair": [0, 1]},
        policy={},
    )
    assert metrics["expected_cost"] == pytest.approx(1 / math.log1p(1 / mean), rel=1e-6)


@pytest.mark.parametrize("limit", [1e-3, 2, 300])
def test_overshoot_of_a_fixed_threshold_matches_walds_identity(limit):
    shape_at_surfacing = integrate.quad(special.gammainc, 0, 2 * limit + 40, args=(limit,), epsabs=1e-11)[0]
    metrics = metrics_of(
        onset=fixed(1), growth=power(50, 1, 1), threshold=fixed(limit), costs={"repair": [0, 1]}, policy={}
    )
    assert metrics["expected_cost"] == pytest.approx(shape_at_surfacing, rel=1e-6)


def test_second_test_matches_a_double_integral():
    def found(level):
        return special.expit(-2 + 2.5 * level)

    def density(level, shape):
        return level ** (shape - 1) * math.exp(-level / 0.4) / (math.gamma(shape) * 0.4**shape)

    def missed_then_found(gain, level):
        return density(level, 1.5) * (1 - found(level)) * density(gain, 3) * found(level + gain)

    wanted = integrate.dblquad(missed_then_found, 0, 2, 0, lambda level: 2 - level, epsabs=1e-9)[0]
    metrics = metrics_of(onset=fixed(5), threshold=fixed(2), policy={"times": [6, 8]})
    assert metrics["by_inspection"][1]["detection_probability"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("jumps", [30, 2e4, 8e5])
def test_nearly_steady_growth_matches_the_gamma_tail(jumps):
    shape = jumps + math.sqrt(jumps) / 2
    metrics = metrics_of(onset=fixed(24), growth=power(shape, 1, 5 / jumps), test={}, policy={})
    assert metrics["surfaced_probability"] == pytest.approx(special.gammaincc(shape, jumps), abs=1e-6)


def test_a_threshold_lost_in_rounding_needs_few_panels():
    body = {**EXAMPLE, "threshold": {"type": "normal", "mean": 1, "sd": 1e19}}
    assert Evaluator(DegradationProblem.model_validate(body).to_engine()).tables.payoffs.levels.size < 30_000


def test_rare_surfacing_keeps_its_digits():
    metrics = metrics_of(onset=fixed(1e-9), horizon=1, threshold=fixed(7), overshoot=False, policy={})
    probability = stats.gamma.sf(7, 1.5, scale=0.4)
    assert metrics["surfaced_probability"] == pytest.approx(probability, rel=1e-4)
    assert metrics["expected_cost"] == pytest.approx(probability * (1000 + 600 * 7**2), rel=1e-4)


def test_cases_that_never_surface_do_not_distort_the_cost_of_those_that_do():
    metrics = metrics_of(
        growth=power(0.1, 1, 40), threshold=fixed(1, lifetime_risk=0.4), costs={"repair": [1, 1, 1, 1]}, overshoot=False
    )
    assert metrics["costs"]["surfaced"] == pytest.approx(4 * metrics["surfaced_probability"], rel=1e-5)


def test_an_almost_flat_logistic_is_a_constant():
    constant = flatten(metrics_of(test={"sensitivity": 0.5}))
    assert flatten(metrics_of(test=logistic(0, 1e-9))) == pytest.approx(constant, rel=1e-6, abs=1e-9)
    assert flatten(metrics_of(test=logistic(0, 0))) == constant


@pytest.mark.parametrize(("time", "level"), [(1e-3, 1e6), (1e9, 1e-6)])
def test_units_change_nothing(time, level):
    def in_units(time, level):
        metrics = metrics_of(
            onset={"type": "weibull", "shape": 0.7, "scale": 15 * time},
            growth=power(1.5 / time**0.8, 0.8, 0.4 * level),
            threshold={"type": "gamma", "shape": 3, "scale": level},
            test=logistic(-2, 2.5 / level),
            costs={"repair": [1000, 0, 600 / level**2], "inspection": 400},
            horizon=25 * time,
            recurrence={"period": 40 * time},
            policy={"times": [8 * time], "then_every": 3 * time},
        )
        return {name: value for name, value in flatten(metrics).items() if not name.endswith(".time")}

    assert in_units(time, level) == pytest.approx(in_units(1, 1), rel=1e-6)


def test_shared_paths_of_a_periodic_schedule_change_nothing():
    times = 4 + 1.5 * np.arange(14) + 1e-9 * np.arange(14) ** 2
    periodic = flatten(metrics_of(policy={"times": [4], "then_every": 1.5}, horizon=24))
    assert flatten(metrics_of(policy={"times": times.tolist()}, horizon=24)) == pytest.approx(
        periodic, rel=1e-6, abs=1e-8
    )


@pytest.mark.parametrize(
    ("onset", "period", "cycles"),
    [
        ({"type": "exponential", "mean": 10}, 70, 8),
        ({"type": "gamma", "shape": 0.3, "scale": 40}, 30, 1 + stats.gamma.cdf(0.75, 0.3 * np.arange(1, 99)).sum()),
        ({"type": "uniform", "low": 0, "high": 30}, 30, math.e),
        (fixed(10, lifetime_risk=0.5), 30, 1.75),
        (fixed(10), 30.000001, 4),
    ],
)
def test_period_bound_counts_renewals(onset, period, cycles):
    metrics = metrics_of(onset=onset, recurrence={"period": period})
    assert metrics["recurrence"]["period_bound"] == pytest.approx(cycles * metrics["expected_cost"], rel=1e-5)


def test_other_bounds():
    onset = {**EXAMPLE["onset"], "lifetime_risk": 0.2}
    metrics = metrics_of(onset=onset, recurrence={"period": 12, "max_repairs": 3})
    shortened = metrics_of(onset=onset, horizon=12, policy={"times": POLICY["times"][:4]})
    assert metrics["recurrence"]["repairs_bound"] == pytest.approx(1.24 * shortened["expected_cost"])
    assert metrics["recurrence"]["infinite_horizon_bound"] == pytest.approx(1.25 * metrics["expected_cost"])
    certain = metrics_of(recurrence={})["recurrence"]
    assert certain["infinite_horizon_bound"] is None
    assert certain["repairs_bound"] is None


@pytest.mark.parametrize("seed", range(10))
def test_gradient_matches_differences(seed):
    rng = np.random.default_rng(seed)
    problem = DegradationProblem.model_validate(draw_problem(rng)).to_engine()
    cost = DegradationObjective(Evaluator(problem))
    times = np.sort(rng.uniform(0.01, 0.99, 6)) * problem.horizon
    step = rng.normal(size=6) * 1e-6 * problem.horizon
    derivatives = cost.derivatives(times)
    difference = (cost.value(times + step) - cost.value(times - step)) / 2
    assert derivatives.value == pytest.approx(cost.value(times), rel=1e-9)
    assert derivatives.gradient @ step == pytest.approx(difference, rel=1e-3, abs=1e-10 * derivatives.value)


@pytest.mark.parametrize("test", [{"sensitivity": 0.7}, EXAMPLE["test"]])
def test_pair_costs_match_two_inspections(test):
    cost = DegradationObjective(Evaluator(DegradationProblem.model_validate({**EXAMPLE, "test": test}).to_engine()))
    times = np.array([12.0, 14.5])
    pairs = cost.pair_costs(times)
    assert pairs.base + pairs.single[0] == pytest.approx(cost.value(times[:1]), rel=1e-4)
    assert pairs.base + pairs.single.sum() + pairs.pair[0, 1] == pytest.approx(cost.value(times), rel=1e-2)


@pytest.mark.parametrize("test", [{"sensitivity": 0.7}, EXAMPLE["test"]])
def test_no_small_move_improves_the_optimum(test):
    best = call("degradation/optimize", {**EXAMPLE, "test": test})
    cost, times = best["metrics"]["expected_cost"], np.array(best["policy"]["times"])
    assert best["solver"]["converged"]
    assert all(cost < baseline["metrics"]["expected_cost"] for baseline in best["baselines"].values())
    for move in np.concatenate((np.eye(times.size), -np.eye(times.size))):
        assert metrics_of(test=test, policy={"times": (times + 0.05 * move).tolist()})["expected_cost"] > cost


def test_limits_are_kept():
    search = {"inspections": 4, "step": 0.5, "min_gap": 3.5}
    times = np.array(call("degradation/optimize", {**EXAMPLE, "search": search})["policy"]["times"])
    assert times.size == 4
    assert np.diff(times).min() >= 3.5
    assert not (times % 0.5).any()
    assert "/search" in refusals("degradation/optimize", {**EXAMPLE, "search": {**search, "inspections": 9}})


def test_a_known_onset_is_inspected_at_once():
    best = call("degradation/optimize", {**EXAMPLE, "onset": fixed(7), "test": {}})
    assert best["policy"]["times"] == pytest.approx([7])
    assert best["metrics"]["expected_cost"] == pytest.approx(1400)


def test_costly_inspections_are_left_out():
    best = call("degradation/optimize", {**EXAMPLE, "costs": {"repair": [1000, 10], "inspection": 5000}, "horizon": 18})
    assert best["policy"]["times"] == []


def test_free_inspections_need_a_count():
    assert "/search/inspections" in refusals("degradation/optimize", {**EXAMPLE, "costs": {"repair": [1, 1]}})


def test_a_search_out_of_time_says_so():
    best = call("degradation/optimize", EXAMPLE, seconds=0)
    assert not best["solver"]["converged"]
    assert best["metrics"] == metrics_of(policy=best["policy"])


def test_a_search_that_skips_schedules_says_so(monkeypatch):
    monkeypatch.setattr(import_module("engine.models.degradation.optimize"), "_MAX_TRIAL_WORK", 60_000)
    best = call("degradation/optimize", EXAMPLE)
    assert not best["solver"]["converged"]
    assert "skipped" in best["warnings"][0]


def test_example_file_is_the_optimize_example():
    assert json.loads((ROOT / "examples" / "degradation.json").read_text()) == EXAMPLE


@pytest.mark.parametrize(
    ("changes", "pointer", "advice"),
    [
        ({"test": {"sensitivity": 90}}, "/test/sensitivity", "0.9"),
        ({"test": logistic(0, -1)}, "/test/sensitivity/slope", "at least 0"),
        ({"test": {"sensitivity": {"type": "logistic", "slope": 1}}}, "/test/sensitivity/intercept", "required"),
        ({"growth": power(1, 0, 1)}, "/growth/shape/exponent", "at least"),
        ({"growth": power(1e9, 1, 1e-9)}, "/growth/scale", "limit"),
        ({"costs": {"repair": [1, -3, 1]}}, "/costs/repair", "level of 1.5"),
        ({"costs": {"repair": [1, 3, -1]}}, "/costs/repair", "high levels"),
        ({"policy": {"times": [26]}}, "/policy/times/0", "past the horizon"),
        ({"policy": {"then_every": 0.001}}, "/policy/then_every", "limit"),
        ({"recurrence": {"period": 1e9}}, "/recurrence/period", "shorten"),
    ],
)
def test_bad_input_names_the_field(changes, pointer, advice):
    assert advice in refusals("degradation/evaluate", {**EXAMPLE, "policy": POLICY, **changes})[pointer]


def test_too_much_work_is_refused(monkeypatch):
    monkeypatch.setattr(import_module("engine.models.degradation.evaluate"), "MAX_WORK", 20_000)
    assert "limit" in refusals("degradation/evaluate", {**EXAMPLE, "policy": POLICY})["/policy"]
