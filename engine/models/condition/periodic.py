"""The best policy with one interval for all grades, in which no failure waits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.models.condition.constraint import Constraint
from engine.models.condition.evaluate import PERIODS, REPAIR, VISITS, IntervalTables
from engine.models.condition.lagrangian import ConstrainedOptimum, constrained_optimum
from engine.models.condition.policy_iteration import (
    TIE,
    ActionSet,
    IterationResult,
    initial_rule,
    policy_iteration,
    priced_repairs,
)
from engine.models.condition.problem import DecisionRule, Problem

_TARGET_TIE = 1e-9  # relative: a random draw stays a little within its target, so its cost is no more exact than this


def best_periodic(
    problem: Problem, known: Sequence[IterationResult], limit: float, target: Constraint | None, deadline: Deadline
) -> tuple[DecisionRule | None, bool]:
    """The best within the limit, in periods, and the target, if there is one; and whether the search finished.

    Intervals are tried in order of their lower bounds, which begin as those from the `known` optima. Under a
    target, an interval's bound is first raised by a search at the latest multiplier, which mostly rules it out.
    """
    longest = int(min(problem.max_interval, limit))
    tables = IntervalTables(replace(problem, deferred_repair=False, downtime=problem.downtime[:longest]))
    bounds = np.max([np.zeros(longest), *(_lower_bounds(tables, each) for each in known)], axis=0)
    if target is not None and target.is_on_interval:
        bounds[target.sign * (np.arange(1, longest + 1) - target.limit) > 0] = np.inf
        target = None
    restore = initial_rule(tables.problem, ActionSet(problem.repair)).restore
    best, lowest, converged, has_tried = None, np.inf, True, False
    relaxed_prices, probed = known[-1].prices if target and len(known) > 1 else None, set()
    while bounds.min() < lowest:
        if has_tried and deadline.expired:
            return best, False
        interval = longest - int(bounds[::-1].argmin())
        actions = ActionSet(problem.repair, interval)
        start = DecisionRule.deterministic(restore, np.full(len(restore), interval))
        if relaxed_prices is not None and interval not in probed and not deadline.expired:
            probe = policy_iteration(tables, replace(actions, prices=relaxed_prices), deadline, start)
            restore, bounds = probe.rule.restore, np.maximum(bounds, _lower_bounds(tables, probe))
            probed.add(interval)
            continue
        free = policy_iteration(tables, actions, deadline, start)
        restore, bounds, has_tried = free.rule.restore, np.maximum(bounds, _lower_bounds(tables, free)), True
        found: IterationResult | ConstrainedOptimum = free
        if target is not None and free.metrics.cost_rate < lowest:
            found = constrained_optimum(tables, actions, free, target, deadline)
            assert found.relaxed is not None
            relaxed = _lower_bounds(tables, found.relaxed)
            is_met = target.is_met(found.metrics)  # if not, `relaxed` bounds the overshoot
            bounds = np.maximum(bounds, relaxed) if is_met else np.where(relaxed > 0, np.inf, bounds)
            if is_met and found.relaxed is not free:
                relaxed_prices, probed = found.relaxed.prices, set()
        if found.metrics.cost_rate < lowest and (target is None or target.is_met(found.metrics)):
            best, lowest = found.rule, found.metrics.cost_rate * (1 - (TIE if target is None else _TARGET_TIE))
        converged, bounds[interval - 1] = converged and free.converged and not deadline.expired, np.inf
    return best, converged


def _lower_bounds(tables: IntervalTables, optimum: IterationResult) -> Floats:
    """For each fixed interval, a lower bound on the value per period at the optimum's prices. Any values give one."""
    prices, values = optimum.prices, optimum.values[: tables.problem.failed + 1]
    after_repair = tables.priced(prices) + tables.expected_next(values)
    entry_value = (values[:, None] - priced_repairs(tables.problem.repair, prices[REPAIR])).max(axis=0)
    rise = (after_repair - entry_value[:, None]).min(axis=0) + prices[VISITS] - TIE * np.abs(values).max()
    per_period = prices[PERIODS] - TIE * abs(prices[PERIODS])
    return np.asarray(rise / np.arange(1, tables.problem.max_interval + 1) + per_period)
