"""The step that minimises a quadratic model of the objective within the chain's limits, by active sets.

Times joined by gaps at a limit move as one block. A block stands still when it touches a wall or holds a time pinned at
a kink. Every feasible direction is a sum of shifts of unbroken runs of times, so a point is optimal when no such shift
descends: that test needs no multipliers, and is not troubled by limits that repeat each other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from engine.core.arrays import Flags, Floats

_SHIFTS = (0.0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.4, 1.01)
_MAX_ROUNDS = 150


@dataclass(frozen=True)
class Model:
    """Moves d of n times. Link k is d[k] − d[k − 1], with a wall at each end: there are n + 1."""

    rightward: Floats  # the slope for a move to the right, infinite at a ledge
    leftward: Floats  # and to the left, minus infinity at a cliff
    hessian: Floats
    reach: Floats  # a natural length for each move, which tames flat directions
    link_low: Floats
    link_high: Floats
    move_low: Floats  # the next kink on either side
    move_high: Floats


@dataclass(frozen=True)
class Step:
    move: Floats
    gain: float  # the fall that the model predicts
    convex: bool  # no shift was needed, so the prediction can be trusted


def newton_move(hessian: Floats, gradient: Floats, reach: Floats) -> tuple[Floats, bool]:
    """Shifts the diagonal until the scaled Hessian is positive definite, which a shift above 1 ensures."""
    weight = np.abs(hessian).sum(axis=1) + np.abs(gradient) / reach + 1e-300
    scale = weight**-0.5
    scaled = hessian * scale * scale[:, None]
    diagonal = scaled.diagonal().copy()
    for shift in _SHIFTS:
        scaled.flat[:: gradient.size + 1] = diagonal + (shift + 1e-13)
        _, solution, failed = lapack.dposv(scaled, gradient * scale)
        if not failed:
            return -scale * solution, shift == 0
    return np.nan_to_num(-gradient / weight), False


def _links(move: Floats) -> Floats:
    links = np.empty(move.size + 1)
    links[0], links[-1] = move[0], -move[-1]
    np.subtract(move[1:], move[:-1], out=links[1:-1])
    return links


def best_step(model: Model, has_kinks: bool, must_stop: Callable[[], bool]) -> Step:
    if not has_kinks:
        move, convex = newton_move(model.hessian, model.rightward, model.reach)
        links = _links(move)
        # The lowest point of a convex model is the answer wherever it is allowed, even from a start on a limit.
        is_trusted = convex or model.link_low.max() < 0 < model.link_high.min()
        if is_trusted and (links >= model.link_low).all() and (links <= model.link_high).all():
            return Step(move, -float(move @ (model.rightward + 0.5 * model.hessian @ move)), convex)
    return _ActiveSet(model).solve(must_stop)


class _ActiveSet:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.move = np.zeros(model.rightward.size)
        self.at_low, self.at_high = model.link_low >= 0, model.link_high <= 0
        self.on_kink = model.rightward != model.leftward
        self.pinned = self.on_kink.copy()
        self.going_left = np.isinf(model.rightward)  # which side of its kink each time is on
        self.convex = True

    def _slopes(self) -> Floats:
        chosen = np.where(self.going_left, self.model.leftward, self.model.rightward)
        return np.where(np.isfinite(chosen), chosen, 0.0)

    def _bounds(self) -> tuple[Floats, Floats]:
        low = np.where(self.on_kink & ~self.going_left, 0.0, self.model.move_low)
        return low, np.where(self.on_kink & self.going_left, 0.0, self.model.move_high)

    def _gain(self) -> float:
        return -float(self.move @ (self._slopes() + 0.5 * self.model.hessian @ self.move))

    def solve(self, must_stop: Callable[[], bool]) -> Step:
        gain_at_release = -np.inf
        for _ in range(_MAX_ROUNDS):
            if must_stop():  # with a thousand times, the rounds take seconds
                break
            if self._advance(self._direction()):
                continue
            gain = self._gain()
            if gain <= gain_at_release * (1 + 1e-9) or not self._release():
                break
            gain_at_release = gain
        return Step(self.move, self._gain(), self.convex)

    def _direction(self) -> Floats:
        tied = self.at_low | self.at_high
        opens = np.concatenate(([True], ~tied[1:-1]))
        starts = np.flatnonzero(opens)
        free = ~np.logical_or.reduceat(self.pinned, starts)
        free[0] &= not tied[0]
        free[-1] &= not tied[-1]
        moves = np.zeros(starts.size)
        if free.any():
            hessian = self.model.hessian
            gradient = np.add.reduceat(self._slopes() + hessian @ self.move, starts)[free]
            if starts.size < self.move.size:
                hessian = np.add.reduceat(np.add.reduceat(hessian, starts, axis=0)[free], starts, axis=1)[:, free]
            else:
                hessian = hessian[free][:, free]
            moves[free], self.convex = newton_move(hessian, gradient, self.model.reach[starts][free])
        return moves.repeat(np.diff(starts, append=self.move.size))

    def _advance(self, direction: Floats) -> bool:
        """Goes as far as the limits allow. True when one of them stopped it, and now holds."""
        model, links, change = self.model, _links(self.move), _links(direction)
        low, high = self._bounds()
        link_room = np.where(change < 0, model.link_low - links, model.link_high - links) / change
        move_room = np.where(direction < 0, low - self.move, high - self.move) / direction
        link_room[change == 0], move_room[direction == 0] = np.inf, np.inf
        length = max(min(link_room.min(), move_room.min(), 1.0), 0.0)
        self.move += length * direction
        if length >= 1:
            return False
        links_met, moves_met = link_room <= length + 1e-12, move_room <= length + 1e-12
        self.at_low |= links_met & (change < 0)
        self.at_high |= links_met & (change > 0)
        self.pinned |= moves_met
        self.move[moves_met] = np.where(direction < 0, low, high)[moves_met]
        return True

    def _release(self) -> bool:
        """Frees, in each block, the run whose shift descends most steeply. False when there is none."""
        model, tied = self.model, self.at_low | self.at_high
        if not (tied.any() or self.pinned.any()):
            return False
        bend, resting = model.hessian @ self.move, self.on_kink & (self.move == 0)
        right = np.where(resting, model.rightward, self._slopes()) + bend
        left = -np.where(resting, model.leftward, self._slopes()) - bend
        right[self.move >= model.move_high], left[self.move <= model.move_low] = np.inf, np.inf
        held = tied[:-1] | tied[1:] | self.pinned
        runs: dict[int, tuple[float, int, int, bool]] = {}
        for is_left, slopes, behind, ahead in (
            (False, right, self.at_high, self.at_low),
            (True, left, self.at_low, self.at_high),
        ):
            for block, slope, first, last in _descending_runs(slopes, held, tied, behind, ahead):
                frees_something = tied[first] or tied[last + 1] or self.pinned[first : last + 1].any()
                if frees_something and slope < runs.get(block, (0.0,))[0]:
                    runs[block] = slope, first, last, is_left
        for _, first, last, is_left in runs.values():
            run = slice(first, last + 1)
            self.at_low[[first, last + 1]] = self.at_high[[first, last + 1]] = False
            self.pinned[run] = False
            self.going_left[run] = np.where(resting[run], is_left, self.going_left[run])
        return bool(runs)


def _descending_runs(
    slopes: Floats, held: Flags, tied: Flags, no_start: Flags, no_end: Flags
) -> Iterator[tuple[int, float, int, int]]:
    """Kadane's scan: for each possible last time, the block, slope and ends of the steepest run, if it descends."""
    total, first, block = np.inf, 0, 0
    for index in np.flatnonzero(held).tolist():
        if not tied[index]:
            total, block = np.inf, index
        if total > 0 and not no_start[index]:
            total, first = 0.0, index
        total += slopes[index]
        if total < 0 and not no_end[index + 1]:
            yield block, total, first, index
