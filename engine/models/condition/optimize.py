"""The best policy within a limit on the mean interval and a target, beside the best with a single interval."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Refusal, Solution, Target
from engine.core.target import POINTER
from engine.models.condition.constraint import Constraint
from engine.models.condition.evaluate import EmbeddedChain, IntervalTables, checked_chain
from engine.models.condition.lagrangian import ConstrainedOptimum, constrained_optimum
from engine.models.condition.periodic import best_periodic
from engine.models.condition.policy_iteration import ActionSet, IterationResult, policy_iteration
from engine.models.condition.problem import DecisionRule, Metrics, Policy, Problem
from engine.models.condition.two_constraints import doubly_constrained_optimum

_SEARCH_SHARE, _BASELINE_SHARE = 0.6, 0.8  # each of the time then left; the rest is for the final evaluations
_BASELINE_MARGIN = 1e-9  # relative: the baseline replaces the search's policy only if it is cheaper by more
_SPLIT_FLEET = (
    "No policy within the limit costs less than {:.6g} per period. To reach that, part of the fleet "
    "must be kept in one set of grades and the rest in another; this policy treats every unit alike."
)
_MUCH = 0.2  # of the fall in the failure rate
_FEWER_BY_STANDING = (
    "Failures are this few partly because a failed unit cannot fail again: it stands failed for {:.3g}% of the time, "
    "against {:.3g}% without the target. Check that this is acceptable."
)
_OUT_OF_TIME = "no policy that meets this was found within the time limit: relax it, or use fewer grades or periods"


def optimize(
    problem: Problem, deadline: Deadline, max_mean_interval: float = math.inf, target: Target | None = None
) -> Solution[Policy, Metrics]:
    """The policy of lowest cost per period within the limit, in periods, and the target. Baseline: `periodic`."""
    tables, actions, searching = IntervalTables(problem), ActionSet(problem.repair), deadline.share(_SEARCH_SHARE)
    free = policy_iteration(tables, actions, searching)
    if problem.deferred_repair:
        joined = _join_waits(problem, free.rule)
        free = replace(free, rule=joined, metrics=tables.embedded_chain(joined).metrics)
    deadline.report(1, 3)
    limit = Constraint.on_mean_interval(max_mean_interval)
    best = unconstrained = constrained_optimum(tables, actions, free, limit, searching)
    constraint = Constraint.of(target) if target else None
    binding = constraint if constraint and not constraint.is_met(best.metrics) else None
    if binding:
        best = _within_both(tables, free, unconstrained, (limit, binding), searching)
        if best.converged and not binding.is_met(best.metrics):
            raise binding.unreachable(binding.value(best.metrics))
    deadline.report(2, 3)
    is_missed = binding is not None and not binding.is_met(best.metrics)
    known = [free, best.relaxed] if binding and best.relaxed and best.bound is not None and not is_missed else [free]
    periodic, is_settled = best_periodic(problem, known, max_mean_interval, constraint, deadline.share(_BASELINE_SHARE))

    policy, baselines = best.rule.to_policy(problem), {}
    if periodic is not None:
        simple = periodic.to_policy(replace(problem, deferred_repair=False))
        baselines["periodic"] = baseline = Evaluated(simple, checked_chain(tables, simple).metrics)
        is_better = is_missed or baseline.metrics.cost_rate < best.metrics.cost_rate * (1 - _BASELINE_MARGIN)
        if is_better and (target is None or target.is_met(baseline.metrics)):
            policy, best = simple, replace(best, bound=None) if is_missed else best
    elif is_missed and searching.expired:
        raise Refusal(POINTER, _OUT_OF_TIME)
    chain, limited = checked_chain(tables, policy), not limit.is_met(free.metrics)
    warnings = [
        *chain.warnings(),
        *_policy_warnings(problem, DecisionRule.of(problem, policy), chain, limited, binding),
    ]
    if best.bound is not None and not best.converged:
        warnings.append(_SPLIT_FLEET.format(best.bound))
    if not is_settled:
        warnings.append("The search for the best fixed interval stopped at its limit: a better baseline may exist.")
    without = unconstrained.rule.to_policy(problem) if binding else policy
    if binding and not is_missed and (binding.metric, binding.sign) == ("failure_rate", 1):
        warnings += _downtime_warnings(problem, policy, without)
    method = "policy iteration" + (", with a Lagrange multiplier for the limit" if limited or binding else "")
    found = Solution(policy, chain.metrics, method, best.converged, baselines, tuple(warnings))
    if target is None:
        return found
    return target.finished(found, Solution(without, checked_chain(tables, without).metrics, method))


def _within_both(
    tables: IntervalTables,
    free: IterationResult,
    within_limit: ConstrainedOptimum,
    constraints: tuple[Constraint, Constraint],
    deadline: Deadline,
) -> ConstrainedOptimum:
    """The best under the limit and the target, or else the policy within the limit that comes nearest to the target."""
    (limit, target), actions = constraints, ActionSet(tables.problem.repair)
    within_target = constrained_optimum(tables, actions, free, target, deadline)
    if limit.is_met(within_target.metrics):
        return within_target
    known = [each for each in (free, within_limit.relaxed, within_target.relaxed) if each]
    return doubly_constrained_optimum(tables, actions, known, within_limit, constraints, deadline)


def _join_waits(problem: Problem, rule: DecisionRule) -> DecisionRule:
    """The rule with consecutive waits merged into one, which costs the same and is simpler to follow."""
    interval, waits = rule.interval.copy(), rule.restore == problem.failed
    for state in np.flatnonzero(waits)[::-1]:
        if waits[later := state + interval[state]]:
            interval[state] += interval[later]
    return DecisionRule.deterministic(rule.restore, interval)


def _downtime_warnings(problem: Problem, policy: Policy, unconstrained: Policy) -> list[str]:
    """For a limit on the failures: a warning if much of their fall comes from units that stand failed."""
    in_periods = IntervalTables(replace(problem, downtime=np.arange(problem.max_interval, dtype=float)))
    ours, theirs = (checked_chain(in_periods, each).metrics for each in (policy, unconstrained))
    lost_uptime = 1 - (1 - ours.downtime_cost_rate) / (1 - theirs.downtime_cost_rate)
    is_much = lost_uptime > _MUCH * (1 - ours.failure_rate / theirs.failure_rate)
    return [_FEWER_BY_STANDING.format(100 * ours.downtime_cost_rate, 100 * theirs.downtime_cost_rate)] * is_much


def _policy_warnings(
    problem: Problem, rule: DecisionRule, chain: EmbeddedChain, limited: bool, binding: Target | None
) -> list[str]:
    recurrent = np.isin(rule.state, chain.recurrent_states())
    warnings = []
    if problem.max_interval > 1 and (rule.interval[recurrent] == problem.max_interval).any():
        warnings.append(f'Some intervals are at "max_interval" ({problem.max_interval}): a longer one may cost less.')
    if (rule.restore[recurrent] == problem.failed).any():
        cause = (
            'as the cheapest way to meet the target: to rule that out, remove "deferred_repair".'
            if binding
            else "since downtime costs less than running it: check the downtime cost."
        )
        is_counted = limited or (binding is not None and binding.metric == "mean_interval")
        counted = " The end of each wait counts as an inspection towards the limit." * is_counted
        warnings.append(f"A failed unit is left waiting, {cause}{counted}")
    return warnings
