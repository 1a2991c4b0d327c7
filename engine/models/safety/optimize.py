"""The cheapest intervals that meet a target, or the safest within a budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from engine.core import Deadline, Floats, Refusal, Solution
from engine.models.safety.branch_and_bound import Grid, branch_and_bound
from engine.models.safety.continuous import ContinuousSearch
from engine.models.safety.criteria import Goal, Pfd, Rate
from engine.models.safety.evaluate import evaluate
from engine.models.safety.problem import MAX_REPEATS, Metrics, Policy, Problem, Search

_SMALL_GRID = 200_000  # policies; a larger one gains by starting from the continuous optimum
_SHORTENING = 1.3  # from one try at a first policy to the next
_FAST_SHORTENING, _MANY_REPEATS = 4.0, 1_000  # once a try has so many tests
_SCAN_STEPS = 720  # for a continuous search in which a higher PFD is sought; it has many divisors
_GRACE_SECONDS = 2.0  # after the deadline, for the evaluations under way

_AT_SHORTEST = 'The test "{}" is at the shortest interval that is searched: check its cost and the target.'


def optimize(problem: Problem, search: Search, deadline: Deadline) -> Solution[Policy, Metrics]:
    """The best intervals, beside the baseline `unconstrained`. Refuses a target that cannot be met."""
    goal = Goal.of(problem, search, deadline.extended(_GRACE_SECONDS))
    shortest = max(problem.mission / MAX_REPEATS, search.min_interval)
    grid = None if search.step is None else _grid(search.step, shortest, search.max_interval)
    if grid is None:
        own = _Optimizer(goal, search, min(shortest, search.max_interval), search.max_interval, None, deadline)
    else:
        shortest, longest = grid.intervals(np.array([grid.first, grid.last])).tolist()
        own = _Optimizer(goal, search, shortest, longest, grid, deadline)
    found = own.solution(*(own.safest() if search.is_budget else own.cheapest()))
    if grid is None and own.shortest < own.longest:
        names = [name for name, interval in found.policy.intervals.items() if interval <= own.shortest * (1 + 1e-3)]
        found = replace(found, warnings=tuple(map(_AT_SHORTEST.format, names)))
    if search.is_budget and grid is None:  # without the budget, there is no shortest interval
        return search.target.finished(found, None)
    return search.target.finished(found, own.solution(own.all_at(own.shortest if search.is_budget else own.longest)))


def _grid(step: float, shortest: float, longest: float) -> Grid:
    first, last = max(math.ceil(shortest / step - 1e-9), 1), math.floor(longest / step + 1e-9)
    if last < first:
        raise Refusal(
            "/search/step", f"no multiple of this is from {shortest:.6g} to {longest:.6g}: write a smaller one"
        )
    return Grid(step, first, last, longest)


@dataclass(frozen=True, eq=False)
class _Optimizer:
    """Its searches return intervals, over the tests, and whether they converged."""

    goal: Goal
    search: Search
    shortest: float
    longest: float
    grid: Grid | None
    deadline: Deadline

    def all_at(self, interval: float) -> Floats:
        return np.full(len(self.goal.problem.tests), interval)

    def solution(self, intervals: Floats, converged: bool = True) -> Solution[Policy, Metrics]:
        policy, method = (
            Policy.of(self.goal.problem, intervals),
            "branch and bound" if self.grid else "multistart search",
        )
        metrics = evaluate(self.goal.problem, policy, self.deadline.extended(2 * _GRACE_SECONDS))
        return Solution(policy, metrics, method, converged)

    def cheapest(self) -> tuple[Floats, bool]:
        goal, grid = self.goal, self.grid
        if goal.is_met(self.all_at(self.longest)):
            return self.all_at(self.longest), True
        if goal.constraint.sign < 0 and not isinstance(goal.constraint, Rate):
            start, converged = self._cheapest_with_higher_pfd()
            return (start, converged) if grid else self._continuous(lambda search: search.cheapest(start))
        start = self._first_to_meet()
        if grid is None:
            return self._continuous(lambda search: search.cheapest(start))
        return self._exact(grid, start, lambda search: search.cheapest(start))

    def safest(self) -> tuple[Floats, bool]:
        start = self.all_at(self.longest)
        if not self.goal.is_met(start):
            raise self._unreachable(start, 'raise "max_interval"')
        if self.goal.spending.at(self.all_at(self.shortest)[None])[0] < self.goal.limit - self.goal.margin:
            return self.all_at(self.shortest), True
        if self.grid is not None:
            return self._exact(self.grid, start, ContinuousSearch.safest)
        found, converged = self._continuous(ContinuousSearch.safest)
        return found if self.goal.is_met(found) else start, converged

    def _continuous(self, run: Callable[[ContinuousSearch], Floats], share: float = 1.0) -> tuple[Floats, bool]:
        found = run(ContinuousSearch(self.goal, self.shortest, self.longest, self.deadline.share(share)))
        return found, not self.deadline.expired

    def _exact(self, grid: Grid, start: Floats, run: Callable[[ContinuousSearch], Floats]) -> tuple[Floats, bool]:
        if (grid.last - grid.first + 1) ** start.size > _SMALL_GRID:
            near, goal = self._continuous(run, 0.3)[0], self.goal
            corners = grid.rounded_down(near + grid.step * np.array(list(product((0, 1), repeat=start.size))))
            tried = np.vstack((start, corners, grid.rounded_down(np.outer([0.999, 0.99, 0.97, 0.9], near))))
            values = goal.constraint.at(tried)
            order = np.argsort(goal.objective.at(tried)).tolist()
            start = next(tried[index] for index in order if goal.is_met(tried[index], values[index]))
        return branch_and_bound(self.goal, grid, start, self.deadline)

    def _first_to_meet(self) -> Floats:
        """Shortens intervals that are in the proportions of the square-root rule, until they meet the target."""
        goal = self.goal
        influence = np.ones(goal.influence.size) if isinstance(goal.constraint, Rate) else goal.influence
        frequencies = np.sqrt(influence / goal.spending.weights)
        frequencies *= 1 / self.longest / (frequencies.max() or 1.0)
        intervals = self.all_at(self.longest)
        while ((intervals > self.shortest) & (frequencies > 0)).any() and not self.deadline.expired:
            frequencies *= _FAST_SHORTENING if goal.problem.mission / intervals.min() > _MANY_REPEATS else _SHORTENING
            intervals = (1 / frequencies.clip(1e-300)).clip(self.shortest, self.longest)
            intervals = intervals if self.grid is None else self.grid.rounded_down(intervals)
            if goal.is_met(intervals, float(goal.constraint.at(intervals[None])[0])):
                return intervals
        if goal.is_met(self.all_at(self.shortest)):
            return self.all_at(self.shortest)
        cure = (
            f"raise a coverage or add a channel: that value is with every interval at {self.shortest:.6g}, the shortest"
        )
        raise self._unreachable(self.all_at(self.shortest), "" if isinstance(goal.constraint, Rate) else cure)

    def _cheapest_with_higher_pfd(self) -> tuple[Floats, bool]:
        """Shorter intervals can give a higher PFD than the longest, where they make tests coincide."""
        goal = self.goal
        grid = self.grid or _grid(self.longest / _SCAN_STEPS, self.shortest, self.longest)
        highest, is_proven = self.all_at(self.longest), True
        if isinstance(goal.constraint, Pfd):
            unlimited = replace(goal, target=None, objective=goal.constraint, limit=0.0)
            highest, is_proven = branch_and_bound(unlimited, grid, highest, self.deadline.share(0.5))
        if not goal.is_met(highest):
            raise self._unreachable(highest, 'raise "max_interval"', is_proven)
        return branch_and_bound(goal, grid, highest, self.deadline)

    def _unreachable(self, nearest: Floats, cure: str, is_proven: bool = True) -> Refusal:
        target = self.search.target
        return target.unreachable(target.value(self.solution(nearest).metrics), cure, is_proven)
