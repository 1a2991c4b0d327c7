import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.stress import replacement as stress
from engine.models import replacement
from engine.numerics.gauss_sums import sum_rule
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

COSTS = {"planned": 1, "unplanned": 10}
WEIBULL = {"type": "weibull", "shape": 2.5, "scale": 100}
EVIDENT = {"lifetime": WEIBULL, "costs": COSTS}
HIDDEN = {
    "lifetime": WEIBULL,
    "failures": "hidden",
    "costs": {"planned": 5, "unplanned": 8, "inspection": 0.1, "downtime": 2},
}
NO_EVENTS = {"failure_rate": 0, "inspection_rate": 0}


def mixture(*parts):
    return {"type": "mixture", "components": [{"weight": weight, "distribution": part} for weight, part in parts]}


def fixed(value):
    return {"type": "fixed", "value": value}


def best(body, **changes):
    result = call("replacement/optimize", body | changes)
    assert result["solver"]["converged"]
    return result


def metrics_of(body, age, interval=None):
    return call("replacement/evaluate", {**body, "policy": {"age": age, "interval": interval}})["metrics"]


def with_costs(body, **costs):
    return {**body, "costs": body["costs"] | costs}


@pytest.mark.parametrize("case", known_answers("replacement"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_example_file_is_the_documented_example():
    example = json.loads((ROOT / "examples/replacement.json").read_text())
    assert example == OPERATIONS["replacement/optimize"].example


@pytest.mark.parametrize(
    ("lifetime", "mean"),
    [
        ({"type": "weibull", "shape": 0.5, "scale": 10}, 20),
        ({"type": "weibull", "shape": 1.001, "scale": 10}, 10 * math.gamma(1 + 1 / 1.001)),
        ({"type": "gamma", "shape": 0.02, "scale": 1000}, 20),
        ({"type": "gamma", "shape": 1.05, "scale": 10}, 10.5),  # the hazard rises, but not far enough
        ({"type": "lognormal", "mu": 0, "sigma": 3}, math.exp(4.5)),
        ({"type": "loglogistic", "shape": 1.001, "scale": 1}, math.pi / 1.001 / math.sin(math.pi / 1.001)),
        (mixture((0.5, {"type": "exponential", "mean": 1}), (0.5, {"type": "exponential", "mean": 1e6})), 500_000.5),
    ],
)
def test_never_is_the_answer_where_age_does_not_pay(lifetime, mean):
    result = best(EVIDENT, lifetime=lifetime)
    assert result["policy"]["age"] is None
    assert result["metrics"]["cost_rate"] == pytest.approx(10 / mean, rel=1e-9)


@pytest.mark.parametrize(
    "lifetime",
    [
        WEIBULL | {"lifetime_risk": 0.99},
        {"type": "loglogistic", "shape": 1, "scale": 5},
        {"type": "gompertz", "rate": 1, "growth": -0.5},
        {"type": "piecewise_constant", "times": [0], "rates": [0]},
    ],
)
def test_an_infinite_mean_costs_nothing_in_the_long_run_and_says_why(lifetime):
    result = best(EVIDENT, lifetime=lifetime)
    assert result["metrics"] == {"cost_rate": 0, "expected_cycle": None, "availability": 1, **NO_EVENTS}
    assert "infinite" in result["warnings"][0]
    drawn = call("replacement/simulate", {**EVIDENT, "lifetime": lifetime, "policy": result["policy"]})
    assert drawn["metrics"]["expected_cycle"] is None


@pytest.mark.parametrize(("early_share", "age"), [(0.05, 100), (0.3, 30)])
def test_replacement_comes_just_before_the_better_of_two_atoms(early_share, age):
    lifetime = mixture((early_share, fixed(30)), (1 - early_share, fixed(100)))
    assert best(EVIDENT, lifetime=lifetime)["policy"]["age"] == age


def test_a_bathtub_is_replaced_where_its_hazard_meets_the_cost_rate():
    result = best(
        EVIDENT, lifetime={"type": "piecewise_linear", "times": [0, 5, 60, 160], "rates": [0.05, 0.001, 0.001, 0.2]}
    )
    hazard = np.interp(result["policy"]["age"], [60, 160], [0.001, 0.2])
    assert 9 * hazard == pytest.approx(result["metrics"]["cost_rate"], rel=1e-10)


def test_a_very_regular_gamma_is_not_split_into_its_rounding_noise():
    request = OPERATIONS["replacement/optimize"].request_type
    panels = (
        request.model_validate(EVIDENT | {"lifetime": {"type": "gamma", "shape": 1e6, "scale": 1}}).to_engine().panels
    )
    assert panels.edges.size < 1_000
    assert panels.mean == pytest.approx(1e6, rel=1e-10)


def test_closed_form_array_and_scan_agree_for_weibull():
    shapes, planned = np.array([0.7, 1, 1.2, 1.5, 3, 40, 2, 2]), np.array([1, 1, 0.3, 2, 1e-12, 5, 9.9, 12])
    ages, rates = replacement.weibull_optima(shapes, 100, planned, 10)
    for shape, cost, age, rate in zip(shapes.tolist(), planned.tolist(), ages, rates, strict=True):
        plain = WEIBULL | {"shape": shape}
        for lifetime in (plain, mixture((1, plain)), plain | {"scale": 200, "hazard_ratio": 2**shape}):
            result = best(with_costs(EVIDENT, planned=cost), lifetime=lifetime)
            assert (result["policy"]["age"] or math.inf) == pytest.approx(age, rel=1e-8)
            assert result["metrics"]["cost_rate"] == pytest.approx(rate, rel=1e-9, abs=0)


@pytest.mark.parametrize("count", [1, 5, 8, 9, 256, 257, 100_000])
def test_the_rule_for_sums_is_exact_for_polynomials(count):
    nodes, weights = sum_rule(np.array([float(count)]))
    assert (weights * (nodes + 1) ** 15).sum() == pytest.approx(sum(i**15 for i in range(1, count + 1)), rel=1e-11)


@pytest.mark.parametrize(
    ("interval", "count", "passing"), [(7, 9, 0.9), (30, None, 1), (0.01, 8000, 0.9999), (0.02, None, 1)]
)
def test_hidden_failures_match_a_sum_of_every_interval(interval, count, passing):
    survival, starts = stats.gamma(2.5, scale=20).sf, np.arange(count or round(800 / interval)) * interval
    passed = passing ** np.arange(starts.size)
    running = passed * survival(starts)
    worked = integrate.quad_vec(lambda t: passed @ survival(starts + t), 0, interval, epsrel=1e-12)[0]
    cycle, last = interval * running.sum(), running[-1] if count else 0
    cost = 5 * last + 8 * (1 - last) + 0.1 * (running.sum() - last) + 2 * (cycle - worked)
    body = HIDDEN | {"lifetime": {"type": "gamma", "shape": 2.5, "scale": 20}, "test": {"specificity": passing}}
    wanted = {"cost_rate": cost / cycle, "expected_cycle": cycle, "availability": worked / cycle}
    wanted["failure_rate"] = (running.sum() - passed @ survival(starts + interval)) / cycle
    wanted["inspection_rate"] = (running.sum() - last) / cycle
    assert metrics_of(body, count and count * interval, interval) == pytest.approx(wanted, rel=1e-9)


def test_a_million_million_intervals_follow_the_square_root_law():
    costs = {"unplanned": 0, "inspection": 1e-20, "downtime": 2}
    result = best(HIDDEN, lifetime={"type": "exponential", "mean": 100}, costs=costs)
    assert result["policy"]["interval"] == pytest.approx(1e-9, rel=1e-5)
    assert result["metrics"]["cost_rate"] == pytest.approx(2e-11, rel=1e-9, abs=0)


def test_inspections_land_on_atoms():
    body = with_costs(HIDDEN, planned=None) | {"lifetime": mixture((0.5, fixed(0.9)), (0.5, fixed(2.1)))}
    result = best(with_costs(body, downtime=200))
    assert result["policy"]["interval"] == pytest.approx(0.3, rel=1e-14)
    assert metrics_of(body, None, 0.3)["expected_cycle"] == pytest.approx(1.5, rel=1e-14)


def test_a_minimum_between_the_jumps_of_an_atom_is_found():
    lifetime = mixture(
        (0.09, fixed(54.22)),
        (0.323, {"type": "exponential", "mean": 25.98}),
        (0.508, {"type": "uniform", "low": 109.36, "high": 110.14}),
        (0.079, {"type": "weibull", "shape": 265, "scale": 99.37}),
    )
    body = HIDDEN | {"lifetime": lifetime, "costs": {"unplanned": 1, "inspection": 0.0108, "downtime": 0.374}}
    ours, theirs = stress.brute_force(body, best(body), np.random.default_rng(0))
    assert ours <= theirs * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(14))
def test_random_optima_beat_a_scan_and_their_baselines(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    result = best(body)
    ours, theirs = stress.brute_force(body, result, rng)
    assert ours <= min(theirs, *(each["metrics"]["cost_rate"] for each in result["baselines"].values())) * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    lifetime = stress.distribution(rng, 100, may_never_end=seed % 4 != 3)
    interval = rng.uniform(5, 40)
    policy = {"age": None if seed % 4 == 3 else 6 * interval, "interval": interval if seed % 2 else None}
    body = (HIDDEN | {"test": {"specificity": rng.uniform(0.8, 1)}} if seed % 2 else EVIDENT) | {"lifetime": lifetime}
    drawn = call("replacement/simulate", {**body, "policy": policy, "runs": 40_000, "seed": seed})
    for name, value in metrics_of(body, **policy).items():
        assert drawn["metrics"][name] == pytest.approx(value, abs=4 * drawn["standard_errors"][name] + 1e-9)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("body", [EVIDENT, HIDDEN])
def test_the_time_unit_changes_nothing(body, unit):
    plain, scaled = (
        best(
            with_costs(body, downtime=body["costs"].get("downtime", 0) / each),
            lifetime={"type": "gamma", "shape": 6, "scale": 15 * each},
        )
        for each in (1, unit)
    )
    assert scaled["policy"]["age"] / unit == pytest.approx(plain["policy"]["age"], rel=1e-5)
    assert scaled["metrics"]["cost_rate"] * unit == pytest.approx(plain["metrics"]["cost_rate"], rel=1e-10)


def test_free_downtime_is_warned_of():
    free = best(with_costs(HIDDEN, downtime=0))
    assert free["policy"] == {"age": None, "interval": None}
    assert free["metrics"] == {"cost_rate": 0, "expected_cycle": None, "availability": 0, **NO_EVENTS}
    for result in (free, best(with_costs(HIDDEN, downtime=0), search={"interval": 20})):
        assert "downtime cost is zero" in result["warnings"][0]
    assert best(HIDDEN)["warnings"] == []


def test_a_search_out_of_time_says_so():
    assert not call("replacement/optimize", HIDDEN, seconds=0)["solver"]["converged"]


@pytest.mark.parametrize(
    ("verb", "body", "pointer"),
    [
        ("optimize", with_costs(EVIDENT, planned=0), "/costs/planned"),
        ("optimize", with_costs(HIDDEN, planned=0), "/costs/planned"),
        ("optimize", with_costs(HIDDEN, inspection=0), "/costs/inspection"),
        ("optimize", with_costs(EVIDENT, downtime=1), "/costs/downtime"),
        ("optimize", EVIDENT | {"test": {"specificity": 0.9}}, "/test/specificity"),
        ("optimize", EVIDENT | {"search": {"interval": 5}}, "/search/interval"),
        ("optimize", HIDDEN | {"lifetime": WEIBULL | {"lifetime_risk": 0.5}}, "/search/interval"),
        ("evaluate", EVIDENT | {"policy": {"age": 0}}, "/policy/age"),
        ("evaluate", EVIDENT | {"policy": {"interval": 5}}, "/policy/interval"),
        ("evaluate", HIDDEN | {"policy": {"age": 50}}, "/policy/interval"),
        ("evaluate", HIDDEN | {"policy": {"age": 50, "interval": 15}}, "/policy/age"),
        ("simulate", with_costs(EVIDENT, planned=None) | {"policy": {"age": 50}}, "/costs/planned"),
    ],
)
def test_bad_input_is_refused_by_field(verb, body, pointer):
    assert list(refusals(f"replacement/{verb}", body)) == [pointer]
