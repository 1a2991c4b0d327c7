"""The value of knowing a subject's risk group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from engine.core import Deadline, Evaluated, Schedule, Target
from engine.distributions import Distribution
from engine.models.screening.evaluate import evaluate
from engine.models.screening.optimize import optimize
from engine.models.screening.problem import Goal, Metrics, Problem, is_maximised
from engine.search import Constraints

_POPULATION_TIME = 1.5  # the shared search gets this many shares of the time, since every comparison rests on it


@dataclass(frozen=True)
class Group:
    weight: float
    shared: Evaluated[Schedule, Metrics]
    tailored: Evaluated[Schedule, Metrics]


@dataclass(frozen=True)
class GroupComparison:
    population: Evaluated[Schedule, Metrics]
    groups: tuple[Group, ...]
    benefit: float | None  # None when a group's ratio is infinite
    converged: bool
    method: str


def compare_groups(
    problem: Problem,
    groups: Sequence[tuple[float, Distribution]],
    goal: Goal,
    last_at_horizon: bool,
    constraints: Constraints,
    deadline: Deadline,
    target: Target | None = None,
) -> GroupComparison:
    """The best shared schedule beside each group's own. `groups` are the weights and components of the onset.

    A target holds for the whole population under the shared schedule, and for each group under its own.
    """
    parts = len(groups) + 1
    share = deadline.share(_POPULATION_TIME / (parts + 1), (0, parts))
    whole = optimize(problem, goal, last_at_horizon, constraints, share, target)
    compared, converged, benefit = [], whole.converged, 0.0
    for part, (weight, onset) in enumerate(groups, 1):
        own = replace(problem, onset=onset)
        share = deadline.share(1 / (parts - part), (part, parts))
        best = optimize(own, goal, last_at_horizon, constraints, share, target)
        shared = Evaluated(whole.policy, evaluate(own, whole.policy, deadline))
        allowed = [
            each
            for each in (shared, Evaluated(best.policy, best.metrics))
            if target is None or target.is_met(each.metrics)
        ]
        tailored = sorted(allowed, key=lambda each: each.metrics.of(goal))[-1 if is_maximised(goal) else 0]
        compared.append(Group(weight, shared, tailored))
        worse, better = shared.metrics.of(goal), compared[-1].tailored.metrics.of(goal)
        above, below = (better, worse) if is_maximised(goal) else (worse, better)
        benefit += weight * (1.0 if above == below or not weight else above / below if below else inf)
        converged &= best.converged
    population = Evaluated(whole.policy, whole.metrics)
    return GroupComparison(population, tuple(compared), benefit if benefit < inf else None, converged, whole.method)
