"""The value of knowing a subject's risk group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from engine.core.deadline import Deadline
from engine.core.schedule import Schedule
from engine.core.solution import Evaluated
from engine.distributions import Distribution
from engine.models.screening.evaluate import evaluate
from engine.models.screening.optimize import optimize
from engine.models.screening.problem import Goal, Metrics, Problem, is_maximised
from engine.search.constraints import Constraints


@dataclass(frozen=True)
class Group:
    weight: float
    shared: Evaluated[Schedule, Metrics]
    tailored: Evaluated[Schedule, Metrics]


@dataclass(frozen=True)
class Comparison:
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
) -> Comparison:
    """`groups` are the weights and onsets that the problem's onset mixes."""
    parts = len(groups) + 1
    whole = optimize(problem, goal, last_at_horizon, constraints, deadline.share(1.5 / (parts + 1), (0, parts)))
    compared, converged, benefit = [], whole.converged, 0.0
    for part, (weight, onset) in enumerate(groups, 1):
        own = replace(problem, onset=onset)
        best = optimize(own, goal, last_at_horizon, constraints, deadline.share(1 / (parts - part), (part, parts)))
        shared, tailored = (
            Evaluated(whole.policy, evaluate(own, whole.policy, deadline)),
            Evaluated(best.policy, best.metrics),
        )
        low, high = sorted((shared, tailored), key=lambda priced: priced.metrics.of(goal))
        compared.append(Group(weight, shared, high if is_maximised(goal) else low))
        worse, better = shared.metrics.of(goal), compared[-1].tailored.metrics.of(goal)
        above, below = (better, worse) if is_maximised(goal) else (worse, better)
        benefit += weight * (1.0 if above == below or not weight else above / below if below else float("inf"))
        converged &= best.converged
    population = Evaluated(whole.policy, whole.metrics)
    return Comparison(population, tuple(compared), benefit if benefit < float("inf") else None, converged, whole.method)
