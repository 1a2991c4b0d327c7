"""The best limits that meet a target, by column generation.

Every metric is a ratio of two linear functions of (1, failure probability, mean length, mean cost per period), which
are themselves linear when policies are mixed. Two policies, one on each side of the target, give a Lagrange multiplier.
The best limits at that multiplier (`stopping`) replace one of the two, until neither can be improved. The value of
their mixture then bounds that of every policy, and limits between theirs come as near to it as the increment allows.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from engine.core import Evaluated, Floats, Refusal, Target
from engine.models.damage.evaluate import Evaluator
from engine.models.damage.problem import Criterion, Metrics, Policy, Problem
from engine.models.damage.stopping import Weights, best_limits, policy_of

_MAX_COLUMNS = 60  # each about quarters the gap to the bound
_GAP = 3e-6  # relative: a smaller gain ends the generation of columns
_PROVEN_GAP = 1e-4  # relative: an answer this near the bound has converged
_SLACK = 1e-8  # relative: a metric this near its limit, on the right side, is at it
_MAX_ROOT_STEPS = 25
_ROUNDING = 1e-9  # relative

_Column = Evaluated[Policy, Metrics]
_Path = Callable[[float], Floats]  # from the limits of one policy, at 0, to those of another, at 1


def constrained_limits(evaluator: Evaluator, criterion: Criterion, target: Target, free: Policy) -> tuple[Policy, bool]:
    """The best limits found that meet the target, and whether they are proven best. Refuses if none meet it.

    `free` is the best policy without the target, and misses it.
    """
    return _Search(evaluator, criterion, target).run(free)


def _ratio(problem: Problem, metric: str) -> tuple[Floats, Floats]:
    """The metric's numerator and denominator, as weights of `_totals`."""
    one, failure, length, per_period = np.eye(4)
    cost = problem.planned * one + (problem.unplanned - problem.planned) * failure
    return {
        "cost_rate": (cost, length),
        "cycle_cost_rate": (per_period, one),
        "expected_cycle": (length, one),
        "failure_probability": (failure, one),
    }[metric]


def _totals(metrics: Metrics) -> Floats:
    return np.array([1.0, metrics.failure_probability, metrics.expected_cycle, metrics.cycle_cost_rate])


class _Search:
    def __init__(self, evaluator: Evaluator, criterion: Criterion, target: Target) -> None:
        self._evaluator, self._problem, self._target = evaluator, evaluator.problem, target
        self._objective = Target(criterion, 0.0)
        self._numerator, self._denominator = _ratio(self._problem, criterion)
        self._exact: list[_Column] = []  # all that `evaluate` has seen
        self._has_bound = True

    def run(self, free: Policy) -> tuple[Policy, bool]:
        ends = self._evaluated(free), self._nearest()
        try:
            converged = self._improve(*ends)
        except Refusal:  # time has run out, or some limits on the way give too long a cycle
            converged = False
        return self._best.policy, converged

    @property
    def _best(self) -> _Column:
        return min(filter(self._is_met, self._exact), key=lambda each: self._objective.value(each.metrics))

    def _improve(self, *ends: _Column) -> bool:
        """From policies that miss the target and meet it, searches for the best. Returns whether that is proven."""
        outside, inside = self._bracket(self._columns(*ends), *ends)
        bound = self._mixture(outside, inside)[0]
        has_one_value = self._problem.is_discrete and len(self._problem.increment.atoms) == 1
        for path in self._paths(outside.policy, inside.policy):
            self._find_limit_along(path)
            value = self._objective.value(self._best.metrics)
            is_at_target = self._target.metric == self._objective.metric and self._is_at_limit(self._best)
            # With one fixed increment a policy is an age, and the first path passes every age.
            if is_at_target or has_one_value or (self._has_bound and value <= bound * (1 + _PROVEN_GAP)):
                return True
        return False

    def _is_met(self, column: _Column) -> bool:
        return self._target.is_met(column.metrics)

    def _is_at_limit(self, column: _Column) -> bool:
        return -self._target.excess(column.metrics) <= _PROVEN_GAP * abs(self._target.limit)

    def _evaluated(self, policy: Policy) -> _Column:
        self._exact.append(Evaluated(policy, self._evaluator.evaluate(policy)[0]))
        return self._exact[-1]

    def _excess_weights(self, target: Target) -> Floats:
        """Their product with `_totals` has the sign of the target's excess."""
        numerator, denominator = _ratio(self._problem, target.metric)
        return target.sign * (numerator - target.limit * denominator)

    def _nearest(self) -> _Column:
        """Limits that meet the target, whatever they cost: Dinkelbach's iteration on its metric."""
        target, best = self._target, self._exact[0]
        for _ in range(_MAX_COLUMNS):
            reached = replace(target, limit=target.value(best.metrics))
            found = self._evaluated(best_limits(self._evaluator, Weights(*self._excess_weights(reached)[1:]))[0])
            if self._is_met(found):
                return found
            if reached.excess(found.metrics) >= -_ROUNDING * abs(reached.limit):
                break
            best = found
        for limit in (0.0, self._problem.threshold)[: 1 + (target.sign < 0)]:
            if self._is_met(found := self._evaluated(Policy([limit]))):
                return found
        raise target.unreachable(target.value(min((each.metrics for each in self._exact), key=target.excess)))

    def _mixture(self, outside: _Column, inside: _Column) -> tuple[float, float]:
        """The objective of the mixture of the two that just meets the target, and the Lagrange multiplier."""
        totals = np.array([_totals(outside.metrics), _totals(inside.metrics)])
        costs, lengths = totals @ self._numerator, totals @ self._denominator
        scales = totals @ _ratio(self._problem, self._target.metric)[1]
        over, under = scales * [self._target.excess(outside.metrics), self._target.excess(inside.metrics)]
        shares = np.array([-under, over])
        value = float(shares @ costs / (shares @ lengths))
        savings = value * lengths - costs
        return value, max(float((savings[0] - savings[1]) / (over - under)), 0.0)

    def _columns(self, outside: _Column, inside: _Column) -> list[_Column]:
        """The best limits at ever better multipliers, with their metrics on the coarsest grid."""
        columns: list[_Column] = []
        excess_weights = self._excess_weights(self._target)
        if self._target.metric == self._objective.metric:  # any limits that just meet it are best
            return []
        for _ in range(_MAX_COLUMNS):
            value, multiplier = self._mixture(outside, inside)
            weights = self._numerator + multiplier * excess_weights - value * self._denominator
            policy, self._has_bound = best_limits(self._evaluator, Weights(*weights[1:]))
            if policy in (outside.policy, inside.policy):
                return columns
            columns.append(found := Evaluated(policy, self._evaluator.coarse_cycle(policy).metrics(self._problem)))
            totals = _totals(found.metrics)
            if weights @ totals >= -_GAP * value * (self._denominator @ totals):
                return columns
            outside, inside = (outside, found) if self._is_met(found) else (found, inside)
        self._has_bound = False
        return columns

    def _bracket(self, columns: list[_Column], outside: _Column, inside: _Column) -> tuple[_Column, _Column]:
        """The last columns that lie on each side of the target by `evaluate` too."""
        for is_met in (True, False):
            for column in reversed([each for each in columns if self._is_met(each) == is_met]):
                found = self._evaluated(column.policy)
                if self._is_met(found):
                    inside = found if is_met or self._is_nearer(found, inside) else inside
                else:
                    outside = found
                if self._is_met(found) == is_met:
                    break
        return outside, inside

    def _is_nearer(self, one: _Column, other: _Column) -> bool:
        return abs(self._target.excess(one.metrics)) < abs(self._target.excess(other.metrics))

    def _paths(self, start: Policy, end: Policy) -> Iterator[_Path]:
        """All limits move together. Where that jumps over the target, they move one by one, from either end."""
        listed = max(len(start.limits), len(end.limits))

        def padded(size: int) -> list[Floats]:
            return [np.pad(each.limits, (0, size - len(each.limits)), mode="edge") for each in (start, end)]

        def moved(shares: Floats) -> Floats:
            first, last = padded(shares.size)
            return np.where(shares >= 1, last, first + shares.clip(0.0, 1.0) * (last - first))

        yield lambda share: moved(np.full(listed, share))
        reached = max(listed, *(self._evaluator.coarse_cycle(each).at_risk.size for each in (start, end)))
        for order in (np.arange(reached)[::-1], np.arange(reached)):
            yield lambda share, order=order: moved(share * reached - order)  # type: ignore[misc]

    def _find_limit_along(self, path: _Path) -> None:
        """Evaluates limits ever nearer to where the target starts to hold."""
        slack = _SLACK * abs(self._target.limit)

        @cache
        def excess(share: float) -> float:
            """Never 0 but at the limit: a metric can be constant over a stretch."""
            found = self._target.excess(self._evaluated(policy_of(path(share))).metrics)
            if 0 < share < 1 and -slack < found <= 0:
                return 0.0
            return found + slack / 2 if found > 0 else min(found + slack / 2, -1e-300)

        tolerance = 1e-12
        if self._problem.is_discrete:  # nothing changes until some limit passes a sum of increments
            tolerance += 0.1 * min(self._problem.increment.atoms) / max(np.abs(path(1.0) - path(0.0)).sum(), 1e-300)
        with suppress(ValueError):  # both ends are on one side
            brentq(excess, 0.0, 1.0, xtol=tolerance, maxiter=_MAX_ROOT_STEPS, disp=False)
