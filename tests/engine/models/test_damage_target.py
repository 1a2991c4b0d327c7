"""`search.target` in `damage`."""

import math

import numpy as np
import pytest

from benchmarks.stress.damage import brute_force
from tests.calls import call
from tests.engine.models.targeted import best_reachable, meeting, with_target

# With exponential increments of mean 1, a limit x gives a cycle of 1 + x and fails with probability exp(x − 6).
MEMORYLESS = {"increment": {"type": "exponential", "mean": 1}, "threshold": 6, "costs": {"planned": 1, "unplanned": 9}}
BY_CYCLE = MEMORYLESS | {"search": {"objective": "cycle_cost_rate"}}


@pytest.mark.parametrize(
    ("metric", "limit", "level"),
    [
        ("failure_probability", {"at_most": 0.01}, 6 + math.log(0.01)),
        ("failure_probability", {"at_least": 0.5}, 6 + math.log(0.5)),
        ("expected_cycle", {"at_least": 5.5}, 4.5),
        ("expected_cycle", {"at_most": 2}, 1),
    ],
)
def test_the_limit_is_that_of_the_closed_form(metric, limit, level):
    result = meeting("damage", with_target(MEMORYLESS, metric, **limit))
    assert result["policy"]["limits"] == pytest.approx([level], rel=1e-5)
    assert result["baselines"]["unconstrained"]["metrics"]["cost_rate"] < result["metrics"]["cost_rate"]
    age = result["baselines"]["fixed_age"]["metrics"][metric]
    assert limit.get("at_least", age) <= age <= limit.get("at_most", age)


def test_limits_that_rise_with_age_beat_any_that_a_search_finds():
    asked = with_target(BY_CYCLE | {"threshold": 3}, "expected_cycle", at_least=3.2)
    own, rival = brute_force(asked, meeting("damage", asked), np.random.default_rng(0))
    assert own <= rival * (1 + 1e-5) < math.inf


def test_a_limit_on_one_rate_trades_it_for_the_other():
    by_cycle, long_run = (call("damage/optimize", each)["metrics"] for each in (BY_CYCLE, MEMORYLESS))
    middle = (by_cycle["cost_rate"] + long_run["cost_rate"]) / 2
    found = meeting("damage", with_target(BY_CYCLE, "cost_rate", at_most=middle))["metrics"]["cycle_cost_rate"]
    assert by_cycle["cycle_cost_rate"] < found < (by_cycle["cycle_cost_rate"] + long_run["cycle_cost_rate"]) / 2
    back = meeting("damage", with_target(MEMORYLESS, "cycle_cost_rate", at_most=found))
    assert back["metrics"]["cost_rate"] == pytest.approx(middle, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_the_unit_of_damage_changes_nothing(unit):
    scaled = MEMORYLESS | {"increment": {"type": "exponential", "mean": unit}, "threshold": 6 * unit}
    limits = meeting("damage", with_target(scaled, "expected_cycle", at_least=5.5))["policy"]["limits"]
    assert limits == pytest.approx([4.5 * unit], rel=1e-5)


@pytest.mark.parametrize(
    ("metric", "side", "best"), [("failure_probability", "at_most", math.exp(-6)), ("expected_cycle", "at_least", 7)]
)
def test_the_best_value_of_a_refusal_can_be_met(metric, side, best):
    named = best_reachable("damage", with_target(MEMORYLESS, metric, **{side: 0 if side == "at_most" else 99}))
    assert named == pytest.approx(best, rel=1e-5)
    meeting("damage", with_target(MEMORYLESS, metric, **{side: named}))


def test_a_fixed_increment_gives_whole_periods_and_a_target_overrides_the_costs():
    fixed = MEMORYLESS | {"increment": {"type": "fixed", "value": 0.25}, "costs": {"planned": 1, "unplanned": 1}}
    result = meeting("damage", with_target(fixed, "expected_cycle", at_most=17.5))
    assert (result["metrics"]["expected_cycle"], result["warnings"]) == (17, [])
