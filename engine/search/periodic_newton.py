"""Polishes the two numbers of a periodic schedule, its first time and its gap, within a polygon of limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.numerics.active_set import newton_move
from engine.search.objective import Derivatives
from engine.search.state import Task

_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], dtype=float)
_STRIDES = np.array([1.0, -1.0, 0.3, -0.3, 0.09, -0.09])
_MAX_STEPS = 60


@dataclass(frozen=True)
class Lattice:
    """Points are (first, gap), and are allowed where sides @ point ≤ limits."""

    task: Task
    values: Callable[[Floats], Floats]  # for rows of points
    slopes: Callable[[Floats], Derivatives | None]
    sides: Floats
    limits: Floats
    count: int  # how many of its times matter

    def allows(self, points: Floats) -> Flags:
        return np.asarray((points @ self.sides.T <= self.limits + 100 * self.task.chain.slack).all(axis=-1))

    def room(self, point: Floats, moves: Floats) -> Floats:
        """The fraction, up to 1, of each move that stays within the limits."""
        approach = moves @ self.sides.T
        left = np.maximum(self.limits - self.sides @ point, 0.0)
        fractions: Floats = np.where(approach > left + self.task.chain.slack, left / approach, 1.0).min(axis=-1)
        return fractions


def polished(lattice: Lattice, point: Floats, to_beat: float = math.inf) -> tuple[Floats, float]:
    objective = lattice.task.objective
    point, value, was_smooth = _newton(lattice, point, to_beat)
    is_creased = objective.gap_kinks.size or (objective.kinks.size and (objective.vectorised or not was_smooth))
    if is_creased and value - (0.01 if objective.vectorised else 0.002) * abs(value) < to_beat:
        point, value = _pivot(lattice, point, value)
    return point, value


def _lengths(lattice: Lattice, point: Floats) -> Floats:
    window = lattice.task.window
    gap, least = point[1], max(1e-6 * (point[0] - window.start), 1e-9 * (window.end - window.start))
    if gap <= least:  # a huddle has no length of its own, and must still be able to move and spread
        grid = lattice.task.objective.grid(60)
        gap = max(least, float(np.interp(point[0], grid[:-1], np.diff(grid))) / lattice.count)
    return np.array([gap, gap / max(min(lattice.count, 30) - 1, 1)])


def _slopes(lattice: Lattice, point: Floats, value: float | None) -> Derivatives:
    slopes = lattice.slopes(point)
    if slopes is not None:
        return slopes
    widths = _lengths(lattice, point) * float(np.clip(lattice.task.objective.noise**0.25, 1e-4, 3e-2))
    centre, window = point.copy(), lattice.task.window
    # The stencil keeps inside the window, and its slope is carried back to the point by the curvature.
    centre[1] = max(centre[1], widths[1])
    centre[0] = max(centre[0], window.start + widths[0])
    overhang = (centre + widths) @ [1, lattice.count - 1] - window.end
    if overhang > 0 and centre[0] - overhang >= window.start + widths[0]:
        centre[0] -= overhang
    elif overhang > 0:
        centre[1] -= overhang / (lattice.count - 1)
    value = float(lattice.values(point[None])[0]) if value is None else value
    middle = value if (centre == point).all() else lattice.values(centre[None])[0]
    right, left, up, down, both, neither = lattice.values(centre + widths * _STENCIL) - middle
    mixed = (both + neither - right - left - up - down) / 2
    hessian = np.array([[right + left, mixed], [mixed, up + down]]) / widths / widths[:, None]
    return Derivatives(value, np.array([right - left, up - down]) / (2 * widths) + hessian @ (point - centre), hessian)


def _newton(lattice: Lattice, point: Floats, to_beat: float) -> tuple[Floats, float, bool]:
    """Also tells whether its last step went as the model foresaw."""
    task, value, length = lattice.task, None, 1.0
    for steps in range(_MAX_STEPS):
        slopes = _slopes(lattice, point, value)
        value = slopes.value
        move, gain = _step(lattice, point, slopes)
        negligible = max(task.objective.noise, 1e-11 if task.objective.vectorised else 1e-8) * abs(value)
        if not gain > negligible or (steps and value - 5 * gain > to_beat) or task.must_stop():
            break
        crossings = ((task.objective.gap_kinks[:, None] / np.arange(1, 6)).ravel() - point[1]) / move[1]
        for length in (1.0, *np.sort(crossings[(crossings > 1e-5) & (crossings < 1)])[:2], 0.3, 0.1, 0.02, 0.003):
            reached = float(lattice.values((point + length * move)[None])[0])
            if reached < value:
                point, value = point + length * move, reached
                break
        if slopes.value - value <= negligible or (
            length == 1 and gain < 1e-7 * abs(value) and not task.objective.multimodal
        ):
            break
    return point, math.inf if value is None or math.isnan(value) else value, length == 1


def _finite(values: Floats) -> Floats:
    """`nan_to_num` is slow enough to be worth skipping."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _step(lattice: Lattice, point: Floats, slopes: Derivatives) -> tuple[Floats, float]:
    """Newton's move if it is allowed; else the best, on the model, of it cut short and of moves along each side."""
    gradient, lengths = slopes.gradient, _lengths(lattice, point)
    hessian = _finite(slopes.hessian) if slopes.hessian is not None else np.zeros((2, 2))
    move, convex = newton_move(hessian, gradient, lengths)
    moves = (move / max(np.abs(move / lengths).max() / 3, 1.0))[None]
    if not convex or lattice.room(point, moves)[0] < 1:
        along = np.concatenate((lattice.sides[:, ::-1] * [1, -1], [-gradient * lengths**2]))
        along /= np.abs(along / lengths).max(axis=1, keepdims=True)
        fall, bend = -along @ gradient, ((along @ hessian) * along).sum(axis=1)
        moves = np.concatenate((moves, along * np.where(bend > abs(fall), fall / bend, np.sign(fall))[:, None]))
        moves = _finite(moves * lattice.room(point, moves)[:, None])
    gains = -moves @ gradient - 0.5 * ((moves @ hessian) * moves).sum(axis=1)
    return moves[gains.argmax()], float(gains.max())


def _pivot(lattice: Lattice, point: Floats, value: float) -> tuple[Floats, float]:
    """A pattern search along the creases: shifts of the whole, and turns about the times nearest to kinks."""
    task, stride = lattice.task, 0.1
    kinks = task.objective.kinks
    finest = 1e-8 if task.objective.vectorised else 1e-4
    for _ in range(_MAX_STEPS):
        if stride < finest or task.must_stop():
            break
        gap = _lengths(lattice, point)[0]
        order = np.round((kinks - point[0]) / gap).clip(0, lattice.count - 1)
        offsets = kinks - point[0] - order * point[1]
        nearest = np.argsort(np.abs(offsets))[: 5 if task.objective.vectorised else 2]
        pivots = np.unique(np.append(order[nearest], [0, lattice.count - 1]))
        turns = np.column_stack((-pivots, np.ones(pivots.size))) / max(min(lattice.count, 30) - 1, 1)
        headings = np.concatenate(([[1.0, 0.0]], turns))
        strides = _STRIDES if task.objective.vectorised else _STRIDES[:2]
        moves = (headings[:, None] * (gap * stride * strides)[:, None]).reshape(-1, 2)
        if (
            task.objective.vectorised or task.objective.left_discontinuities.size
        ):  # moves that land a time just on a kink
            speeds = headings[:, :1] + headings[:, 1:] * order[nearest]
            landings = (headings[:, None] * ((offsets[nearest] + task.chain.slack) / speeds)[..., None]).reshape(-1, 2)
            moves = np.concatenate((moves, landings[np.isfinite(landings).all(axis=1)]))
        trials = point + moves * lattice.room(point, moves)[:, None]
        found = np.nan_to_num(lattice.values(trials), nan=np.inf)
        if task.beats(found.min(), value):
            point, value = trials[found.argmin()], float(found.min())
        else:
            stride *= 0.03 if task.objective.vectorised else 0.25
    return point, value


def on_steps(lattice: Lattice, point: Floats, step: float, to_beat: float = math.inf) -> tuple[Floats, float] | None:
    """The best nearby point whose first time and gap lie on steps from the window's start."""
    task, origin = lattice.task, np.array([lattice.task.window.start, 0.0])
    if point[1] > 8 * step:
        point, floor, _ = _newton(lattice, point, to_beat)
        if floor > to_beat and not task.objective.kinks.size:
            return None
    span = max(min(lattice.count, 60) - 1, 1)
    wide, pivots = (range(-2, 3), (0, span / 2, span)) if task.objective.vectorised else (range(-1, 2), (span / 2,))
    moves = {(shift - round(turn * pivot), turn) for turn in wide for pivot in pivots for shift in wide}
    shifts = np.array(sorted(moves | {(0, 1), (0, -1), (span, -1), (-span, 1)}))
    exact = (point - origin) / step
    centre = np.round(exact + np.array([(exact[1] - round(exact[1])) * span / 2, 0]))
    corners = np.floor(exact) + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    seen: dict[tuple[float, ...], float] = {}
    best, stride = None, 1
    while not (best and task.must_stop()):
        trials = np.concatenate((centre + stride * shifts, corners))
        fresh = sorted({*map(tuple, trials[lattice.allows(origin + step * trials)].tolist())} - seen.keys())
        if fresh:
            found = np.nan_to_num(lattice.values(origin + step * np.array(fresh)), nan=np.inf, posinf=np.inf)
            seen.update(zip(fresh, found.tolist(), strict=True))
        leader = min(seen, key=seen.__getitem__, default=None)
        if leader is not None and (best is None or task.beats(seen[leader], seen[best])):
            stride *= 2 if best and abs(leader[0] - best[0]) >= wide[-1] * stride else 1
            best, centre = leader, np.array(leader)
        elif stride > 1:
            stride = 1
        else:
            break
    return None if best is None else (origin + step * np.array(best), seen[best])
