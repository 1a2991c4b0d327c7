import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.stress import damage as stress
from tests.calls import ROOT, assert_known_answer, call, known_answers, refusals
from workers.operations.table import OPERATIONS

BODY = {"increment": {"type": "exponential", "mean": 1}, "threshold": 10, "costs": {"planned": 1, "unplanned": 10}}
COUNTS = np.arange(1, 5_000)


def mixture(*parts):
    return {"type": "mixture", "components": [{"weight": weight, "distribution": part} for weight, part in parts]}


def fixed(value):
    return {"type": "fixed", "value": value}


def evaluated(limits, **changes):
    return call("damage/evaluate", BODY | changes | {"policy": {"limits": limits}})


def metrics_of(limits, **changes):
    return evaluated(limits, **changes)["metrics"]


@pytest.mark.parametrize("case", known_answers("damage"))
def test_known_answers(case):
    assert_known_answer(case)


def test_the_example_file_is_the_documented_example():
    example = json.loads((ROOT / "examples/damage.json").read_text())
    assert example == OPERATIONS["damage/optimize"].example


def test_exponential_damage_has_a_closed_form():
    cycle, failure = 8.3, math.exp(-2.7)
    cost = 1 + 9 * failure
    wanted = {
        "cost_rate": cost / cycle,
        "cycle_cost_rate": cost * -math.expm1(-7.3) / 7.3,
        "expected_cycle": cycle,
        "failure_probability": failure,
    }
    assert metrics_of([7.3]) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("unplanned", [1.5, 10, 1e9])
def test_the_best_limit_for_exponential_damage(unplanned):
    body = BODY | {"threshold": 30, "costs": {"planned": 1, "unplanned": unplanned}}
    limit = optimize.brentq(lambda x: (unplanned - 1) * x * math.exp(x - 30) - 1, 0, 30)
    assert call("damage/optimize", body)["policy"]["limits"] == pytest.approx([limit], rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "limit", "error"), [(0.1, 2, 3e-5), (0.5, 4, 1e-6), (400, 3600, 1e-8), (1e6, 9e6, 1e-8)]
)
def test_gamma_damage_matches_its_renewal_function(shape, limit, error):
    increment = {"type": "gamma", "shape": shape, "scale": 1}
    metrics = metrics_of([limit], increment=increment, threshold=1.2 * limit, test={"specificity": 0.99})
    assert metrics["expected_cycle"] == pytest.approx(
        1 + 0.99**COUNTS @ stats.gamma.cdf(limit, shape * COUNTS), rel=error
    )


def test_fixed_increments_reach_a_level_without_passing_it():
    assert metrics_of([0.3], increment=fixed(0.1), threshold=0.3)["expected_cycle"] == 4
    result = call("damage/optimize", BODY | {"increment": fixed(0.1), "threshold": 1})
    assert result["metrics"] == {
        "cost_rate": 0.1,
        "cycle_cost_rate": 0.1,
        "expected_cycle": 10,
        "failure_probability": 0,
    }


def test_an_atom_beside_a_singular_density_is_not_moved_across_the_limit():
    wanted = 1.0
    for steps in range(6):
        smooth = np.arange(200)
        below = np.where(smooth > 0, stats.gamma.cdf(5 - steps, 0.3 * np.maximum(smooth, 1)), steps > 0)
        wanted += stats.binom.pmf(steps, steps + smooth, 0.8) @ below
    increment = mixture((0.8, fixed(1)), (0.2, {"type": "gamma", "shape": 0.3, "scale": 1}))
    assert metrics_of([5], increment=increment, threshold=7)["expected_cycle"] == pytest.approx(wanted, rel=1e-6)


def test_a_jump_in_specificity_acts_as_a_limit():
    test = {"specificity": {"levels": [math.tau, math.tau], "values": [1, 0]}}
    assert metrics_of([10], test=test) == pytest.approx(metrics_of([math.tau]), rel=1e-5)


def test_a_limit_of_zero_replaces_at_a_fixed_age():
    metrics = metrics_of([10] * 7 + [0])
    assert metrics["failure_probability"] == pytest.approx(stats.gamma.sf(10, 8), rel=1e-6)
    assert metrics == metrics_of([99] * 7 + [-1])


def test_cheap_failures_are_waited_for():
    result = call("damage/optimize", BODY | {"costs": {"planned": 2, "unplanned": 1}})
    assert result["policy"] == {"limits": [10]}
    assert result["metrics"]["cost_rate"] == pytest.approx(1 / 11, rel=1e-6)


def test_what_the_grid_cannot_resolve_is_warned_of():
    needles = mixture(*((0.5, {"type": "normal", "mean": mean, "sd": 1e-7}) for mean in (1, 2)))
    assert "narrower" in evaluated([8], increment=needles)["warnings"][0]
    assert "near 0" in evaluated([1e-4], increment={"type": "gamma", "shape": 0.05, "scale": 10})["warnings"][0]
    assert evaluated([8])["warnings"] == []


@pytest.mark.parametrize("seed", range(6))
def test_random_optima_beat_a_search_and_their_baselines(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    result = call("damage/optimize", body)
    ours, theirs = stress.brute_force(body, result, rng)
    baselines = [each["metrics"][body["search"]["objective"]] for each in result["baselines"].values()]
    assert result["solver"]["converged"]
    assert ours <= min(theirs, *baselines) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    body = {key: value for key, value in stress.draw(rng).items() if key != "search"}
    if seed < 2:
        atoms = [(0.1, fixed(2 ** (step / 7.3) if seed else step / 4)) for step in range(1, 11)]
        body |= {"increment": mixture(*atoms), "threshold": 20, "test": {"specificity": 0.99}}
    body["policy"] = {"limits": (body["threshold"] * rng.uniform(0.85, 1.05, 20)).tolist()}
    body["costs"] = BODY["costs"]
    drawn = call("damage/simulate", {**body, "runs": 10_000, "seed": seed})
    unseen = 1e-3 if drawn["warnings"] else 1e-9
    for name, value in call("damage/evaluate", body)["metrics"].items():
        assert drawn["metrics"][name] == pytest.approx(value, abs=4 * drawn["standard_errors"][name] + unseen)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("objective", ["cost_rate", "cycle_cost_rate"])
def test_the_unit_of_damage_changes_nothing(objective, unit):
    plain, scaled = (
        call(
            "damage/optimize",
            BODY
            | {"increment": {"type": "weibull", "shape": 1.5, "scale": each}, "threshold": 10 * each}
            | {"search": {"objective": objective}},
        )
        for each in (1, unit)
    )
    assert np.divide(scaled["policy"]["limits"], unit) == pytest.approx(plain["policy"]["limits"], rel=1e-8)
    assert scaled["metrics"] == pytest.approx(plain["metrics"], rel=1e-8)


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"threshold": 0}, "/threshold"),
        ({"threshold": 1e9}, "/increment"),
        ({"increment": BODY["increment"] | {"lifetime_risk": 0.5}}, "/increment/lifetime_risk"),
        ({"test": {"specificity": 95}}, "/test/specificity"),
        ({"test": {"specificity": {"levels": [2, 1], "values": [1, 0.9]}}}, "/test/specificity/levels/1"),
        ({"test": {"specificity": {"levels": [1, 2], "values": [0.01, 0.1]}}}, "/test/specificity/values/1"),
        ({"test": {"specificity": {"levels": [1, 2], "values": [1]}}}, "/test/specificity/values"),
    ],
)
def test_bad_input_is_refused_by_field(change, pointer):
    assert list(refusals("damage/optimize", BODY | change)) == [pointer]
