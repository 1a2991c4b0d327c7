"""Polishes the two numbers of a periodic schedule, its first time and its gap, within a polygon of limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats
from engine.search.objective import Slopes
from engine.search.quadratic import newton_move
from engine.search.task import Task

_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], dtype=float)
_STRIDES = np.array([1.0, -1.0, 0.3, -0.3, 0.09, -0.09])
_MOST_STEPS = 60


@dataclass(frozen=True)
class Lattice:
    """Points are (first, gap), and are allowed where sides @ point ≤ limits."""

    task: Task
    values: Callable[[Floats], Floats]  # for rows of points
    slopes: Callable[[Floats], Slopes | None]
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
    point, value = _newton(lattice, point, to_beat)
    has_creases = objective.kinks.size or objective.softened()
    if has_creases and value - 0.01 * abs(value) < to_beat:
        point, value = _pivot(lattice, point, value)
    return point, value


def _lengths(lattice: Lattice, point: Floats) -> Floats:
    window = lattice.task.window
    gap = max(point[1], 1e-6 * (point[0] - window.start), 1e-9 * (window.end - window.start))
    return np.array([gap, gap / max(min(lattice.count, 30) - 1, 1)])


def _slopes(lattice: Lattice, point: Floats, value: float | None) -> Slopes:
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
    return Slopes(value, np.array([right - left, up - down]) / (2 * widths) + hessian @ (point - centre), hessian)


def _newton(lattice: Lattice, point: Floats, to_beat: float) -> tuple[Floats, float]:
    task, value = lattice.task, None
    for steps in range(_MOST_STEPS):
        slopes = _slopes(lattice, point, value)
        value = slopes.value
        move, gain = _step(lattice, point, slopes)
        negligible = max(task.objective.noise, 1e-11) * abs(value)
        if not gain > negligible or (steps and value - 5 * gain > to_beat) or task.must_stop():
            break
        for length in (1.0, 0.3, 0.1, 0.02, 0.003):
            reached = float(lattice.values((point + length * move)[None])[0])
            if reached < value:
                point, value = point + length * move, reached
                break
        if slopes.value - value <= negligible or (
            length == 1 and gain < 1e-7 * abs(value) and not task.objective.rugged
        ):
            break
    return point, math.inf if value is None or math.isnan(value) else value


def _step(lattice: Lattice, point: Floats, slopes: Slopes) -> tuple[Floats, float]:
    """Newton's move if it is allowed; else the best on the model of that move cut short and of moves along each side."""
    gradient, lengths = slopes.gradient, _lengths(lattice, point)
    hessian = np.nan_to_num(slopes.hessian) if slopes.hessian is not None else np.zeros((2, 2))
    move, convex = newton_move(hessian, gradient, lengths)
    moves = (move / max(np.abs(move / lengths).max() / 3, 1.0))[None]
    if not convex or lattice.room(point, moves)[0] < 1:
        along = np.concatenate((lattice.sides[:, ::-1] * [1, -1], [-gradient * lengths**2]))
        along /= np.abs(along / lengths).max(axis=1, keepdims=True)
        fall, bend = -along @ gradient, ((along @ hessian) * along).sum(axis=1)
        moves = np.concatenate((moves, along * np.where(bend > abs(fall), fall / bend, np.sign(fall))[:, None]))
        moves = np.nan_to_num(moves * lattice.room(point, moves)[:, None])
    gains = -moves @ gradient - 0.5 * ((moves @ hessian) * moves).sum(axis=1)
    return moves[gains.argmax()], float(gains.max())


def _pivot(lattice: Lattice, point: Floats, value: float) -> tuple[Floats, float]:
    """A pattern search along the creases: shifts of the whole, and turns about the times nearest to kinks."""
    task, stride = lattice.task, 0.1
    kinks = task.objective.kinks
    finest = 1e-4 if task.objective.costly else 1e-8
    for _ in range(_MOST_STEPS):
        if stride < finest or task.must_stop():
            break
        gap = _lengths(lattice, point)[0]
        order = np.round((kinks - point[0]) / gap).clip(0, lattice.count - 1)
        offsets = kinks - point[0] - order * point[1]
        nearest = np.argsort(np.abs(offsets))[: 2 if task.objective.costly else 5]
        pivots = np.unique(np.append(order[nearest], [0, lattice.count - 1]))
        turns = np.column_stack((-pivots, np.ones(pivots.size))) / max(min(lattice.count, 30) - 1, 1)
        headings = np.concatenate(([[1.0, 0.0]], turns))
        strides = _STRIDES if task.objective.vectorised else _STRIDES[:2]
        moves = (headings[:, None] * (gap * stride * strides)[:, None]).reshape(-1, 2)
        if task.objective.vectorised or task.objective.cliffs.size:  # moves that land a time just on a kink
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


def on_steps(lattice: Lattice, point: Floats, step: float) -> tuple[Floats, float] | None:
    """The best nearby point whose first time and gap lie on steps from the window's start."""
    task, origin = lattice.task, np.array([lattice.task.window.start, 0.0])
    best: tuple[Floats, float] | None = None
    span, stride = max(min(lattice.count, 60) - 1, 1), 1.0
    wide = np.arange(-2.0, 3.0) if task.objective.vectorised else np.arange(-1.0, 2.0)
    for _ in range(10 * _MOST_STEPS):
        first, gap = np.round((point - origin) / step)
        shifts = np.array(
            [(shift - round(turn * pivot), turn) for turn in wide for pivot in (0, span / 2, span) for shift in wide]
        )
        trials = origin + step * (np.array([first, gap]) + stride * np.unique(shifts, axis=0))
        trials = trials[lattice.allows(trials)]
        found = np.nan_to_num(lattice.values(trials), nan=np.inf) if trials.size else np.full(1, np.inf)
        if found.min() < (np.inf if best is None else best[1] - 1e-13 * abs(best[1])):
            best = trials[found.argmin()], float(found.min())
            stride *= 2 if np.abs(best[0] - point).max() >= wide[-1] * stride * step * 0.99 else 1
            point = best[0]
        elif stride > 1:
            stride = 1.0
        else:
            break
        if task.must_stop():
            break
    return best
