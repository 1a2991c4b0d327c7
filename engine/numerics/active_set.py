"""Minimises a quadratic over ordered variables whose successive differences are bounded, by active sets.

Variables joined by differences at a bound move as one block. A block stands still when it reaches either end or holds a
variable at a kink.
Every feasible direction is a sum of shifts of unbroken runs, so a point is optimal when no such shift descends.
That test needs no multipliers, and is not troubled by redundant bounds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from engine.core import Flags, Floats

_SHIFTS = (0.0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.4, 1.01)  # a shift above 1 makes any scaled Hessian positive definite
_MAX_ROUNDS = 150  # the caller takes further steps, so an early end loses nothing


@dataclass(frozen=True)
class QuadraticProgramme:
    """In the moves d of n variables. Difference k is d[k] − d[k − 1], with 0 beyond each end: there are n + 1."""

    right_gradient: Floats  # for a move to the right; infinite where the value jumps up there
    left_gradient: Floats  # and to the left; minus infinity at such a jump
    hessian: Floats
    scales: Floats  # a natural length for each move, which bounds flat directions
    difference_low: Floats
    difference_high: Floats
    move_low: Floats  # the next kink on either side
    move_high: Floats


@dataclass(frozen=True)
class Step:
    move: Floats
    gain: float  # the decrease that the model predicts
    convex: bool  # no shift was needed, so the prediction can be trusted


def newton_move(hessian: Floats, gradient: Floats, scales: Floats) -> tuple[Floats, bool]:
    """The move, and whether the Hessian was positive definite. If not, its diagonal is shifted until it is."""
    weight = np.abs(hessian).sum(axis=1) + np.abs(gradient) / scales + 1e-300
    scale = weight**-0.5
    scaled = hessian * scale * scale[:, None]
    diagonal = scaled.diagonal().copy()
    for shift in _SHIFTS:
        scaled.flat[:: gradient.size + 1] = diagonal + (shift + 1e-13)
        _, solution, failed = lapack.dposv(scaled, gradient * scale)
        if not failed:
            return -scale * solution, shift == 0
    return np.nan_to_num(-gradient / weight), False


def _differences(move: Floats) -> Floats:
    differences = np.empty(move.size + 1)
    differences[0], differences[-1] = move[0], -move[-1]
    np.subtract(move[1:], move[:-1], out=differences[1:-1])
    return differences


def best_step(programme: QuadraticProgramme, has_kinks: bool, must_stop: Callable[[], bool]) -> Step:
    """The minimum within the bounds, or a descent towards it if `must_stop` says so first."""
    if not has_kinks:
        move, convex = newton_move(programme.hessian, programme.right_gradient, programme.scales)
        differences = _differences(move)
        # The lowest point of a convex model is the answer wherever it is allowed, even from a start on a limit.
        is_trusted = convex or programme.difference_low.max() < 0 < programme.difference_high.min()
        if (
            is_trusted
            and (differences >= programme.difference_low).all()
            and (differences <= programme.difference_high).all()
        ):
            return Step(move, -float(move @ (programme.right_gradient + 0.5 * programme.hessian @ move)), convex)
    return _ActiveSet(programme).solve(must_stop)


class _ActiveSet:
    def __init__(self, programme: QuadraticProgramme) -> None:
        self.programme = programme
        self.move = np.zeros(programme.right_gradient.size)
        self.at_low, self.at_high = programme.difference_low >= 0, programme.difference_high <= 0
        self.on_kink = programme.right_gradient != programme.left_gradient
        self.pinned = self.on_kink.copy()
        self.going_left = np.isinf(programme.right_gradient)  # which side of its kink each time is on
        self.convex = True

    def _gradient(self) -> Floats:
        chosen = np.where(self.going_left, self.programme.left_gradient, self.programme.right_gradient)
        return np.where(np.isfinite(chosen), chosen, 0.0)

    def _bounds(self) -> tuple[Floats, Floats]:
        low = np.where(self.on_kink & ~self.going_left, 0.0, self.programme.move_low)
        return low, np.where(self.on_kink & self.going_left, 0.0, self.programme.move_high)

    def _gain(self) -> float:
        return -float(self.move @ (self._gradient() + 0.5 * self.programme.hessian @ self.move))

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
            hessian = self.programme.hessian
            gradient = np.add.reduceat(self._gradient() + hessian @ self.move, starts)[free]
            if starts.size < self.move.size:
                hessian = np.add.reduceat(np.add.reduceat(hessian, starts, axis=0)[free], starts, axis=1)[:, free]
            else:
                hessian = hessian[free][:, free]
            moves[free], self.convex = newton_move(hessian, gradient, self.programme.scales[starts][free])
        return moves.repeat(np.diff(starts, append=self.move.size))

    def _advance(self, direction: Floats) -> bool:
        """Goes as far as the limits allow. True when one of them stopped it, and now holds."""
        programme, differences, change = self.programme, _differences(self.move), _differences(direction)
        low, high = self._bounds()
        difference_room = (
            np.where(change < 0, programme.difference_low - differences, programme.difference_high - differences)
            / change
        )
        move_room = np.where(direction < 0, low - self.move, high - self.move) / direction
        difference_room[change == 0], move_room[direction == 0] = np.inf, np.inf
        length = max(min(difference_room.min(), move_room.min(), 1.0), 0.0)
        self.move += length * direction
        if length >= 1:
            return False
        differences_met, moves_met = difference_room <= length + 1e-12, move_room <= length + 1e-12
        self.at_low |= differences_met & (change < 0)
        self.at_high |= differences_met & (change > 0)
        self.pinned |= moves_met
        self.move[moves_met] = np.where(direction < 0, low, high)[moves_met]
        return True

    def _release(self) -> bool:
        """Frees, in each block, the run whose shift descends most steeply. False when there is none."""
        programme, tied = self.programme, self.at_low | self.at_high
        if not (tied.any() or self.pinned.any()):
            return False
        rise, resting = programme.hessian @ self.move, self.on_kink & (self.move == 0)
        right = np.where(resting, programme.right_gradient, self._gradient()) + rise
        left = -np.where(resting, programme.left_gradient, self._gradient()) - rise
        right[self.move >= programme.move_high], left[self.move <= programme.move_low] = np.inf, np.inf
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
