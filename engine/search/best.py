"""The whole search: the best schedule under the rules, beside the best periodic one and none at all."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS, SAME_TIME, Schedule
from engine.core.solution import Evaluated, Solution
from engine.search.constraints import Constraints, Window
from engine.search.discrete import Slots, best_on_slots
from engine.search.free import best_free, seeds
from engine.search.newton import polish
from engine.search.objective import Objective
from engine.search.periodic import best_periodic
from engine.search.state import Candidate, Task

Metrics = TypeVar("Metrics")

MAX_STEPS = 1e12
_PRICES_RESERVED = 10


@dataclass(frozen=True)
class Found:
    """Times include the pinned one."""

    times: Floats
    periodic: Floats | None
    converged: bool
    method: str
    warnings: tuple[str, ...]


def best_schedule(
    objective: Objective,
    window: Window,
    constraints: Constraints,
    deadline: Deadline,
    price: Callable[[Schedule], Metrics],
    none_is_closed: bool = False,
) -> Solution[Schedule, Metrics]:
    """`price` is the model's `evaluate`. With `none_is_closed`, even the `none` baseline has the pinned inspection."""
    prices: dict[Schedule, Evaluated[Schedule, Metrics]] = {}

    def priced(times: Floats, is_periodic: bool = False) -> Evaluated[Schedule, Metrics]:
        schedule = Schedule.at(times, _then_every(times, window) if is_periodic and constraints.until_horizon else None)
        if schedule not in prices:
            prices[schedule] = Evaluated(schedule, price(schedule))
        return prices[schedule]

    began = time.monotonic()
    none = priced(np.array([window.end] if none_is_closed else []))
    # Two longer schedules are priced after the search, and each takes several times as long as that did.
    reserved = _PRICES_RESERVED * (time.monotonic() - began) / max(deadline.expires_at - began, 1e-9)
    found = best_times(objective, window, constraints, deadline.share(min(max(1 - reserved, 0.3), 0.9), (0, 1)))
    best = priced(found.times, constraints.periodic and constraints.slots is None)
    baselines = {} if found.periodic is None else {"periodic": priced(found.periodic, True)}
    baselines["none"] = none
    return Solution(best.policy, best.metrics, found.method, found.converged, baselines, found.warnings)


def _then_every(times: Floats, window: Window) -> float | None:
    """The gap of a periodic schedule, where stating it adds no inspection."""
    moving = times[: times.size - window.pinned]
    gap = float(moving[-1] - moving[0]) / (moving.size - 1) if moving.size > 1 else 0.0
    return gap if gap and times[-1] + gap > window.end * (1 + 10 * SAME_TIME) else None


def best_times(
    objective: Objective, window: Window, constraints: Constraints, deadline: Deadline, baseline: bool = True
) -> Found:
    """With `slots`, a periodic schedule is moved onto them. Refuses rules that cannot be met."""
    task = Task.of(objective, window, constraints, deadline)
    _check(task, constraints)
    starts = seeds(task)
    deadline.report(1, 10)
    periodic = None
    if baseline or constraints.periodic:
        share = replace(task, deadline=deadline.share(1.0 if constraints.periodic else 0.35))
        periodic = _periodic(share, constraints, starts[0])
    deadline.report(3, 10)
    task = replace(
        task, deadline=replace(deadline, report=lambda done, total: deadline.report(30 + 70 * done // total, 100))
    )
    best: Candidate | None
    if constraints.periodic:
        best, method = periodic, "scan of first times and gaps, then Newton"
    elif constraints.step is None and constraints.slots is None:
        best, method = best_free(task, starts, periodic), "shortest path on a grid, then Newton"
    else:
        best, method = (
            best_on_slots(Slots.of(task, constraints), None, periodic),
            "shortest path on the steps, then exchanges",
        )
    if best is None:
        form = "periodic schedule" if constraints.periodic else "schedule"
        raise Refusal("/search", f"no {form} meets all these limits: widen the gaps allowed, or leave the count open")
    periodic_times = None if periodic is None else task.whole(periodic.times)
    converged = best.settled and not task.cut_short
    return Found(task.whole(best.times), periodic_times, converged, method, _warnings(task, constraints, best.times))


def _periodic(task: Task, constraints: Constraints, anchors: Floats) -> Candidate | None:
    """No inspection and a single one are periodic too, and win a tie."""
    found: list[Candidate | None] = []
    on_slots = constraints.step is not None or constraints.slots is not None
    for count in (0, 1):
        if task.count in (None, count) and task.chain.holds(count):
            short = replace(task, count=count)
            if count and task.count is None and anchors.size > 4 and not task.objective.multimodal:
                continue
            found.append(best_on_slots(Slots.of(short, constraints), None, None) if on_slots else _few(short))
    longer = best_periodic(task, constraints, anchors)
    if longer is not None and constraints.slots is not None:
        snapped = Slots.of(task, constraints).snap(longer.times)
        longer = None if snapped is None else task.priced(snapped)
    best = None
    for candidate in (*found, longer):
        if candidate is not None and (best is None or task.beats(candidate.value, best.value)):
            best = candidate
    return best


def _few(task: Task) -> Candidate:
    return polish(task, seeds(task)[0])


def _check(task: Task, constraints: Constraints) -> None:
    window, chain, pinned = task.window, task.chain, task.window.pinned
    if constraints.step is not None and window.end > MAX_STEPS * constraints.step:
        raise Refusal("/search/step", f"this makes over {MAX_STEPS:g} steps, the limit: lengthen it, or leave it out")
    if task.count is not None and task.count < 0:
        raise Refusal("/search/inspections", "the inspection at the horizon is one of the count: ask for at least 1")
    if chain.holds(task.count) if task.count is not None else (chain.counts or chain.may_be_empty):
        return
    possible = [count + pinned for count in (*[0][: chain.may_be_empty], *chain.counts[:1], *chain.counts[-1:])]
    if possible:
        low, high = possible[0], possible[-1]
        allowed = f"{low}" if low == high else f"{low} to {high}"
        detail = f"these limits leave room for {allowed} inspections, not {constraints.count}: "
        detail += "change the count or the limits"
    elif chain.counts.start > chain.most:
        detail = f'"max_gap" calls for over {MAX_INSPECTIONS} inspections, the limit: lengthen it'
    else:
        detail = (
            'no schedule up to the horizon keeps within these limits: lower "min_gap" or "step", or raise "max_gap"'
        )
    raise Refusal("/search", detail)


def _warnings(task: Task, constraints: Constraints, times: Floats) -> tuple[str, ...]:
    window, warnings = task.window, []
    if constraints.count is None and times.size >= task.chain.most:
        warnings.append(f"The schedule has {MAX_INSPECTIONS} inspections, the limit: more might do better.")
    if window.previous is not None and window.previous + constraints.max_gap < window.start * (1 - SAME_TIME):
        warnings.append('More than "max_gap" has already passed since the last inspection on record.')
    last = times[-1] if times.size else window.start if window.previous is None else window.previous
    if window.is_horizon and not window.pinned and window.end - last > constraints.max_gap * (1 + 1e-9):
        warnings.append('Inspections stop more than "max_gap" before the horizon: set "until_horizon" to forbid that.')
    return tuple(warnings)
