"""The best replacement age and, for hidden failures, the best inspection interval."""

import math
from dataclasses import replace

from engine.core import Deadline, Refusal, Solution, Target
from engine.models.replacement.cheapest import FREE_INSPECTION, cheapest_age, cheapest_inspection
from engine.models.replacement.constrained import ConstrainedSearch
from engine.models.replacement.problem import Metrics, Policy, Problem
from engine.models.replacement.target_counts import COST_METRICS
from engine.models.replacement.warnings import warnings_for

_NO_DEADLINE = Deadline()
_UNCONSTRAINED_SHARE = 0.3  # of the time left: the search under a target is the longer one


def optimize(
    problem: Problem,
    interval: float | None = None,
    deadline: Deadline = _NO_DEADLINE,
    max_interval: float = math.inf,
    target: Target | None = None,
) -> Solution[Policy, Metrics]:
    """The policy with the lowest `Problem.loss` that meets the target.

    With hidden failures, `interval` fixes the time between inspections and `max_interval` limits it. With evident
    ones `max_interval` limits the age, and needs a planned cost.
    """
    if target is None:
        if problem.hidden:
            return cheapest_inspection(problem, interval, max_interval, deadline)
        return cheapest_age(problem, max_interval)
    try:
        free = optimize(problem, interval, deadline.share(_UNCONSTRAINED_SHARE), max_interval)
    except Refusal as refusal:  # the target may bound a cost that otherwise keeps falling
        search = ConstrainedSearch(problem, target, max_interval, refusal, deadline)
        if search.allows_free_replacements():
            raise
        return target.finished(_under_target(search, interval), None)
    if target.is_met(free.metrics):
        is_limited = free.policy.interval == max_interval
        warnings = warnings_for(problem, free.policy, free.metrics, target, is_limited)
        baselines = {name: each for name, each in free.baselines.items() if target.is_met(each.metrics)}
        return target.finished(replace(free, baselines=baselines, warnings=warnings), free)
    if target.metric in COST_METRICS and target.sign > 0:
        raise target.unreachable(target.value(free.metrics))
    search = ConstrainedSearch(problem, target, max_interval, free, deadline)
    return target.finished(_under_target(search, interval), free)


def _under_target(search: ConstrainedSearch, interval: float | None) -> Solution[Policy, Metrics]:
    if not search.problem.hidden:
        return search.best_age()
    if interval is not None:
        return search.best_count(interval)
    found = search.best_interval()
    if search.problem.loss(found.metrics) > search.rate_of_free_inspections() * (1 + 1e-12):
        raise Refusal("/costs/inspection", FREE_INSPECTION)
    return found
