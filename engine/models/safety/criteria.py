"""The objective and the target, as bounds over ranges of intervals. Lower is better for both."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Deadline, Floats, Target
from engine.models.safety import segments
from engine.models.safety.evaluate import evaluate
from engine.models.safety.pfd import RELATIVE_ERROR, mean_pfd
from engine.models.safety.problem import RATE_METRICS, SIL_LIMITS, Policy, Problem, Search
from engine.models.safety.simplified import simplified_pfd

_FREE_TEST = 1e-10  # of the cheapest other's cost: of policies that cost the same, the one with fewer tests wins
_CUTS_AT_ONCE = 100_000


class Criterion(ABC):
    """A metric times `sign`. Intervals are [policy, test], and results run over the policies."""

    sign: int

    @abstractmethod
    def bound(self, shortest: Floats, longest: Floats) -> Floats:
        """A value that no policy with intervals in these ranges is below. For a single policy, it is its own."""

    def at(self, intervals: Floats) -> Floats:
        """The value of each policy."""
        return self.bound(intervals, intervals)


@dataclass(frozen=True, eq=False)
class Rate(Criterion):
    """Σ weight/interval."""

    weights: Floats
    sign: int = 1

    def bound(self, shortest: Floats, longest: Floats) -> Floats:
        values: Floats = self.sign * (self.weights / (longest if self.sign > 0 else shortest)).sum(axis=1)
        return values


@dataclass(frozen=True, eq=False)
class Pfd(Criterion):
    problem: Problem
    deadline: Deadline
    sign: int = 1

    def bound(self, shortest: Floats, longest: Floats) -> Floats:
        mission, (reached, made) = self.problem.mission, (shortest, longest)[:: self.sign]
        cuts = np.add(*segments.count_cuts(mission, reached, made)).sum(axis=1) + 1
        ends = 1 + np.flatnonzero(np.diff(cuts.cumsum() // _CUTS_AT_ONCE))
        parts = zip(np.split(reached, ends), np.split(made, ends), strict=True)
        pfds = [mean_pfd(self.problem, segments.periodic(mission, *each), self.deadline)[0] for each in parts]
        values: Floats = self.sign * np.concatenate(pfds)
        return values


@dataclass(frozen=True, eq=False)
class SimplifiedPfd(Criterion):
    problem: Problem
    sign: int = 1

    def bound(self, shortest: Floats, longest: Floats) -> Floats:
        intervals, mission = shortest if self.sign > 0 else longest, self.problem.mission
        parts = [simplified_pfd(each, mission, intervals) for each in self.problem.subsystems]
        values: Floats = self.sign * np.sum(parts, axis=0)
        return values


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise `objective`, with `constraint` at most `limit`."""

    problem: Problem
    target: Target | None
    objective: Criterion
    constraint: Criterion
    limit: float
    judged: Problem  # the subsystems whose failures count

    @classmethod
    def of(cls, problem: Problem, search: Search, deadline: Deadline) -> "Goal":
        """The search's target, and the least cost; or the lowest PFD, if the target is a budget."""
        target, judged = search.target, problem
        *path, metric = target.metric.split(".")
        if path:
            judged = replace(problem, subsystems=(problem.subsystems[int(path[1])],))
        constraint: Criterion
        limit = target.sign * target.limit
        if metric in RATE_METRICS:
            constraint = Rate(
                np.array(problem.costs if metric == "cost_rate" else [1.0] * len(problem.tests)), target.sign
            )
        elif metric == "simplified_pfd":
            constraint = SimplifiedPfd(judged, target.sign)
        elif metric == "pfd":
            constraint = Pfd(judged, deadline, target.sign)
        else:
            constraint, limit = Pfd(judged, deadline, -target.sign), -target.sign * _as_pfd(target)
        objective = (
            Pfd(problem, deadline) if search.is_budget else Rate(positive(problem.costs or [1.0] * len(problem.tests)))
        )
        return cls(problem, target, objective, constraint, limit, judged)

    @property
    def margin(self) -> float:
        """How far `constraint` and `evaluate` can differ near the limit."""
        return abs(self.limit) * (RELATIVE_ERROR if isinstance(self.constraint, Pfd) else 1e-14)

    @property
    def spending(self) -> Rate:
        """The rate that is minimised, or else the one that is limited."""
        rate = self.objective if isinstance(self.objective, Rate) else self.constraint
        return Rate(positive(rate.weights) if isinstance(rate, Rate) else np.ones(len(self.problem.tests)))

    def is_met(self, intervals: Floats, value: float | None = None) -> bool:
        """Whether one policy meets the target: by its constraint's `value`, or in doubt by `evaluate`."""
        if self.target is None:
            return True
        if value is not None and abs(value - self.limit) > self.margin:
            return value < self.limit
        return self.target.is_met(evaluate(self.problem, Policy.of(self.problem, intervals)))

    @cached_property
    def influence(self) -> Floats:
        """For each test, roughly the rate of the failures that it is the least thorough test to reveal."""
        influence = np.zeros(len(self.problem.tests))
        for each in self.judged.subsystems:
            coverage = np.array(each.coverage)
            below = np.where(coverage < coverage[:, None], coverage, 0.0).max(axis=1)
            others_down = min(each.rate * self.problem.mission / 10, 1.0) ** min(each.failures_to_defeat - 1, 3)
            influence += (coverage - below) * each.rate * (each.common_cause + others_down)
        return influence / (influence.max() or 1.0)


def positive(weights: Floats | tuple[float, ...] | list[float]) -> Floats:
    """The weights, with a small one in place of each 0."""
    given = np.array(weights)
    return np.where(given > 0, given, _FREE_TEST * given[given > 0].min() if given.any() else 1.0)


def _as_pfd(target: Target) -> float:
    """The PFD at which a target on the SIL or on the risk reduction factor starts to hold."""
    if target.metric == "risk_reduction_factor":
        return 1 / max(target.limit, 1e-300)
    level = math.ceil(target.limit) if target.sign < 0 else math.floor(target.limit) + 1
    return 2.0 if level < 1 else SIL_LIMITS[level - 1] if level <= len(SIL_LIMITS) else -1.0
