"""Exchanges days within blocks of visits. A block skips every other visit of a subject, so its losses add up."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from engine.core import Flags, Floats, Ints
from engine.planning.rosters.assignment import DayAssignment

SWEEPS_IN_A_CYCLE = 4  # even visits, odd visits, then twice a random one of those for each subject

_BLOCK_SIZE = 160  # visits; the linear assignment takes cubic time
_FREE_SLOTS = 4  # offered on each free day, or more if those days are few
_SUBSETS = (0.25, 4, 0.06, 1, 16)  # times the capacity, by sweep, so that blocks span both days and years

MoveLosses = Callable[[Ints, Ints, Flags], Floats]
"""For each of some visits, the loss of moving it to each of some days; read only where the flags allow it."""


class BlockExchange:
    def __init__(self, assignment: DayAssignment) -> None:
        self.assignment, losses = assignment, assignment.losses
        self._gradient = np.concatenate([each.gradient for each in losses])
        self._own = np.concatenate([each.shift_curvature for each in losses])
        self._before = np.concatenate([each.gap_curvature for each in losses])
        self._after = np.append(self._before[1:], 0.0)
        limits = (each.limits for each in losses)
        self._limits = np.array(
            [(e.first_low, e.first_high, e.last_low, e.last_high, e.min_gap, e.max_gap) for e in limits]
        )

    def total_loss(self) -> float:
        """The quadratic loss of the assignment as it stands, summed over subjects."""
        shifts = self.assignment.days - self.assignment.ideal
        return float(self._gradient @ shifts + (self._own @ shifts**2 + self._before[1:] @ np.diff(shifts) ** 2) / 2)

    def quadratic_losses(self, visits: Ints, days: Ints, allowed: Flags) -> Floats:
        """The `MoveLosses` of the quadratic approximation."""
        current, ideal = self.assignment.days, self.assignment.ideal
        before, after = self._before[visits], self._after[visits]
        neighbours = (visits - 1).clip(0), (visits + 1).clip(max=current.size - 1)
        earlier, later = (current[each] - ideal[each] for each in neighbours)
        shifts = days - ideal[visits, None]
        gradient = self._gradient[visits] - before * earlier - after * later
        losses: Floats = shifts * (gradient[:, None] + (self._own[visits] + before + after)[:, None] / 2 * shifts)
        if (move_costs := self.assignment.move_costs[visits]).any():
            losses -= move_costs[:, None] * (days == self.assignment.previous[visits, None])
        return losses

    def _bounds(self, visits: Ints) -> tuple[Ints, Ints]:
        """The earliest and the latest day of each visit while its neighbours stay."""
        days, starts, owners = self.assignment.days, self.assignment.starts, self.assignment.owner[visits]
        first_low, first_high, last_low, last_high, min_gap, max_gap = self._limits[owners].T
        is_first, is_last = visits == starts[owners], visits + 1 == starts[owners + 1]
        before, after = days[visits - 1], days[(visits + 1) % days.size]
        low = np.where(is_first, first_low, before + min_gap), np.where(is_last, last_low, after - max_gap)
        high = np.where(is_first, first_high, before + max_gap), np.where(is_last, last_high, after - min_gap)
        return np.maximum(*low), np.minimum(*high)

    def blocks(self, first_sweep: int, generator: np.random.Generator) -> Iterator[Ints]:
        """One cycle's blocks of visits that are near in time. Drawing each from a random subset widens its span.

        A block's visits are of one size. Those that keep the previous day that their subject wants are in none.
        """
        assignment = self.assignment
        per_day = assignment.places.capacity.max() / assignment.sizes.min()
        days, starts, owner = self.assignment.days, self.assignment.starts, self.assignment.owner
        positions, is_single = np.arange(days.size) - starts[owner], (np.diff(starts) == 1)[owner]
        for sweep in range(first_sweep, first_sweep + SWEEPS_IN_A_CYCLE):
            phases = generator.integers(2, size=starts.size - 1) * (sweep % SWEEPS_IN_A_CYCLE > 1)
            is_held = (days == assignment.previous) & (days == assignment.ideal)
            visits = np.flatnonzero((((positions + phases[owner]) % 2 == sweep % 2) | is_single) & ~is_held)
            size = visits.size
            subsets = int(min(per_day * _SUBSETS[sweep % len(_SUBSETS)], size / _BLOCK_SIZE)) + 1
            keys = generator.random(size), days[visits], generator.integers(subsets, size=size)
            visits = visits[np.lexsort((*keys, assignment.sizes[visits]))]
            first_cut = generator.integers(1, _BLOCK_SIZE) if size > _BLOCK_SIZE else _BLOCK_SIZE
            cuts = np.union1d(
                np.arange(first_cut, size, _BLOCK_SIZE), np.flatnonzero(np.diff(assignment.sizes[visits])) + 1
            )
            for block in np.split(visits, cuts):
                if (days[block] != self.assignment.ideal[block]).any():
                    yield block

    def best_days(self, visits: Ints, losses: MoveLosses, reach: int = 1) -> Ints:
        """The best days for a block, among its own and the `reach` free days on each side of those and of the ideal."""
        assignment, size = self.assignment, self.assignment.sizes[visits[0]]
        free = assignment.places.free(size)
        own, spare = assignment.days[visits], free[:0]
        if free.size:
            places = np.searchsorted(free, np.append(own, assignment.ideal[visits]))
            spare = free[np.unique((places[:, None] + np.arange(-reach, reach)).clip(0, free.size - 1))]
        copies = (assignment.remaining[spare] // size).clip(max=max(_FREE_SLOTS, visits.size // max(spare.size, 1)))
        days, columns = np.unique(np.append(own, np.repeat(spare, copies)), return_inverse=True)
        low, high = self._bounds(visits)
        allowed = ((days >= low[:, None]) & (days <= high[:, None])) | (days == own[:, None])
        costs = np.where(allowed, losses(visits, days, allowed), np.inf)[:, columns]
        costs -= costs.diagonal()[:, None].copy()
        chosen = linear_sum_assignment(costs)[1]
        gain = -costs[np.arange(visits.size), chosen]
        return days[columns[chosen]] if gain.sum() > 1e-12 * np.abs(gain).sum() else own
