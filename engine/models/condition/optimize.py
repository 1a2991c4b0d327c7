"""The best policy, and the best one that keeps to a single interval."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Solution
from engine.models.condition.evaluate import EmbeddedChain, IntervalTables, checked_chain
from engine.models.condition.lagrangian import constrained_optimum, meets_limit
from engine.models.condition.policy_iteration import TIE, ActionSet, IterationResult, initial_rule, policy_iteration
from engine.models.condition.problem import DecisionRule, Metrics, Policy, Problem

_SEARCH_SHARE, _BASELINE_SHARE = 0.6, 0.8  # each of the time then left; the rest is for the final evaluations
_BASELINE_MARGIN = 1e-9  # relative: the baseline replaces the search's policy only if it is cheaper by more


def optimize(problem: Problem, deadline: Deadline, max_mean_interval: float = math.inf) -> Solution[Policy, Metrics]:
    """The policy of lowest cost per period within the limit, in periods, with the baseline `periodic`."""
    tables, actions, searching = IntervalTables(problem), ActionSet(problem.repair), deadline.share(_SEARCH_SHARE)
    free = policy_iteration(tables, actions, searching)
    if problem.deferred_repair:
        joined = _join_waits(problem, free.rule)
        free = replace(free, rule=joined, metrics=tables.embedded_chain(joined).metrics)
    deadline.report(1, 3)
    best = constrained_optimum(tables, actions, free, max_mean_interval, searching)
    deadline.report(2, 3)
    periodic = _best_periodic(problem, free, max_mean_interval, deadline.share(_BASELINE_SHARE))

    baseline = periodic.rule.to_policy(replace(problem, deferred_repair=False))
    baseline_metrics = checked_chain(tables, baseline).metrics
    is_cheaper = baseline_metrics.cost_rate < best.cost_rate * (1 - _BASELINE_MARGIN)
    policy = baseline if is_cheaper else best.rule.to_policy(problem)
    chain = checked_chain(tables, policy)
    limited = not meets_limit(free.metrics, max_mean_interval)
    warnings = [*chain.warnings(), *_policy_warnings(problem, DecisionRule.of(problem, policy), chain, limited)]
    if best.bound is not None and not best.proven:
        warnings.append(
            f"No policy within the limit costs less than {best.bound:.6g} per period. To reach that, part of the fleet "
            "must be kept in one set of grades and the rest in another; this policy treats every unit alike."
        )
    if not periodic.converged:
        warnings.append("The search for the best fixed interval stopped at its limit: a better baseline may exist.")
    method = "policy iteration" + (", with a Lagrange multiplier for the limit" if limited else "")
    baselines = {"periodic": Evaluated(baseline, baseline_metrics)}
    return Solution(policy, chain.metrics, method, best.proven, baselines, tuple(warnings))


def _join_waits(problem: Problem, rule: DecisionRule) -> DecisionRule:
    """The rule with consecutive waits merged into one, which costs the same and is simpler to follow."""
    interval, waits = rule.interval.copy(), rule.restore == problem.failed
    for state in np.flatnonzero(waits)[::-1]:
        if waits[later := state + interval[state]]:
            interval[state] += interval[later]
    return DecisionRule.deterministic(rule.restore, interval)


def _best_periodic(problem: Problem, free: IterationResult, limit: float, deadline: Deadline) -> IterationResult:
    """The best policy with one interval and no waiting. Intervals are tried in order of their lower bounds."""
    longest = int(min(problem.max_interval, limit))
    tables = IntervalTables(replace(problem, deferred_repair=False, downtime=problem.downtime[:longest]))
    bounds = _lower_bounds(tables, free.values[: problem.failed + 1])
    restore = initial_rule(tables.problem, ActionSet(problem.repair)).restore
    best, converged = None, True
    while best is None or bounds.min() < best.metrics.cost_rate * (1 - TIE):
        if best is not None and deadline.expired:
            return replace(best, converged=False)
        interval = longest - int(bounds[::-1].argmin())
        start = DecisionRule.deterministic(restore, np.full(len(restore), interval))
        found = policy_iteration(tables, ActionSet(problem.repair, interval), deadline, start)
        restore, converged = found.rule.restore, converged and found.converged
        if best is None or found.metrics.cost_rate < best.metrics.cost_rate * (1 - TIE):
            best = found
        bounds = np.maximum(bounds, _lower_bounds(tables, found.values))
        bounds[interval - 1] = np.inf
    return replace(best, converged=converged)


def _lower_bounds(tables: IntervalTables, values: Floats) -> Floats:
    """A lower bound on the cost per period of each fixed interval, which holds for any `values`."""
    after_repair = tables.cost_to_go(values)
    entry_value = (values[:, None] - tables.problem.repair).max(axis=0)
    rise = (after_repair - entry_value[:, None]).min(axis=0) - TIE * np.abs(values).max()
    return np.asarray(np.maximum(rise, 0.0) / np.arange(1, tables.problem.max_interval + 1))


def _policy_warnings(problem: Problem, rule: DecisionRule, chain: EmbeddedChain, limited: bool) -> list[str]:
    recurrent = np.isin(rule.state, chain.recurrent_states())
    warnings = []
    if problem.max_interval > 1 and (rule.interval[recurrent] == problem.max_interval).any():
        warnings.append(f'Some intervals are at "max_interval" ({problem.max_interval}): a longer one may cost less.')
    if (rule.restore[recurrent] == problem.failed).any():
        warnings.append(
            "A failed unit is left waiting, since downtime costs less than running it: check the downtime cost."
            + (" The end of each wait counts as an inspection towards the limit." if limited else "")
        )
    return warnings
