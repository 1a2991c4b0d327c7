"""The best policy under one constraint, by Lagrangian relaxation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from engine.core import Deadline, Floats
from engine.models.condition.constraint import Constraint, value_at
from engine.models.condition.evaluate import IntervalTables
from engine.models.condition.policy_iteration import TIE, ActionSet, IterationResult, policy_iteration
from engine.models.condition.problem import DecisionRule, Metrics

_DUALITY_GAP = 1e-8  # a value this near the dual bound is the optimum
_MIN_PROBABILITY = 1e-9  # of a randomised decision
_MAX_SPLITS = 3  # the depth of the branching on sets of grades; each level doubles the work
_MAX_MULTIPLIERS = 200  # each cuts off a policy for good, so only rounding could need so many


@dataclass(frozen=True, eq=False)
class ConstrainedOptimum:
    """Where no policy meets the constraint, the one that comes nearest."""

    rule: DecisionRule
    metrics: Metrics
    value: float  # per period, at the prices asked for
    bound: float | None = None  # nothing within the constraint has a lower value; None when the search was cut short
    relaxed: IterationResult | None = None  # the optimum at the last multiplier, whose relative values bound others

    @classmethod
    def of(cls, found: IterationResult) -> "ConstrainedOptimum":
        """An optimum that no constraint binds."""
        value = value_at(found.metrics, found.prices)
        return cls(found.rule, found.metrics, value, value if found.converged else None, found)

    @property
    def converged(self) -> bool:
        return self.bound is not None and self.value <= self.bound + _DUALITY_GAP * abs(self.bound)


def constrained_optimum(
    tables: IntervalTables,
    actions: ActionSet,
    free: IterationResult,
    constraint: Constraint,
    deadline: Deadline,
    splits: int = 0,
) -> ConstrainedOptimum:
    """The best policy found within the constraint, with a lower bound. `free` is the optimum without it."""
    if constraint.is_met(free.metrics):
        return ConstrainedOptimum.of(free)

    def solve(prices: Floats, near: IterationResult) -> IterationResult:
        return policy_iteration(tables, replace(actions, prices=prices), deadline, near.rule)

    if constraint.is_on_interval and constraint.sign > 0:
        extreme = policy_iteration(tables, replace(actions, interval=1), deadline)
    else:
        extreme = solve(constraint.prices, free)
    if not constraint.is_met(extreme.metrics):
        return ConstrainedOptimum.of(extreme)
    outside, inside, bound = _tied_pair(solve, actions.prices, free, extreme, constraint, deadline)
    best = replace(
        _randomise(tables, actions.prices, outside, inside, constraint, deadline), bound=bound, relaxed=inside
    )
    if deadline.expired and not best.converged:
        return replace(best, bound=None)
    if best.converged or splits == _MAX_SPLITS:
        return best
    # The two policies keep a unit in disjoint sets of grades, so randomising cannot mix them. Bar each set in turn.
    for narrower in narrower_actions(tables, actions, (outside.rule, inside.rule)):
        if not deadline.expired:
            start = policy_iteration(tables, narrower, deadline)
            candidate = constrained_optimum(tables, narrower, start, constraint, deadline, splits + 1)
            if constraint.is_met(candidate.metrics) and candidate.value < best.value:
                best = replace(candidate, bound=bound, relaxed=inside)
    return best


def _tied_pair(
    solve: Callable[[Floats, IterationResult], IterationResult],
    prices: Floats,
    outside: IterationResult,
    inside: IterationResult,
    constraint: Constraint,
    deadline: Deadline,
) -> tuple[IterationResult, IterationResult, float | None]:
    """Two policies, one on each side of the limit, that are both optimal at one multiplier; and the dual bound."""

    def lagrangian(policy: IterationResult, multiplier: float) -> float:
        return value_at(policy.metrics, prices) + multiplier * constraint.overshoot(policy.metrics)

    for _ in range(_MAX_MULTIPLIERS):
        span = constraint.overshoot(outside.metrics) - constraint.overshoot(inside.metrics)
        multiplier = max(lagrangian(inside, 0.0) - lagrangian(outside, 0.0), 0.0) / span
        relaxed, sizes = (
            prices + multiplier * constraint.prices,
            np.abs(prices) + multiplier * np.abs(constraint.prices),
        )
        relaxed[np.abs(relaxed) <= TIE * sizes] = 0.0  # a target on the cost itself cancels it
        rounding = 10 * TIE * value_at(inside.metrics, sizes)
        found = [solve(relaxed, outside)]
        dual = lagrangian(found[0], multiplier)
        done = deadline.expired or dual >= lagrangian(outside, multiplier) - rounding
        if done:  # both must be best at this multiplier in every state, also those that only the other visits
            found.append(solve(relaxed, inside))
        for optimum in found:
            outside, inside = (outside, optimum) if constraint.is_met(optimum.metrics) else (optimum, inside)
        if done:
            return outside, inside, dual + rounding if found[0].converged else None
    return outside, inside, None


def _randomise(
    tables: IntervalTables,
    prices: Floats,
    outside: IterationResult,
    inside: IterationResult,
    constraint: Constraint,
    deadline: Deadline,
) -> ConstrainedOptimum:
    """Switches from one policy to the other state by state, and randomises in the state that crosses the limit."""
    old, new = outside.rule, inside.rule
    differing = np.flatnonzero((old.restore != new.restore) | (old.interval != new.interval))
    feasible = [ConstrainedOptimum(new, inside.metrics, value_at(inside.metrics, prices))]

    @cache
    def excess(switched: int, share: float = 0.0) -> float:
        if deadline.expired:
            return 0.0
        probability = np.zeros(len(old.state))
        probability[differing[:switched]] = 1.0
        probability[differing[switched : switched + 1]] = share
        used = np.column_stack((probability < 1, probability > 0))
        rule = DecisionRule(
            used.nonzero()[0],
            np.column_stack((old.restore, new.restore))[used],
            np.column_stack((old.interval, new.interval))[used],
            np.column_stack((1 - probability, probability))[used],
        )
        metrics, margin = tables.embedded_chain(rule).metrics, constraint.margin if share else 0.0
        found = constraint.excess(metrics) + margin
        if found <= margin / 2:
            feasible.append(ConstrainedOptimum(rule, metrics, value_at(metrics, prices)))
        return 0.0 if abs(found) <= margin / 2 else found

    too_few, enough = 0, len(differing)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if excess(middle) > 0 else (too_few, middle)
    low, high = _MIN_PROBABILITY, 1 - _MIN_PROBABILITY
    if excess(too_few, low) > 0 > excess(too_few, high):
        brentq(lambda share: excess(too_few, share), low, high, xtol=1e-20, disp=False)
    # On a tie, prefer the policy that does not randomise.
    return min(feasible, key=lambda each: each.value + TIE * abs(each.value) * (len(each.rule.state) - len(old.state)))


def narrower_actions(tables: IntervalTables, actions: ActionSet, rules: Sequence[DecisionRule]) -> Iterator[ActionSet]:
    """For each rule, the actions with the grades in which it keeps a unit barred wherever another can be restored."""
    for rule in rules:
        kept_in = rule.restore[np.isin(rule.state, tables.embedded_chain(rule).recurrent_states())]
        narrower = np.where(np.isin(np.arange(tables.problem.failed), kept_in), np.inf, actions.repair)
        narrower = np.where(np.isinf(narrower).all(axis=1, keepdims=True), actions.repair, narrower)
        if not np.array_equal(narrower, actions.repair):
            yield replace(actions, repair=narrower)
