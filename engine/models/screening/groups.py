"""The value of knowing a subject's risk group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from engine.core import Deadline, Evaluated, Schedule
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
) -> GroupComparison:
    """The best shared schedule beside each group's own. `groups` are the weights and components of the onset."""
    parts = len(groups) + 1
    share = deadline.share(_POPULATION_TIME / (parts + 1), (0, parts))
    whole = optimize(problem, goal, last_at_horizon, constraints, share)
    compared, converged, benefit = [], whole.converged, 0.0
    for part, (weight, onset) in enumerate(groups, 1):
        own = replace(problem, onset=onset)
        best = optimize(own, goal, last_at_horizon, constraints, deadline.share(1 / (parts - part), (part, parts)))
        shared = Evaluated(whole.policy, evaluate(own, whole.policy, deadline))
        low, high = sorted((shared, Evaluated(best.policy, best.metrics)), key=lambda each: each.metrics.of(goal))
        compared.append(Group(weight, shared, high if is_maximised(goal) else low))
        worse, better = shared.metrics.of(goal), compared[-1].tailored.metrics.of(goal)
        above, below = (better, worse) if is_maximised(goal) else (worse, better)
        benefit += weight * (1.0 if above == below or not weight else above / below if below else inf)
        converged &= best.converged
    population = Evaluated(whole.policy, whole.metrics)
    return GroupComparison(population, tuple(compared), benefit if benefit < inf else None, converged, whole.method)
