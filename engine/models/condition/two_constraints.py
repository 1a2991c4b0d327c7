"""The best policy under two constraints that both bind, by Dantzig and Wolfe's column generation.

A fleet may be shared among policies, and its amounts per period are then linear in the shares. The simplex method finds
the best shares, and policy iteration at its dual prices the next policy to enter. One randomised policy can make each
decision as often as that fleet does, and so has its metrics.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.condition.constraint import Constraint, value_at
from engine.models.condition.evaluate import IntervalTables
from engine.models.condition.lagrangian import ConstrainedOptimum, constrained_optimum, narrower_actions
from engine.models.condition.policy_iteration import TIE, ActionSet, IterationResult, policy_iteration
from engine.models.condition.problem import DecisionRule

_MAX_PIVOTS = 300  # only rounding could need so many
_MIN_PIVOT = 1e-11  # relative to the largest entry of its column
# How far within each constraint the shares aim, as a share of its limit. The first pair that keeps both is used.
_MARGINS = ((0.0, 1e-12), (1e-11, 1e-11), (1e-9, 1e-9), (0.0, 0.0))

_Column = IterationResult | ConstrainedOptimum


def doubly_constrained_optimum(
    tables: IntervalTables,
    actions: ActionSet,
    known: Sequence[IterationResult],
    within_first: ConstrainedOptimum,
    constraints: tuple[Constraint, Constraint],
    deadline: Deadline,
    may_split: bool = True,
) -> ConstrainedOptimum:
    """The best policy found within both, or else the one within the first that comes nearest to the second.

    `within_first` is the optimum under the first alone, and `known` are other policies that may be of use.
    """
    first, second = constraints
    if second.is_met(within_first.metrics):
        return within_first
    master, found = _Master(tables, actions, constraints, known, within_first, deadline), []
    bound = master.solve()
    for margins in _MARGINS if master.is_feasible else ():
        rule = master.randomised(np.array(margins))
        metrics = tables.embedded_chain(rule).metrics
        if first.is_met(metrics) and second.is_met(metrics):
            found.append(ConstrainedOptimum(rule, metrics, metrics.cost_rate, bound, master.last))
            if found[-1].converged:
                return found[-1]
    nearest = replace(actions, prices=second.prices)
    found.append(constrained_optimum(tables, nearest, policy_iteration(tables, nearest, deadline), first, deadline))
    if not master.is_feasible and not second.is_met(found[-1].metrics):
        return found[-1]
    # The fleet's policies keep a unit in disjoint sets of grades, so randomising cannot mix them.
    rules = [each.rule for each in master.policies] if may_split and not deadline.expired else []
    for narrower in narrower_actions(tables, actions, rules):
        free = policy_iteration(tables, narrower, deadline)
        start = constrained_optimum(tables, narrower, free, first, deadline)
        found.append(doubly_constrained_optimum(tables, narrower, [free], start, constraints, deadline, False))
    best = min(found, key=lambda each: (max(second.excess(each.metrics), 0.0), each.metrics.cost_rate))
    return ConstrainedOptimum(best.rule, best.metrics, best.metrics.cost_rate, bound, master.last)


class _Master:
    """The linear programme over shares. Its rows are the two constraints, in units of their limits, and the total.

    Columns 0 and 1 are the slacks, and the others are policies. The second slack may be negative until `is_feasible`.
    """

    def __init__(
        self,
        tables: IntervalTables,
        actions: ActionSet,
        constraints: tuple[Constraint, Constraint],
        known: Sequence[IterationResult],
        start: ConstrainedOptimum,
        deadline: Deadline,
    ) -> None:
        self._tables, self._actions, self._constraints, self._deadline = tables, actions, constraints, deadline
        self._scales = np.array([abs(each.prices[0]) or abs(each.overshoot(start.metrics)) for each in constraints])
        self._columns: list[_Column] = []
        self._matrix, self._basis = np.eye(3, 2), [0, 1, 2]
        self.last, self.is_feasible = known[-1], False  # `last` is the latest policy from policy iteration
        self._add(start)
        for column in known:
            self._add(column)

    @property
    def policies(self) -> list[_Column]:
        """Those in the basis."""
        return [self._columns[index - 2] for index in self._basis if index >= 2]

    def _add(self, column: _Column) -> None:
        overshoots = np.array([each.overshoot(column.metrics) for each in self._constraints]) / self._scales
        self._columns.append(column)
        self._matrix = np.column_stack((self._matrix, np.append(overshoots, 1.0)))

    def solve(self) -> float | None:
        """First meets the second constraint, then lowers the cost. Returns a bound on that, unless it is cut short."""
        rows = np.array([each.prices for each in self._constraints]) / self._scales[:, None]
        for _ in range(_MAX_PIVOTS):
            inverse = np.asarray(np.linalg.inv(self._matrix[:, self._basis]), dtype=float)
            self.is_feasible = self.is_feasible or inverse[1, 2] >= 0
            prices = self._actions.prices if self.is_feasible else rows[1]
            values = np.array([0.0, 0.0, *(value_at(each.metrics, prices) for each in self._columns)])
            duals = values[self._basis] @ inverse
            sizes = np.abs(prices) + np.abs(duals[:2]) @ np.abs(rows)
            rounding = 10 * TIE * max(value_at(each.metrics, sizes) for each in self.policies)
            reduced = values - duals @ self._matrix
            reduced[self._basis] = 0.0
            if reduced.min() >= -rounding:
                relaxed = prices + np.maximum(-duals[:2], 0.0) @ rows
                priced = replace(self._actions, prices=np.where(np.abs(relaxed) <= TIE * sizes, 0.0, relaxed))
                self.last = policy_iteration(self._tables, priced, self._deadline, self.last.rule)
                dual = value_at(self.last.metrics, priced.prices)
                if self._deadline.expired or dual >= duals[2] - 2 * rounding:
                    return dual + rounding if self.is_feasible and self.last.converged else None
                self._add(self.last)
            self._pivot(inverse, int(reduced.argmin()) if reduced.min() < -rounding else len(values))
        return None

    def _pivot(self, inverse: Floats, entering: int) -> None:
        direction = inverse @ self._matrix[:, entering]
        blocks = direction > _MIN_PIVOT * np.abs(direction).max()
        blocks[1] &= self.is_feasible
        self._basis[int(np.where(blocks, np.maximum(inverse[:, 2], 0.0) / direction, np.inf).argmin())] = entering

    def randomised(self, margins: Floats) -> DecisionRule:
        """The one policy with the fleet's metrics. In a state that is never found it follows `last`."""
        shares = np.linalg.solve(self._matrix[:, self._basis], np.append(-margins, 1.0))[np.array(self._basis) >= 2]
        rules = [each.rule for each in self.policies]
        visits = [self._tables.embedded_chain(rule).visits for rule in rules]
        weights = np.where(shares > TIE, shares, 0.0)[:, None] * visits
        rules, weights = [*rules, self.last.rule], np.vstack((weights, weights.sum(axis=0) == 0))
        rates = np.concatenate([row[rule.state] * rule.probability for row, rule in zip(weights, rules, strict=True)])
        decisions = np.hstack([(rule.state, rule.restore, rule.interval) for rule in rules])[:, rates > 0]
        (state, restore, interval), place = np.unique(decisions, axis=1, return_inverse=True)
        rates = np.bincount(place.ravel(), rates[rates > 0])
        return DecisionRule(state, restore, interval, rates / np.bincount(state, rates)[state])
