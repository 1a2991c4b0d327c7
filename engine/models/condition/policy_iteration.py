"""Howard's policy iteration, in its form for chains that may have several closed classes."""

from dataclasses import dataclass, field

import numpy as np

from engine.core import Deadline, Flags, Floats, Ints
from engine.models.condition.evaluate import COSTS, DOWNTIME, PERIODS, REPAIR, EmbeddedChain, IntervalTables
from engine.models.condition.problem import DecisionRule, Metrics, Problem

TIE = 1e-12  # of the terms compared: a smaller improvement is rounding, and the current decision stays


def _costs_alone() -> Floats:
    prices = np.zeros(6)
    prices[COSTS] = 1.0
    return prices


@dataclass(frozen=True, eq=False)
class ActionSet:
    """The decisions allowed, and the price of each column of amounts. A Lagrange multiplier changes the prices."""

    repair: Floats
    interval: int | None = None  # the only one allowed
    prices: Floats = field(default_factory=_costs_alone)


@dataclass(frozen=True, eq=False)
class IterationResult:
    rule: DecisionRule
    metrics: Metrics
    prices: Floats
    values: Floats  # the relative value of each state, at those prices
    converged: bool


def priced_repairs(repair: Floats, price: float) -> Floats:
    """The repair costs at this price. What is impossible stays so."""
    return repair if price == 1 else np.where(np.isinf(repair), np.inf, price * np.nan_to_num(repair, posinf=0.0))


def initial_rule(problem: Problem, actions: ActionSet) -> DecisionRule:
    """The policy of the cheapest repair and the longest interval. From this start, ties go to doing less."""
    found = np.minimum(np.arange(problem.states), problem.failed)
    cheapest = problem.failed - 1 - actions.repair[:, ::-1].argmin(axis=1)
    stays = np.flatnonzero(actions.repair.diagonal() == actions.repair[:-1].min(axis=1))
    cheapest[stays] = stays
    interval = actions.interval or problem.max_interval
    return DecisionRule.deterministic(cheapest[found], np.full(problem.states, interval))


def policy_iteration(
    tables: IntervalTables, actions: ActionSet, deadline: Deadline, start: DecisionRule | None = None
) -> IterationResult:
    """The best deterministic policy, or the last one reached by the deadline. `start` defaults to `initial_rule`."""
    rule, seen = start or initial_rule(tables.problem, actions), set()
    costs = tables.priced(actions.prices), priced_repairs(actions.repair, actions.prices[REPAIR])
    while True:
        seen.add((rule.restore.tobytes(), rule.interval.tobytes()))
        chain = tables.embedded_chain(rule)
        evaluation = _evaluate(chain, actions.prices)
        better = _improve(tables, actions, costs, rule, evaluation)
        if better is None or deadline.expired or (better.restore.tobytes(), better.interval.tobytes()) in seen:
            return IterationResult(rule, chain.metrics, actions.prices, evaluation.values, converged=better is None)
        rule = better


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """A state's gain is `min_gain + excess`. They are kept apart so that a tiny risk of a costlier class shows."""

    min_gain: float
    excess: Floats
    values: Floats
    rounding: Floats


def _evaluate(chain: EmbeddedChain, prices: Floats) -> _Evaluation:
    """The price of a period is left out, since it moves every gain alike."""
    rates, amounts, prices = chain.rates[:, PERIODS + 1 :], chain.amounts[:, PERIODS + 1 :], prices[PERIODS + 1 :]
    gains, sizes = rates @ prices, np.abs(prices)
    min_gain = float(gains.min())
    above = gains - min_gain
    excess = chain.markov.absorption @ np.where(above > TIE * (rates @ sizes), above, 0.0)
    usual = (min_gain + excess) * chain.amounts[:, PERIODS]
    values = chain.markov.until_reference(amounts @ prices - usual)
    return _Evaluation(
        min_gain, excess, values, TIE * (amounts @ sizes + np.abs(usual) + chain.matrix @ np.abs(values))
    )


def _improve(
    tables: IntervalTables,
    actions: ActionSet,
    costs: tuple[Floats, Floats],
    rule: DecisionRule,
    evaluation: _Evaluation,
) -> DecisionRule | None:
    """The improved policy, or None if there is none. Options are compared by excess gain, and then by value.

    `costs` are those of the intervals and of the repairs, at the prices of `actions`.
    """
    problem, failed, (interval_costs, repair) = tables.problem, tables.problem.failed, costs
    states, intervals = np.arange(problem.states), np.arange(1, problem.max_interval + 1)
    barred = np.where((intervals == actions.interval) | (actions.interval is None), 0.0, np.inf)

    run_excess = tables.expected_next(evaluation.excess) if evaluation.excess.any() else np.zeros_like(tables.failure)
    run_value = interval_costs + tables.expected_next(evaluation.values) + barred
    run_value -= (evaluation.min_gain + run_excess) * intervals
    pick, excess, value = _best(run_excess, run_value)
    found = np.minimum(states, failed)
    restore, excess, value = _best(excess[None, :], (repair + value)[found])
    interval = pick[restore] + 1

    current, column = np.minimum(rule.restore, failed - 1), rule.interval - 1
    current_excess = run_excess[current, column]
    current_value = repair[found, current] + run_value[current, column]

    if problem.deferred_repair:
        age = np.arange(problem.max_interval)[:, None]
        later = np.minimum(age + intervals, problem.max_interval - 1)
        wait_excess = evaluation.excess[failed + later]
        downtime = actions.prices[DOWNTIME] * problem.downtime
        wait_value = downtime[later] - downtime[age] + evaluation.values[failed + later] + barred
        wait_value -= (evaluation.min_gain + wait_excess) * intervals
        wait_value[age + intervals >= problem.max_interval] = np.inf
        waiting = np.flatnonzero(rule.restore == failed)
        current_excess[waiting] = wait_excess[waiting - failed, column[waiting]]
        current_value[waiting] = wait_value[waiting - failed, column[waiting]]
        pick, best_excess, best_value = _best(wait_excess, wait_value)
        to_beat = value[failed:] - evaluation.rounding[failed:]
        wins = np.flatnonzero(_beats(best_excess, best_value, excess[failed:], to_beat))
        restore[failed + wins], interval[failed + wins] = failed, pick[wins] + 1
        excess[failed + wins], value[failed + wins] = best_excess[wins], best_value[wins]

    change = _beats(excess, value, current_excess, current_value - evaluation.rounding)
    if not change.any():
        return None
    restore, interval = np.where(change, restore, rule.restore), np.where(change, interval, rule.interval)
    return DecisionRule.deterministic(restore, interval)


def _best(excess: Floats, value: Floats) -> tuple[Ints, Floats, Floats]:
    """In each row, the last of the best options, with its excess and value. An infinite value bars an option."""
    excess = np.where(np.isinf(value), np.inf, excess)
    contenders = np.where(excess <= excess.min(axis=1, keepdims=True) * (1 + TIE), value, np.inf)
    pick = value.shape[1] - 1 - contenders[:, ::-1].argmin(axis=1)
    rows = np.arange(len(value))
    return pick, excess[rows, pick], value[rows, pick]


def _beats(excess: Floats, value: Floats, other_excess: Floats, other_value: Floats) -> Flags:
    return (excess * (1 + 4 * TIE) < other_excess) | ((excess <= other_excess * (1 + 4 * TIE)) & (value < other_value))
