"""The best schedule that meets a target.

With no horizon, every metric follows from two: the inspections N and the downtime D, since the false alarms are
(1 − specificity)·(N − 1/sensitivity). So the answer is close to the ordinary optimum for some ratio of their costs.
That ratio is found by the secant method, and the schedule is then refined under the target itself.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.core import MAX_INSPECTIONS, Deadline, Evaluated, Floats, Schedule, Solution, Target
from engine.models.hidden_failure.evaluate import evaluate
from engine.models.hidden_failure.infinite_horizon import InfiniteHorizonSearch
from engine.models.hidden_failure.objective import InfiniteHorizonCost
from engine.models.hidden_failure.optimize import objective_and_window, optimize
from engine.models.hidden_failure.problem import Costs, Metrics, Problem
from engine.search import Constraints
from engine.search.state import Candidate
from engine.search.targets import TargetSearch, best_schedule_meeting

_MAX_RATIOS = 7
_NEAR = 0.03  # relative, in the metric: from here the refinement needs no other count of listed times
_MAX_LOG_STEP = 6.0  # in the ratio
_RATIO_SHARE = 0.35  # of the time left, for each ratio
_METHOD = "secant method on the cost of downtime, then sequential quadratic programming"


def optimize_for_target(
    problem: Problem, target: Target, constraints: Constraints, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    """The schedule of least expected cost that meets the target. Refuses one that cannot be met."""
    costs, is_endless = problem.costs, problem.horizon == math.inf
    is_unspaced = (constraints.count is None or is_endless) and not (constraints.min_gap or constraints.is_discrete)
    wants_ever_more = is_unspaced and costs.downtime and not costs.inspection + problem.alarm_cost
    wants_ever_fewer = is_endless and not costs.downtime and constraints.max_gap == math.inf
    is_held = _calls_for_more(target) if wants_ever_fewer else not _calls_for_more(target)
    has_optimum = not (wants_ever_more or wants_ever_fewer) or not is_held  # or else `optimize` says why not
    constrained = partial(_without_horizon if is_endless else _with_horizon, problem, target, constraints)
    return target.solve(partial(optimize, problem, constraints) if has_optimum else None, constrained, deadline)


def _calls_for_more(target: Target) -> bool:
    """Whether it is met by inspecting more."""
    return (target.metric == "expected_downtime") == (target.sign > 0)


def _with_horizon(
    problem: Problem, target: Target, constraints: Constraints, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    (cost, window), metric = objective_and_window(problem), objective_and_window(problem.measuring(target.metric))[0]
    return best_schedule_meeting(target, cost, metric, window, constraints, deadline, partial(evaluate, problem), True)


@dataclass(frozen=True)
class _Trial:
    """The ordinary optimum when downtime costs so much against an inspection."""

    log_ratio: float
    search: InfiniteHorizonSearch
    schedule: Schedule
    metrics: Metrics
    converged: bool


def _without_horizon(
    problem: Problem, target: Target, constraints: Constraints, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    if target.metric == "expected_cost" and target.sign > 0:
        return optimize(problem, constraints, deadline)  # nothing comes nearer
    relaxed = replace(constraints, step=None, min_gap=max(constraints.min_gap, constraints.step or 0.0))
    trials = _trials_near(problem, target, relaxed if relaxed.min_gap <= relaxed.max_gap else constraints, deadline)
    search = replace(trials[0].search, constraints=constraints, deadline=deadline)
    periodic = _refined(problem, target, search, [each.search.periodic() for each in trials], True)
    best = periodic
    if not constraints.periodic:
        free = _refined(problem, target, search, [each.schedule for each in trials], False)
        best = min(periodic, free, key=lambda each: (max(target.excess(each.metrics), 0), each.metrics.expected_cost))
    converged = all(each.converged for each in trials) and not deadline.expired
    return Solution(best.policy, best.metrics, _METHOD, converged, {"periodic": periodic})


def _first_log_ratio(problem: Problem, target: Target) -> float:
    """For the gap that meets the target under a constant hazard."""
    mean, waiting = problem.uptime.total, 1 / problem.sensitivity - 0.5
    sound_tests = {
        "expected_downtime": mean * waiting / max(target.limit, 1e-300),
        "expected_inspections": target.limit - waiting,
        "expected_false_alarms": target.limit / (1 - problem.specificity or 1.0),
    }.get(target.metric, 10.0)
    return 2 * math.log(min(max(sound_tests, 1e-2), 1e6)) - math.log(mean * waiting)


def _trials_near(problem: Problem, target: Target, constraints: Constraints, deadline: Deadline) -> list[_Trial]:
    """The one that is near enough to the target, or else the nearest on each side."""
    trials: list[_Trial] = []
    log_ratio, direction = _first_log_ratio(problem, target), 1 if _calls_for_more(target) else -1

    def distance(trial: _Trial) -> float:
        """Positive where it misses. The logarithm of a metric is nearly linear in that of the ratio."""
        return target.sign * math.log(max(target.value(trial.metrics), 1e-300) / max(target.limit, 1e-300))

    while len(trials) < _MAX_RATIOS and not (trials and deadline.expired):
        trials.append(latest := _trial(problem, log_ratio, constraints, deadline.share(_RATIO_SHARE)))
        inside = max((each for each in trials if distance(each) <= 0), key=distance, default=None)
        outside = min((each for each in trials if distance(each) > 0), key=distance, default=None)
        if abs(distance(latest)) < _NEAR and not latest.search.state.objective.multimodal:
            return [latest]
        is_settled = len(trials) > 1 and not (inside and outside) and distance(latest) == distance(trials[-2])
        if is_settled or target.limit <= 0:
            break
        if inside and outside:
            if distance(outside) - distance(inside) < _NEAR:
                break
            share = min(max(distance(inside) / (distance(inside) - distance(outside)), 0.15), 0.85)
            log_ratio = inside.log_ratio + share * (outside.log_ratio - inside.log_ratio)
        else:
            step = 2 * (distance(latest) + math.copysign(_NEAR / 3, distance(latest))) * 2 ** (len(trials) - 1)
            log_ratio += direction * min(max(step, -_MAX_LOG_STEP), _MAX_LOG_STEP)
    return [each for each in (inside, outside) if each]


def _trial(problem: Problem, log_ratio: float, constraints: Constraints, deadline: Deadline) -> _Trial:
    search = InfiniteHorizonSearch(problem.with_costs(Costs(1.0, math.exp(log_ratio))), constraints, deadline)
    schedule, converged = (search.periodic(), True) if constraints.periodic else search.free()
    return _Trial(log_ratio, search, schedule, evaluate(problem, schedule), converged and not search.state.cut_short)


def _refined(
    problem: Problem,
    target: Target,
    search: InfiniteHorizonSearch,
    schedules: list[Schedule],
    is_periodic: bool,
) -> Evaluated[Schedule, Metrics]:
    """The best near these that meets the target; or else the one that comes nearest. `search` is a trial's."""
    costs, count = problem.costs, search.constraints.count

    def evaluated(times: Floats) -> Evaluated[Schedule, Metrics]:
        short = search.schedule(Candidate(times, 0.0))
        assert short.then_every is not None
        onward = short.times[-1:] + short.then_every * np.arange(1, MAX_INSPECTIONS + 1 - len(short.times))[:, None]
        whole = np.append(short.times, onward)
        size = max(search.listed(whole).size, len(short.times)) if count is None else count
        schedule = Schedule.at(whole[:size], short.then_every)
        return Evaluated(schedule, evaluate(problem, schedule))

    cost, metric = (InfiniteHorizonCost(each, search.far) for each in (problem, problem.measuring(target.metric)))
    under_target = TargetSearch(cost, metric, target, lambda times: evaluated(times).metrics)
    starts = [_with_first_of_tail(each, problem.start, is_periodic) for each in schedules]
    ratio, per_test = search.problem.costs.downtime, costs.inspection + problem.alarm_cost
    is_downtime = target.metric == "expected_downtime"
    multiplier = abs(per_test * ratio - costs.downtime) if is_downtime else abs(costs.downtime / ratio - per_test)
    limits = replace(search.state.limits, min_gap=max(search.state.limits.min_gap, cost.min_gap))
    state = replace(search.state, limits=limits)
    return evaluated(under_target.refined(state, starts, multiplier).times)


def _with_first_of_tail(schedule: Schedule, start: float, is_periodic: bool) -> Floats:
    times = schedule.times[:1] if is_periodic else schedule.times
    return np.append(times, (start, *times)[-1] + (schedule.then_every or 0.0))
