"""From any schedule to the nearest optimum of the same count: Newton's method within the limits, stopping at kinks."""

import math

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.numerics.active_set import Model, Step, best_step
from engine.search.differences import by_differences, first_curvature, neighbourhoods, updated_curvature
from engine.search.objective import Derivatives
from engine.search.state import Candidate, Task

_MAX_STEPS = 200
_CREASE_WIDTH = 5e-7
_NO_KINKS = np.empty(0)


def polish(task: Task, times: Floats, to_beat: float = math.inf) -> Candidate:
    """Gives up early once it is plain that `to_beat` is out of reach."""
    times = task.chain.fit(times)
    if not times.size or task.must_stop():
        return task.priced(times)
    objective = task.objective
    if objective.kinks.size > 4 * times.size and not (
        objective.left_discontinuities.size or objective.right_discontinuities.size
    ):
        times = _descend(task, times, _NO_KINKS, to_beat, 6).times  # strides over many small kinks at once
    best = _descend(task, times, objective.kinks, to_beat, _MAX_STEPS)
    # Beside cliffs the creases are left sharp, and a descent stalls on one unless it is held there and slides along.
    while objective.left_discontinuities.size and _on_creases(task, best.times).any() and not task.must_stop():
        slid = _descend(task, best.times, objective.kinks, to_beat, _MAX_STEPS, holds_creases=True)
        if not slid.value < best.value - 100 * objective.noise * abs(best.value):
            break
        best = _descend(task, slid.times, objective.kinks, to_beat, _MAX_STEPS)
    return best


def _on_creases(task: Task, times: Floats) -> Flags:
    """For each gap."""
    gap_kinks = task.objective.gap_kinks
    return np.asarray((np.abs(np.diff(times)[:, None] - gap_kinks) <= _CREASE_WIDTH * gap_kinks).any(axis=1))


def _slopes(task: Task, times: Floats, value: float | None = None) -> Derivatives:
    return task.derivatives(times) or by_differences(task, times, value)


def _descend(
    task: Task, times: Floats, kinks: Floats, to_beat: float, most_steps: int, holds_creases: bool = False
) -> Candidate:
    noise = task.objective.noise
    slopes = _slopes(task, times)
    hessian = first_curvature(task, times, slopes) if slopes.hessian is None else slopes.hessian
    learnt, crawls, trail = slopes.hessian is None, 0, [slopes.value]
    is_smooth, previous_gain = not (learnt or kinks.size or task.objective.gap_kinks.size), 0.0
    for steps in range(most_steps):
        if not (math.isfinite(slopes.value) and np.isfinite(slopes.gradient).all()):
            return Candidate(times, slopes.value if math.isfinite(slopes.value) else math.inf)
        step = best_step(_model(task, times, slopes, hessian, kinks, holds_creases), kinks.size > 0, task.must_stop)
        negligible = noise * abs(slopes.value)
        hopeless = (
            step.convex
            and steps > 2 * learnt
            and not task.objective.gap_kinks.size
            and slopes.value - (4 + 6 * learnt) * step.gain > to_beat
        )
        if not step.gain > 0.01 * negligible or hopeless or task.must_stop():
            break
        # With a true Hessian and nothing to stop at, a gain that falls this fast is the last one worth having.
        is_last = is_smooth and step.convex and step.gain <= min(1e-9 * abs(slopes.value), 1e-3 * previous_gain)
        previous_gain = step.gain
        if step.gain <= negligible or is_last:
            if not learnt and step.convex:  # too small to see in the value, yet it sharpens the times
                last = task.priced(_moved(task, times, step.move, kinks))
                return last if last.value <= slopes.value + 10 * negligible else Candidate(times, slopes.value)
            break
        found = _line_search(task, times, slopes, step, kinks, speculate=task.objective.vectorised and not learnt)
        if found is None:
            break
        moved, after = found
        crawls = crawls + 1 if slopes.value - after.value <= 100 * negligible else 0
        if after.hessian is None:
            hessian = updated_curvature(hessian, moved - times, after.gradient - slopes.gradient)
        else:
            hessian = after.hessian
        times, slopes = moved, after
        trail.append(slopes.value)
        if crawls > 3 or (steps > 4 and slopes.value - 10 * (trail[-5] - slopes.value) > to_beat):
            break
    else:
        return Candidate(times, slopes.value, settled=step.gain <= 1e-7 * abs(slopes.value))
    return Candidate(times, slopes.value)


def _moved(task: Task, times: Floats, move: Floats, kinks: Floats) -> Floats:
    moved = times + move
    if kinks.size:
        above = kinks[np.minimum(np.searchsorted(kinks, moved - task.chain.slack), kinks.size - 1)]
        moved = np.where(np.abs(above - moved) <= task.chain.slack, above, moved)
    return task.chain.fit(moved)


def _line_search(
    task: Task, times: Floats, slopes: Derivatives, step: Step, kinks: Floats, speculate: bool
) -> tuple[Floats, Derivatives] | None:
    """`speculate` takes the slopes along with the first value, since a full Newton step nearly always holds."""
    length = 1.0
    while length * step.gain > 0.1 * task.objective.noise * abs(slopes.value) and length > 1e-12:
        moved = _moved(task, times, length * step.move, kinks)
        after = _slopes(task, moved) if speculate and length == 1 else None
        value = after.value if after else task.priced(moved).value
        if value < slopes.value - 1e-3 * length * step.gain:
            return moved, after or _slopes(task, moved, value)
        if task.must_stop():
            break
        expected = 2 * length * step.gain
        fraction = expected / (2 * (value - slopes.value + expected))  # the low point of the parabola
        length = _to_a_crease(task, times, step.move, length, min(fraction, 0.5) if fraction > 0.1 else 0.1)
    return None


def _to_a_crease(task: Task, times: Floats, move: Floats, length: float, fraction: float) -> float:
    """A step that failed on crossing creases is cut back to the first, where the curvature can be felt."""
    gap_kinks = task.objective.gap_kinks[:, None, None]
    if not gap_kinks.size or times.size > 200:
        return length * fraction
    offsets = gap_kinks - (times - times[:, None])
    crossings = np.where(np.abs(offsets) > _CREASE_WIDTH * gap_kinks, offsets / (move - move[:, None]), np.inf)
    first = float(crossings.min(where=crossings > 0, initial=np.inf))
    return first if first < 0.999 * length else length * fraction


def _model(
    task: Task, times: Floats, slopes: Derivatives, hessian: Floats, kinks: Floats, holds_creases: bool
) -> Model:
    chain, gaps = task.chain, times[1:] - times[:-1]
    low = np.concatenate(([chain.first_low - times[0]], chain.min_gap - gaps, [times[-1] - chain.last_high]))
    high = np.concatenate(([chain.first_high - times[0]], chain.max_gap - gaps, [times[-1] - chain.last_low]))
    for crease in task.objective.gap_kinks.tolist():
        offsets = np.where(np.abs(crease - gaps) > _CREASE_WIDTH * crease, crease - gaps, np.nan)
        low[1:-1] = np.where(offsets < 0, np.maximum(low[1:-1], offsets), low[1:-1])
        high[1:-1] = np.where(offsets > 0, np.minimum(high[1:-1], offsets), high[1:-1])
    if holds_creases:
        held = np.flatnonzero(_on_creases(task, times)) + 1
        low[held], high[held] = 0.0, 0.0
    low[low > -chain.slack], high[high < chain.slack] = 0.0, 0.0
    rightward = leftward = slopes.gradient
    reach = neighbourhoods(task, times)
    if not np.isfinite(hessian).all():
        hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    if not kinks.size:
        unbounded = np.full(times.size, np.inf)
        return Model(rightward, leftward, hessian, reach, low, high, -unbounded, unbounded)
    padded = np.concatenate(([-np.inf], kinks, [np.inf]))
    below, above = np.searchsorted(kinks, times, side="left"), np.searchsorted(kinks, times, side="right")
    on_kink = above > below
    if on_kink.any():
        before = np.maximum.accumulate(times - on_kink * 10 * chain.slack).clip(task.window.start)
        leftward = np.where(on_kink, _slopes(task, before).gradient, rightward)
        leftward = np.where(np.isin(times, task.objective.left_discontinuities), -np.inf, leftward)
        rightward = np.where(np.isin(times, task.objective.right_discontinuities), np.inf, rightward)
    return Model(rightward, leftward, hessian, reach, low, high, padded[below] - times, padded[above + 1] - times)
