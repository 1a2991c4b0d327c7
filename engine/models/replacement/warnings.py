"""What an optimum's reader should know about it."""

from engine.core import Target
from engine.models.replacement.problem import Metrics, Policy, Problem

_INFINITE_MEAN = (
    "The lifetime's mean is infinite: sooner or later a unit goes in that lasts practically for ever, so failures "
    '{effect} in the long run. To plan for the units that do fail, bound the lifetime with "upper" and leave '
    'out "lifetime_risk".'
)
_VANISHING_HAZARD = (
    "The hazard falls to 0 at great ages, so the failures of a unit that is mended for ever {effect} in the long "
    'run. If the lifetime is not known to hold so far, limit the age with "search": {{"max_interval": …}}.'
)
_FAILS_ONCE = (
    'A unit that lies failed cannot fail again, so inspecting less lowers "failure_rate". To limit the harm of '
    'hidden failures, set the target on "availability".'
)


def warnings_for(
    problem: Problem, policy: Policy, metrics: Metrics, target: Target | None = None, is_binding: bool = False
) -> tuple[str, ...]:
    """The warnings about an optimum. `is_binding`: a target or a limit decides it, and not the costs alone."""
    found, does_nothing = [], problem.hidden and policy == Policy()
    is_costed = problem.has_costs and not problem.discount_rate
    if metrics.expected_cycle is None and metrics.failure_rate == 0 and not does_nothing and (is_costed or target):
        text = _VANISHING_HAZARD if problem.minimal_repair else _INFINITE_MEAN
        found.append(text.format(effect="cost nothing" if is_costed else "count for nothing"))
    if not problem.hidden:
        return tuple(found)
    if target and target.metric == "failure_rate" and target.sign > 0:
        found.append(_FAILS_ONCE)
    if does_nothing and (is_binding or not problem.has_costs):
        found.append("The target is met with no inspection at all, so a failed unit is left as it is for ever.")
    elif problem.has_costs and not is_binding:
        found += _of_cheap_downtime(problem, metrics, does_nothing)
    return tuple(found)


def _of_cheap_downtime(problem: Problem, metrics: Metrics, does_nothing: bool) -> list[str]:
    if problem.costs.downtime == 0 and metrics.availability < 1 - 1e-12:
        effect = (
            "it is cheapest never to inspect and to leave a failed unit as it is"
            if does_nothing
            else f"the answer ignores that the unit lies failed for {100 * (1 - metrics.availability):.3g}% of the time"
        )
        return [f"The downtime cost is zero, so {effect}. Set costs.downtime if a hidden failure does harm."]
    if does_nothing and metrics.availability < 1:
        return ["Downtime costs less than keeping the unit working, so a failed unit is left as it is for ever."]
    return []
