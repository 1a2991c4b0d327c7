"""The search against every schedule that it could have chosen."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from engine.core import Deadline
from engine.distributions import Weibull
from engine.models.hidden_failure import Costs, Problem, objective_and_window
from engine.models.hidden_failure.objective import FiniteHorizonCost
from engine.search import Constraints, tuning
from engine.search.best import best_times
from engine.search.periodic import periodic_schedules
from engine.search.state import SearchState

HORIZON = 60


def problem(seed):
    rng = np.random.default_rng(seed)
    lifetime = Weibull(rng.uniform(0.8, 4), rng.uniform(20, 80))
    return Problem(lifetime, Costs(1, rng.uniform(0.1, 1.5)), rng.choice([1, 0.8]), horizon=HORIZON)


def search(seed, **constraints):
    return SearchState.of(*objective_and_window(problem(seed)), Constraints(**constraints), Deadline())


def lowest(state, schedules):
    return min(state.evaluate(np.array(times, dtype=float)).value for times in schedules)


@pytest.mark.parametrize("seed", range(6))
def test_no_choice_among_listed_times_is_better(seed):
    allowed = np.sort(np.random.default_rng(seed).uniform(0, HORIZON, 10))
    state = search(seed, allowed_times=allowed)
    times = best_times(state, baseline=False).times
    assert set(times[:-1]) <= set(allowed)
    every = (chosen for count in range(11) for chosen in combinations(allowed, count))
    assert state.objective.value(times) == pytest.approx(lowest(state, every), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_steps_and_the_list_of_them_are_one_search(seed):
    on_steps = best_times(search(seed, step=1.5), baseline=False).times
    listed = best_times(search(seed, allowed_times=np.arange(0, HORIZON, 1.5)), baseline=False).times
    assert listed == pytest.approx(on_steps)


@pytest.mark.parametrize("breadth", ["UNIMODAL", "MULTIMODAL", "QUICK"])
@pytest.mark.parametrize("seed", range(4))
def test_no_first_day_and_whole_gap_is_better(seed, breadth):
    state = replace(search(seed, step=1, until_horizon=True), breadth=getattr(tuning, breadth))
    best = next(periodic_schedules(state, best_times(search(seed), baseline=False).times[:-1]))
    every = (range(first, HORIZON, gap) for first in range(HORIZON + 1) for gap in range(1, HORIZON))
    assert best.value == pytest.approx(lowest(state, every), rel=1e-9)


class WithoutDerivatives(FiniteHorizonCost):
    has_hessian = False

    def derivatives(self, times):
        return None


@pytest.mark.parametrize("constraints", [{}, {"count": 6, "max_gap": 12}, {"periodic": True}], ids=str)
def test_an_objective_needs_no_derivatives(constraints):
    exact = search(1, **constraints)
    plain = replace(exact, objective=WithoutDerivatives(problem(1), HORIZON, 1))
    assert best_times(plain).times == pytest.approx(best_times(exact).times, rel=1e-4)
