"""`search.target` in `release`."""

import math

import numpy as np
import pytest

from benchmarks.stress.release import brute_force, draw_target
from tests.calls import refusals
from tests.engine.models.targeted import best_reachable, meeting, with_target
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["release/optimize"].example  # 12 faults, each found at a rate of 0.2


def with_costs(**costs):
    return EXAMPLE | {"costs": EXAMPLE["costs"] | costs}


@pytest.mark.parametrize(
    ("problem", "metric", "limit", "remaining"),
    [
        (EXAMPLE, "expected_remaining", {"at_most": 0.5}, 0.5),
        (EXAMPLE, "expected_found", {"at_most": 5}, 7),
        (EXAMPLE, "expected_remaining", {"at_most": 5}, 2000 / 5500 / 0.2),
        (with_costs(testing=0), "expected_found", {"at_most": 5}, 7),
        (with_costs(fix_in_field=0), "expected_found", {"at_least": 11}, 1),
    ],
)
def test_the_time_is_that_of_the_closed_form(problem, metric, limit, remaining):
    result = meeting("release", with_target(problem, metric, **limit))
    assert result["policy"]["time"] == pytest.approx(math.log(12 / remaining) / 0.2, rel=1e-9)
    assert not result["warnings"]


@pytest.mark.parametrize("seed", range(10))
def test_no_time_that_meets_the_target_gains_more(seed):
    asked = draw_target(rng := np.random.default_rng(seed))
    own, rival = brute_force(asked, meeting("release", asked), rng)
    assert own <= rival + 1e-8 * abs(own)


def test_what_cannot_be_met_is_refused():
    best = best_reachable("release", with_target(EXAMPLE, "expected_gain", at_least=1e6))
    assert meeting("release", with_target(EXAMPLE, "expected_gain", at_least=best))["policy"]["time"] == pytest.approx(
        9.435, abs=1e-3
    )
    assert list(refusals("release/optimize", with_target(EXAMPLE, "expected_remaining", at_most=0))) == [
        "/search/target"
    ]
    past_the_last = with_target(EXAMPLE, "expected_time_to_find[12]", at_most=9)
    assert list(refusals("release/optimize", past_the_last)) == ["/search/target/metric"]
