"""The whole search: the best schedule under the constraints, beside the best periodic one and none at all."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from engine.core import MAX_INSPECTIONS, SAME_TIME, Deadline, Evaluated, Floats, Refusal, Schedule, Solution
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.constraints import Constraints, Window
from engine.search.discrete import best_discrete
from engine.search.free import best_free, seeds
from engine.search.objective import Objective
from engine.search.periodic import periodic_schedules
from engine.search.state import Candidate, SearchState

Metrics = TypeVar("Metrics")

MAX_STEPS = 1e12
PERIODIC_METHOD = "scan of first times and gaps, then Newton"


@dataclass(frozen=True)
class SearchResult:
    """Times include the pinned one."""

    times: Floats
    periodic: Floats | None
    converged: bool
    method: str
    warnings: tuple[str, ...]
    multiplier: float = 0.0  # of a target


def best_schedule(
    objective: Objective,
    window: Window,
    constraints: Constraints,
    deadline: Deadline,
    evaluate: Callable[[Schedule], Metrics],
    none_is_closed: bool = False,
    search: Callable[[SearchState], SearchResult] | None = None,
) -> Solution[Schedule, Metrics]:
    """The best schedule and the baselines `periodic` and `none`, each with the metrics that `evaluate` gives it.

    With `none_is_closed`, even the `none` baseline has the pinned inspection. `search` replaces `best_times`.
    """
    known: dict[Schedule, Evaluated[Schedule, Metrics]] = {}

    def evaluated(times: Floats, is_periodic: bool = False) -> Evaluated[Schedule, Metrics]:
        schedule = Schedule.at(times, _then_every(times, window) if is_periodic and constraints.until_horizon else None)
        if schedule not in known:
            known[schedule] = Evaluated(schedule, evaluate(schedule))
        return known[schedule]

    began = time.monotonic()
    none = evaluated(np.array([window.end] if none_is_closed else []))
    reserved = tuning.RESERVED_EVALUATIONS * (time.monotonic() - began) / max(deadline.expires_at - began, 1e-9)
    share = min(max(1 - reserved, tuning.SEARCH_SHARE[0]), tuning.SEARCH_SHARE[1])
    found = (search or best_times)(SearchState.of(objective, window, constraints, deadline.share(share, (0, 1))))
    best = evaluated(found.times, constraints.periodic)
    baselines = {} if found.periodic is None else {"periodic": evaluated(found.periodic, True)}
    baselines["none"] = none
    return Solution(best.policy, best.metrics, found.method, found.converged, baselines, found.warnings)


def _then_every(times: Floats, window: Window) -> float | None:
    """The gap of a periodic schedule, where stating it adds no inspection."""
    moving = times[: times.size - window.pinned]
    gap = float(moving[-1] - moving[0]) / (moving.size - 1) if moving.size > 1 else 0.0
    return gap if gap and times[-1] + gap > window.end * (1 + 10 * SAME_TIME) else None


def best_times(state: SearchState, baseline: bool = True, tolerance: float = 0.0) -> SearchResult:
    """The best times, and with `baseline` the best periodic ones. Refuses constraints that cannot be met.

    A discrete search stops once it is within a relative `tolerance` of the continuous optimum.
    """
    constraints, deadline = state.constraints, state.deadline
    check_constraints(state)
    needs_periodic = baseline or constraints.periodic
    starts = seeds(state) if needs_periodic or not constraints.is_discrete else []
    deadline.report(1, 10)
    periodic = None
    if needs_periodic:
        share = deadline.share(1.0 if constraints.periodic else tuning.BASELINE_SHARE)
        periodic = next(periodic_schedules(replace(state, deadline=share), starts[0]), None)
    deadline.report(3, 10)
    state = replace(
        state, deadline=replace(deadline, report=lambda done, of: deadline.report(30 + 70 * done // of, 100))
    )
    if constraints.periodic:
        best, method = periodic, PERIODIC_METHOD
    elif constraints.is_discrete:
        best = best_discrete(AllowedTimes.of(state), incumbent=periodic, tolerance=tolerance)
        method = "shortest path on the steps, then exchanges"
    else:
        best, method = best_free(state, starts, periodic), "shortest path on a grid, then Newton"
    if best is None:
        form = "periodic schedule" if constraints.periodic else "schedule"
        raise Refusal("/search", f"no {form} meets all these limits: widen the gaps allowed, or leave the count open")
    return search_result(state, best, periodic, method)


def search_result(state: SearchState, best: Candidate, periodic: Candidate | None, method: str) -> SearchResult:
    """The end of a search that found these."""
    periodic_times = None if periodic is None else state.with_pinned(periodic.times)
    converged = best.converged and not state.cut_short
    warnings = _warnings(state, best.times)
    return SearchResult(state.with_pinned(best.times), periodic_times, converged, method, warnings, best.multiplier)


def check_constraints(state: SearchState) -> None:
    """Refuses constraints that no count of inspections can meet, and says which to change."""
    constraints, limits, pinned = state.constraints, state.limits, state.window.pinned
    if constraints.step is not None and state.window.end > MAX_STEPS * constraints.step:
        raise Refusal("/search/step", f"this makes over {MAX_STEPS:g} steps, the limit: lengthen it, or leave it out")
    if state.count is not None and state.count < 0:
        raise Refusal("/search/inspections", "the inspection at the horizon is one of the count: ask for at least 1")
    if limits.count_bounds and (state.count is None or limits.allows_count(state.count)):
        return
    if limits.count_bounds:
        low, high = (count + pinned for count in limits.count_bounds)
        allowed = f"{low}" if low == high else f"{low} to {high}"
        detail = f"these limits leave room for {allowed} inspections, not {constraints.count}: "
        detail += "change the count or the limits"
    elif limits.counts.start > limits.max_count:
        detail = f'"max_gap" calls for over {MAX_INSPECTIONS} inspections, the limit: lengthen it'
    else:
        detail = (
            'no schedule up to the horizon keeps within these limits: lower "min_gap" or "step", or raise "max_gap"'
        )
    raise Refusal("/search", detail)


def _warnings(state: SearchState, times: Floats) -> tuple[str, ...]:
    window, max_gap, warnings = state.window, state.constraints.max_gap, []
    if state.count is None and times.size >= state.limits.max_count:
        warnings.append(f"The schedule has {MAX_INSPECTIONS} inspections, the limit: more might do better.")
    if window.previous is not None and window.previous + max_gap < window.start * (1 - SAME_TIME):
        warnings.append('More than "max_gap" has already passed since the last inspection on record.')
    last = times[-1] if times.size else window.start if window.previous is None else window.previous
    if window.is_horizon and not window.pinned and window.end - last > max_gap * (1 + 1e-9):
        warnings.append('Inspections stop more than "max_gap" before the horizon: set "until_horizon" to forbid that.')
    return tuple(warnings)
