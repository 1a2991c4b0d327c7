"""The cohorts whose figures the models' pages give."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cohorts.comparison import WEEKS_IN_YEAR, compare
from benchmarks.cohorts.examples import COHORTS
from benchmarks.stress.__main__ import problems


@pytest.mark.parametrize("model", COHORTS)
def test_a_cohort_is_compared(model):
    rng = np.random.default_rng(0)
    found = compare(COHORTS[model](rng, 40), rng)
    assert found.saved[0] == pytest.approx(1 - found.visits[0] / found.fixed_visits[0])
    assert found.saved[1] > 0


def test_a_rule_that_is_a_fixed_interval_saves_nothing():
    rng = np.random.default_rng(0)
    cohort = replace(COHORTS["surveillance"](rng, 600), years_to_next=lambda history: 104.5 / WEEKS_IN_YEAR)
    found = compare(cohort, rng)
    assert found.interval[0] == pytest.approx(104, abs=3 * found.interval[1])
    assert abs(found.saved[0]) < 3 * found.saved[1] < 0.3


def test_the_stress_run_keeps_its_seeds_for_the_earlier_models():
    drawn = problems(range(80_000, 80_010), [])
    assert drawn[:3] == [("release", 80_000), ("hidden-failure", 80_001), ("screening", 80_002)]
    assert {"surveillance", "trend"} <= {model for model, _ in drawn[10:]}
