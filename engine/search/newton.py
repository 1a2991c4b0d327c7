"""From any schedule to the nearest optimum of the same count: Newton's method within the limits, stopping at kinks."""

import math

import numpy as np

from engine.core import Flags, Floats
from engine.numerics.active_set import QuadraticProgramme, Step, best_step
from engine.search import tuning
from engine.search.differences import bfgs_update, finite_differences, initial_hessian, local_scales
from engine.search.objective import Derivatives, Objective
from engine.search.state import Candidate, SearchState

NO_KINKS = np.empty(0)


def refine(state: SearchState, times: Floats, to_beat: float = math.inf, enough: float = -math.inf) -> Candidate:
    """The local optimum near these times, or the first schedule on the way whose value is `enough`.

    Gives up early once it is plain that `to_beat` is out of reach.
    """
    times = state.limits.project(times)
    if not times.size or state.must_stop():
        return state.evaluate(times)
    if state.side_constraint is not None:
        return state.side_constraint.refine(state, times, to_beat)
    objective = state.objective
    if has_many_kinks(objective, times):
        times = _descend(state, times, NO_KINKS, to_beat, tuning.STEPS_ACROSS_KINKS, enough=enough).times
    best = _descend(state, times, objective.kinks, to_beat, enough=enough)
    # Beside discontinuities the gap kinks are left sharp, and a descent stalls on one unless the gap is held there.
    while objective.left_discontinuities.size and _on_gap_kinks(state, best.times).any() and not state.must_stop():
        held = _descend(state, best.times, objective.kinks, to_beat, holds_kinked_gaps=True)
        if not held.value < best.value - tuning.STALL_MARGIN * objective.noise * abs(best.value):
            break
        best = _descend(state, held.times, objective.kinks, to_beat)
    return best


def has_many_kinks(objective: Objective, times: Floats) -> bool:
    """Whether the first steps had better ignore the kinks than stop at each."""
    is_continuous = not (objective.left_discontinuities.size or objective.right_discontinuities.size)
    return objective.kinks.size > tuning.KINKS_PER_TIME * times.size and is_continuous


def _on_gap_kinks(state: SearchState, times: Floats) -> Flags:
    """Whether each gap is at a kink."""
    kinks = state.objective.gap_kinks
    return np.asarray((np.abs(np.diff(times)[:, None] - kinks) <= tuning.GAP_KINK_WIDTH * kinks).any(axis=1))


def derivatives_at(state: SearchState, times: Floats, value: float | None = None) -> Derivatives:
    """The objective's own, or else finite differences. `value` is the one there, if it is known."""
    return state.derivatives(times) or finite_differences(state, times, value)


def _descend(
    state: SearchState,
    times: Floats,
    kinks: Floats,
    to_beat: float,
    max_steps: int = tuning.MAX_NEWTON_STEPS,
    holds_kinked_gaps: bool = False,
    enough: float = -math.inf,
) -> Candidate:
    """Newton's method, or BFGS where the objective has no Hessian."""
    objective, here = state.objective, derivatives_at(state, times)
    hessian = initial_hessian(state, times, here) if here.hessian is None else here.hessian
    is_quasi, stalls, values = here.hessian is None, 0, [here.value]
    is_smooth, previous_gain = not (is_quasi or kinks.size or objective.gap_kinks.size), 0.0
    gain_factor = tuning.QUASI_NEWTON_GAIN_FACTOR if is_quasi else tuning.GAIN_FACTOR
    for steps in range(max_steps):
        if not (math.isfinite(here.value) and np.isfinite(here.gradient).all()):
            return Candidate(times, here.value if math.isfinite(here.value) else math.inf)
        programme = quadratic_model(state, times, here, hessian, kinks, holds_kinked_gaps)
        step = best_step(programme, kinks.size > 0, state.must_stop)
        negligible = objective.noise * abs(here.value)
        is_reliable = step.convex and steps > 2 * is_quasi and not objective.gap_kinks.size
        is_hopeless = is_reliable and here.value - gain_factor * step.gain > to_beat
        if not step.gain > negligible / tuning.STALL_MARGIN or is_hopeless or state.must_stop():
            break
        final_gain = min(tuning.FINAL_GAIN * abs(here.value), tuning.FINAL_GAIN_RATIO * previous_gain)
        previous_gain = step.gain
        if step.gain <= negligible or (is_smooth and step.convex and step.gain <= final_gain):
            if not is_quasi and step.convex:  # too small to see in the value, yet it sharpens the times
                last = state.evaluate(after_move(state, times, step.move, kinks))
                if last.value <= here.value + tuning.NOISE_MARGIN * negligible:
                    return last
            break
        found = _line_search(state, times, here, step, kinks, speculate=objective.vectorised and not is_quasi)
        if found is None:
            break
        moved, after = found
        stalls = stalls + 1 if here.value - after.value <= tuning.STALL_MARGIN * negligible else 0
        if after.hessian is None:
            hessian = bfgs_update(hessian, moved - times, after.gradient - here.gradient)
        else:
            hessian = after.hessian
        times, here = moved, after
        if here.value <= enough:
            break
        values.append(here.value)
        progress = values[-1 - tuning.PROGRESS_STEPS] - here.value if steps > tuning.PROGRESS_STEPS else math.inf
        if stalls > tuning.MAX_STALLED_STEPS or here.value - tuning.PROGRESS_FACTOR * progress > to_beat:
            break
    else:
        return Candidate(times, here.value, converged=step.gain <= tuning.UNCONVERGED_GAIN * abs(here.value))
    return Candidate(times, here.value)


def after_move(state: SearchState, times: Floats, move: Floats, kinks: Floats) -> Floats:
    """The times after a move, within the limits. A time within rounding of a kink is put on it."""
    moved, slack = times + move, state.limits.slack
    if kinks.size:
        above = kinks[np.minimum(np.searchsorted(kinks, moved - slack), kinks.size - 1)]
        moved = np.where(np.abs(above - moved) <= slack, above, moved)
    return state.limits.project(moved)


def _line_search(
    state: SearchState, times: Floats, here: Derivatives, step: Step, kinks: Floats, speculate: bool
) -> tuple[Floats, Derivatives] | None:
    """`speculate` takes the derivatives along with the first value, since a full Newton step nearly always holds."""
    length, (shortest, longest) = 1.0, tuning.BACKTRACKING
    while length * step.gain > state.objective.noise * abs(here.value) / tuning.NOISE_MARGIN and length > 1e-12:
        moved = after_move(state, times, length * step.move, kinks)
        after = derivatives_at(state, moved) if speculate and length == 1 else None
        value = after.value if after else state.evaluate(moved).value
        if value < here.value - tuning.SUFFICIENT_DECREASE * length * step.gain:
            return moved, after or derivatives_at(state, moved, value)
        if state.must_stop():
            break
        expected = 2 * length * step.gain
        fraction = expected / (2 * (value - here.value + expected))  # the minimum of the parabola
        length *= min(fraction, longest) if fraction > shortest else shortest
    return None


def quadratic_model(
    state: SearchState, times: Floats, here: Derivatives, hessian: Floats, kinks: Floats, holds_kinked_gaps: bool
) -> QuadraticProgramme:
    """The quadratic model at these times, bounded by the limits and by the next kinks."""
    objective, limits, gaps = state.objective, state.limits, times[1:] - times[:-1]
    low = np.concatenate(([limits.first_low - times[0]], limits.min_gap - gaps, [times[-1] - limits.last_high]))
    high = np.concatenate(([limits.first_high - times[0]], limits.max_gap - gaps, [times[-1] - limits.last_low]))
    for kink in objective.gap_kinks.tolist():
        offsets = np.where(np.abs(kink - gaps) > tuning.GAP_KINK_WIDTH * kink, kink - gaps, np.nan)
        low[1:-1] = np.where(offsets < 0, np.maximum(low[1:-1], offsets), low[1:-1])
        high[1:-1] = np.where(offsets > 0, np.minimum(high[1:-1], offsets), high[1:-1])
    if holds_kinked_gaps:
        held = np.flatnonzero(_on_gap_kinks(state, times)) + 1
        low[held], high[held] = 0.0, 0.0
    low[low > -limits.slack], high[high < limits.slack] = 0.0, 0.0
    right = left = here.gradient
    scales = local_scales(state, times)
    if not np.isfinite(hessian).all():
        hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    if not kinks.size:
        unbounded = np.full(times.size, np.inf)
        return QuadraticProgramme(right, left, hessian, scales, low, high, -unbounded, unbounded)
    padded = np.concatenate(([-np.inf], kinks, [np.inf]))
    below, above = np.searchsorted(kinks, times, side="left"), np.searchsorted(kinks, times, side="right")
    on_kink = above > below
    if on_kink.any():
        before = np.maximum.accumulate(times - on_kink * 10 * limits.slack).clip(state.window.start)
        left = np.where(on_kink, derivatives_at(state, before).gradient, right)
        left = np.where(np.isin(times, objective.left_discontinuities), -np.inf, left)
        right = np.where(np.isin(times, objective.right_discontinuities), np.inf, right)
    return QuadraticProgramme(right, left, hessian, scales, low, high, padded[below] - times, padded[above + 1] - times)
