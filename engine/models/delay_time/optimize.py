"""The best interval, or none, beside its baselines."""

from dataclasses import replace

from engine.core import Deadline, Evaluated, Refusal, Solution, Target
from engine.core.target import POINTER
from engine.models.delay_time.evaluate import evaluate
from engine.models.delay_time.interval_search import TIE, IntervalSearch
from engine.models.delay_time.panels import panels_of
from engine.models.delay_time.problem import MAX_INTERVAL, MIN_INTERVAL, Metrics, Policy, Problem
from engine.numerics.constrained_scalar import Point

_METHODS = {False: "scan and Brent's method", True: "branch and bound, then Brent's method"}
_NUDGES = (0.97, 0.99, 0.997, 1 + 1e-6)
_SHARP_RISE, _MIN_RISE = 0.1, 1e-6  # in the chance of failure: relative, and absolute
_FINELY_TIMED = (
    'This interval times an inspection to a sharp peak of the "onset", and one that is slightly different lets more '
    "defects fail. Use it only if that age is known so exactly, and the inspections are on time."
)


def optimize(
    problem: Problem, target: Target | None, max_interval: float | None, deadline: Deadline
) -> Solution[Policy, Metrics]:
    """The interval of lowest cost rate that meets the target or, without costs, the longest. With `max_interval`,
    there is always one."""
    search = IntervalSearch(problem, max_interval)
    if target is None:
        return _best(search, None, deadline)
    try:
        unconstrained = _best(search, None, deadline.share(0.4))
    except Refusal:  # inspections that cost too little, which the target may hold back
        return target.finished(_best(search, target, deadline), None)
    if target.is_met(unconstrained.metrics):
        return target.finished(_with_baselines(search, target, unconstrained), unconstrained)
    seed = unconstrained.policy.interval
    return target.finished(_best(search, target, deadline, (seed,) if seed else ()), unconstrained)


def _best(
    search: IntervalSearch, target: Target | None, deadline: Deadline, seeds: tuple[float, ...] = ()
) -> Solution[Policy, Metrics]:
    problem, never = search.problem, evaluate(search.problem, Policy())
    method = _METHODS[problem.onset is not None]
    may_skip = search.max_interval is None and (target is None or target.is_met(never))
    if may_skip and never.loss == 0:
        return _with_baselines(search, target, Solution(Policy(), never, method))
    found, converged = search.best(target, deadline, seeds)
    if may_skip and not (found.is_feasible and found.loss < never.loss * (1 - TIE)):
        return _with_baselines(search, target, Solution(Policy(), never, method, converged))
    metrics = search.metrics(found.x)
    if target is not None and not found.is_feasible:
        if not converged and deadline.expired:
            raise Refusal(POINTER, "time ran out before an interval that meets this was found: relax it")
        nearest = min([metrics] if search.max_interval else [metrics, never], key=target.excess)
        is_held = search.max_interval is not None and found.x == search.max_interval
        raise target.unreachable(target.value(nearest), 'raise "max_interval"' if is_held else "")
    _check_is_attained(search, target, found)
    warnings = (_FINELY_TIMED,) if _is_finely_timed(search, found.x) else ()
    return _with_baselines(search, target, Solution(Policy(found.x), metrics, method, converged, warnings=warnings))


def _is_finely_timed(search: IntervalSearch, interval: float) -> bool:
    """Whether failures rise sharply if the interval is a little shorter, or longer by no more than rounding."""
    if search.problem.onset is None:
        return False
    limit = search.outcome(interval).fails * (1 + _SHARP_RISE) + _MIN_RISE
    return any(search.outcome(interval * factor).fails > limit for factor in _NUDGES)


def _check_is_attained(search: IntervalSearch, target: Target | None, found: Point) -> None:
    """Refuses a problem whose best is only approached, as the interval falls to 0 or grows without end."""
    problem = search.problem

    def is_as_good(interval: float) -> bool:
        metrics = search.metrics(interval)
        return (target is None or target.is_met(metrics)) and metrics.loss <= found.loss * (1 + TIE)

    if target is not None and search.max_interval is None and is_as_good(search.highest):
        cause = "the target needs some inspection, but no interval is too long for it"
        raise Refusal("/search/max_interval", f"{cause}: add the longest that you would allow, or tighten the target")
    if (costs := problem.costs) is None or found.x == search.max_interval:
        return
    is_cheap = costs.inspection <= problem.defect_rate * costs.repair * problem.inspection_time
    is_free = target is None and (found.x == search.lowest or not costs.inspection)
    if is_free or (is_cheap and is_as_good(search.lowest)):
        if problem.inspection_time:
            cause = "the plant costs less while it is stopped for inspection than while it runs, so it would never run"
            raise Refusal("/costs/inspection", f'{cause}: add the output that is lost in "inspection_time" to this')
        cure = 'give what one costs, or leave out "costs" and give a "target" under "search"'
        raise Refusal("/costs/inspection", f"free inspections are best made all the time: {cure}")


def _with_baselines(
    search: IntervalSearch, target: Target | None, found: Solution[Policy, Metrics]
) -> Solution[Policy, Metrics]:
    """No inspection, and the rule of thumb of half the mean delay where that is allowed."""
    problem = search.problem
    baselines = {"none": Evaluated(Policy(), evaluate(problem, Policy()))}
    if MIN_INTERVAL <= (half := panels_of(problem.delay).mean / 2) <= (search.max_interval or MAX_INTERVAL):
        metrics = search.metrics(half)
        if target is None or target.is_met(metrics):
            baselines["half_delay"] = Evaluated(Policy(half), metrics)
    return replace(found, baselines=baselines)
