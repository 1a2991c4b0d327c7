"""Refines the first time and the gap of a periodic schedule: by Newton's method, then along kinks or on steps."""

import math

import numpy as np

from engine.core import Floats
from engine.numerics.active_set import newton_move
from engine.numerics.stencil import STENCIL, stencil_derivatives
from engine.search import tuning
from engine.search.objective import Derivatives
from engine.search.periodic_family import PeriodicFamily
from engine.search.state import Candidate, nan_as_worst


def refine_periodic(family: PeriodicFamily, point: Floats, to_beat: float) -> Candidate | None:
    """The local optimum near `point`; None if no point on the steps is allowed there, or could reach `to_beat`."""
    step, side_constraint = family.state.constraints.step, family.state.side_constraint
    if side_constraint is not None:
        return side_constraint.refine_periodic(family.state, family.count, point, to_beat)
    found = _continuous(family, point, to_beat) if step is None else _on_steps(family, point, step, to_beat)
    return None if found is None else Candidate(family.schedule(found[0]), found[1])


def _continuous(family: PeriodicFamily, point: Floats, to_beat: float) -> tuple[Floats, float]:
    objective = family.state.objective
    point, value, was_smooth = _newton(family, point, to_beat)
    has_kinks = objective.gap_kinks.size or (objective.kinks.size and (objective.vectorised or not was_smooth))
    if has_kinks and value - family.state.budget.pattern_margin * abs(value) < to_beat:
        return _pattern_search(family, point, value)
    return point, value


def periodic_scales(family: PeriodicFamily, point: Floats) -> Floats:
    """Changes of the first time and of the gap that each move the schedule by about one gap."""
    window, count = family.state.window, family.effective_count(point)
    gap = point[1]
    shortest = max(tuning.COINCIDENT_GAP * (point[0] - window.start), 1e-9 * (window.end - window.start))
    if gap <= shortest:  # coincident times have no scale of their own, and must still be able to move and spread
        grid = family.state.objective.grid(tuning.SCALE_GRID)
        gap = max(shortest, float(np.interp(point[0], grid[:-1], np.diff(grid))) / count)
    return np.array([gap, gap / (min(count, tuning.WEIGHTY_COUNT) - 1)])


def periodic_derivatives(family: PeriodicFamily, point: Floats, value: float | None) -> Derivatives:
    """In the first time and the gap. `value` is the one there, if it is known."""
    if (own := family.derivatives(point)) is not None:
        return own
    widths = periodic_scales(family, point) * float(np.clip(family.state.objective.noise**0.25, *tuning.STENCIL_WIDTHS))
    centre, window = point.copy(), family.state.window
    # The stencil keeps inside the window, and its gradient is carried back to the point by the Hessian.
    centre[1] = max(centre[1], widths[1])
    centre[0] = max(centre[0], window.start + widths[0])
    overhang = (centre + widths) @ [1, family.count - 1] - window.end
    if overhang > 0 and centre[0] - overhang >= window.start + widths[0]:
        centre[0] -= overhang
    elif overhang > 0:
        centre[1] -= overhang / (family.count - 1)
    value = float(family.values(point[None])[0]) if value is None else value
    middle = value if (centre == point).all() else family.values(centre[None])[0]
    gradient, hessian = stencil_derivatives(family.values(centre + widths * STENCIL) - middle, widths)
    return Derivatives(value, gradient + hessian @ (point - centre), hessian)


def _newton(family: PeriodicFamily, point: Floats, to_beat: float) -> tuple[Floats, float, bool]:
    """The point reached, its value, and whether the last step was a full one."""
    state, objective, value, length = family.state, family.state.objective, None, 1.0
    for steps in range(tuning.MAX_PERIODIC_STEPS):
        derivatives = periodic_derivatives(family, point, value)
        value = derivatives.value
        move, gain = periodic_step(family, point, derivatives)
        negligible = max(objective.noise, state.budget.periodic_tolerance) * abs(value)
        is_hopeless = steps and value - tuning.PERIODIC_GAIN_FACTOR * gain > to_beat
        if not gain > negligible or is_hopeless or state.must_stop():
            break
        for length in (1.0, *tuning.PERIODIC_BACKTRACKING):
            reached = float(family.values((point + length * move)[None])[0])
            if reached < value:
                point, value = point + length * move, reached
                break
        while length == 1 and steps >= tuning.SLOW_PERIODIC_STEPS and family.allows(point + 2 * move):
            if not (reached := float(family.values((point + 2 * move)[None])[0])) < value:
                break
            point, value, move = point + 2 * move, reached, 2 * move
        is_last = length == 1 and gain < tuning.PERIODIC_FINAL_GAIN * abs(value) and not objective.multimodal
        if derivatives.value - value <= negligible or is_last:
            break
    return point, math.inf if value is None or math.isnan(value) else value, length == 1


def _finite(values: Floats) -> Floats:
    """`nan_to_num` is slow enough to be worth skipping."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def periodic_step(family: PeriodicFamily, point: Floats, derivatives: Derivatives) -> tuple[Floats, float]:
    """A move and its predicted gain: Newton's if it is allowed, else the best of it cut short and of each side's."""
    gradient, scales = derivatives.gradient, periodic_scales(family, point)
    hessian = _finite(derivatives.hessian) if derivatives.hessian is not None else np.zeros((2, 2))
    move, convex = newton_move(hessian, gradient, scales)
    moves = (move / max(np.abs(move / scales).max() / tuning.MAX_PERIODIC_MOVE, 1.0))[None]
    if not convex or family.feasible_fraction(point, moves)[0] < 1:
        along = np.concatenate((family.polygon[0][:, ::-1] * [1, -1], [-gradient * scales**2]))
        along /= np.abs(along / scales).max(axis=1, keepdims=True)
        descent, curvature = -along @ gradient, ((along @ hessian) * along).sum(axis=1)
        lengths = np.where(curvature > abs(descent), descent / curvature, np.sign(descent))
        moves = np.concatenate((moves, along * lengths[:, None]))
        moves = _finite(moves * family.feasible_fraction(point, moves)[:, None])
    gains = -moves @ gradient - 0.5 * ((moves @ hessian) * moves).sum(axis=1)
    return moves[gains.argmax()], float(gains.max())


def _pattern_search(family: PeriodicFamily, point: Floats, value: float) -> tuple[Floats, float]:
    """Follows the kinks: shifts the whole schedule, and stretches it about the times that are nearest to kinks."""
    state, budget, stride = family.state, family.state.budget, tuning.FIRST_PATTERN_STRIDE
    kinks, count, strides = state.objective.kinks, family.effective_count(point), np.array(budget.pattern_strides)
    for _ in range(tuning.MAX_PERIODIC_STEPS):
        if stride < budget.pattern_tolerance or state.must_stop():
            break
        gap = periodic_scales(family, point)[0]
        order = np.round((kinks - point[0]) / gap).clip(0, count - 1)
        offsets = kinks - point[0] - order * point[1]
        nearest = np.argsort(np.abs(offsets))[: budget.pattern_kinks]
        pivots = np.unique(np.append(order[nearest], [0, count - 1]))
        stretches = np.column_stack((-pivots, np.ones(pivots.size))) / (min(count, tuning.WEIGHTY_COUNT) - 1)
        directions = np.concatenate(([[1.0, 0.0]], stretches))
        moves = (directions[:, None] * (gap * stride * strides)[:, None]).reshape(-1, 2)
        if state.objective.vectorised or state.objective.left_discontinuities.size:  # moves that end just on a kink
            speeds = directions[:, :1] + directions[:, 1:] * order[nearest]
            onto = (directions[:, None] * ((offsets[nearest] + state.limits.slack) / speeds)[..., None]).reshape(-1, 2)
            moves = np.concatenate((moves, onto[np.isfinite(onto).all(axis=1)]))
        trials = point + moves * family.feasible_fraction(point, moves)[:, None]
        found = nan_as_worst(family.values(trials))
        if state.beats(found.min(), value):
            point, value = trials[found.argmin()], float(found.min())
        else:
            stride *= budget.pattern_shrink
    return point, value


def _on_steps(family: PeriodicFamily, point: Floats, step: float, to_beat: float) -> tuple[Floats, float] | None:
    """A pattern search among whole steps, whose strides shrink to one. Returns the point and its value.

    A quick search starts wide and goes by estimates. Any other starts from Newton's optimum, and goes by values.
    """
    state, count = family.state, family.effective_count(point)
    if state.breadth.is_quick:
        evaluate, radius = family.estimates, tuning.VECTORISED.stencil_radius
        shift = tuning.QUICK_STRIDE * point[1] / step
        pivots = [min(count // 3, tuning.WEIGHTY_COUNT)]  # an early time, where the risk usually is
    else:
        evaluate, radius, shift = family.values, state.budget.stencil_radius, 1.0
        span = min(count, tuning.MAX_STENCIL_SPAN) - 1
        pivots = [0, span // 2, span]
        if point[1] > tuning.NEWTON_FROM_STEPS * step:
            point, lower_bound, _ = _newton(family, point, to_beat)
            if lower_bound > to_beat and not state.objective.kinks.size:
                return None
    # Each move shifts the schedule, and stretches it about a pivot, so that the pattern lies along the valley.
    shifts, stretches, about = (each.ravel() for each in np.meshgrid(*[np.arange(-radius, radius + 1)] * 2, pivots))
    strides, value = np.array([shift, shift / (min(count, tuning.WEIGHTY_COUNT) - 1)]).clip(1), math.inf
    for _ in range(tuning.MAX_PERIODIC_STEPS):
        changes = np.rint(stretches * max(strides[1], 1))
        moves = np.column_stack((np.rint(shifts * max(strides[0], 1)) - about * changes, changes))
        if not (trials := family.project(point + step * moves)).size:
            return None
        found = nan_as_worst(evaluate(trials))
        moved = np.rint(np.abs(trials[found.argmin()] - point) / step)
        is_better = found.min() < value and moved.any()
        if found.min() <= value:
            point, value = trials[found.argmin()], float(found.min())
        if (strides.max() <= 1 and not is_better) or state.must_stop():
            break
        if not (is_better and (moved > (radius - 0.5) * strides).any()):  # unless it ended on the pattern's edge
            strides = strides / tuning.STRIDE_SHRINK
    return point, value
