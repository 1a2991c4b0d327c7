"""Improves a seating by linear assignment. Every other visit of a subject stays, so those that move are independent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.planning.rosters.assignment import Seating

_BLOCK = 160
_SPARE_SEATS = 4  # offered on each day that has room

Losses = Callable[[Ints, Ints, Flags], Floats]
"""For each of some visits, what moving it to each of some days adds; read only where the flags allow it."""


@dataclass(frozen=True, eq=False)
class Exchange:
    seating: Seating

    @cached_property
    def _springs(self) -> tuple[Floats, Floats, Floats, Floats]:
        """For each visit: its slope, its anchor, and its links before and after."""
        subjects = self.seating.subjects
        slope, anchor, link = (
            np.concatenate([getattr(s, name) for s in subjects]) for name in ("slope", "anchor", "link")
        )
        return slope, anchor, link, np.append(link[1:], 0.0)

    @cached_property
    def _limits(self) -> Ints:
        limits = (each.limits for each in self.seating.subjects)
        return np.array([(e.first_low, e.first_high, e.last_low, e.last_high, e.min_gap, e.max_gap) for e in limits])

    def total(self) -> float:
        (slope, anchor, link, _), shifts = self._springs, self.seating.days - self.seating.wanted
        return float(slope @ shifts + (anchor @ shifts**2 + link[1:] @ np.diff(shifts) ** 2) / 2)

    def by_springs(self, visits: Ints, days: Ints, allowed: Flags) -> Floats:
        seating = self.seating
        slope, anchor, before, after = (each[visits] for each in self._springs)
        sides = (visits - 1).clip(0), (visits + 1).clip(max=seating.days.size - 1)
        earlier, later = (seating.days[side] - seating.wanted[side] for side in sides)
        shifts = days - seating.wanted[visits, None]
        pull, bend = slope - before * earlier - after * later, anchor + before + after
        losses: Floats = shifts * (pull[:, None] + bend[:, None] / 2 * shifts)
        return losses

    def _room(self, visits: Ints) -> tuple[Ints, Ints]:
        seating, owners = self.seating, self.seating.owner[visits]
        first_low, first_high, last_low, last_high, least, most = self._limits[owners].T
        is_first, is_last = visits == seating.starts[owners], visits + 1 == seating.starts[owners + 1]
        before, after = seating.days[visits - 1], seating.days[(visits + 1) % seating.days.size]
        low = np.maximum(np.where(is_first, first_low, before + least), np.where(is_last, last_low, after - most))
        return low, np.minimum(
            np.where(is_first, first_high, before + most), np.where(is_last, last_high, after - least)
        )

    def blocks(self, turn: int, generator: np.random.Generator) -> Iterator[Ints]:
        """Visits that are near in time. On some turns they are thinned into lanes, which reach further."""
        seating = self.seating
        places = np.arange(seating.days.size) - seating.starts[seating.owner]
        phases = generator.integers(2, size=len(seating.subjects)) * (turn % 4 > 1)
        is_alone = np.diff(seating.starts) == 1
        visits = np.flatnonzero(((places + phases[seating.owner]) % 2 == turn % 2) | is_alone[seating.owner])
        lanes = int(min(seating.per_day * (0.25, 4, 0.06, 1, 16)[turn % 5], visits.size / _BLOCK)) + 1
        order = np.lexsort(
            (generator.random(visits.size), seating.days[visits], generator.integers(lanes, size=visits.size))
        )
        cuts = np.arange(generator.integers(1, _BLOCK) if visits.size > _BLOCK else _BLOCK, visits.size, _BLOCK)
        for block in np.split(visits[order], cuts):
            if (seating.days[block] != seating.wanted[block]).any():
                yield block

    def reassigned(self, visits: Ints, losses: Losses, reach: int = 1) -> Ints:
        """The best days for these visits among their own seats, and free ones near those or near the days wanted."""
        seating, free = self.seating, self.seating.free
        own, spare = seating.days[visits], free[:0]
        if free.size:
            places = np.searchsorted(free, np.append(own, seating.wanted[visits]))
            spare = free[np.unique((places[:, None] + np.arange(-reach, reach)).clip(0, free.size - 1))]
        copies = seating.room[spare].clip(max=max(_SPARE_SEATS, visits.size // max(spare.size, 1)))
        days, columns = np.unique(np.append(own, np.repeat(spare, copies)), return_inverse=True)
        low, high = self._room(visits)
        allowed = ((days >= low[:, None]) & (days <= high[:, None])) | (days == own[:, None])
        costs = np.where(allowed, losses(visits, days, allowed), np.inf)[:, columns]
        costs -= costs.diagonal()[:, None].copy()
        chosen = linear_sum_assignment(costs)[1]
        gain = -costs[np.arange(visits.size), chosen]
        return days[columns[chosen]] if gain.sum() > 1e-12 * np.abs(gain).sum() else own

    def sweep(self, turn: int, generator: np.random.Generator, deadline: Deadline) -> None:
        for visits in self.blocks(turn, generator):
            if deadline.expired:
                return
            self.seating.move(visits, self.reassigned(visits, self.by_springs))
