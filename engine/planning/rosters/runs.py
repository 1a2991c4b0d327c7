"""Splits a subject's visits into runs, which the capacity can move independently: those between pinned visits."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.core import Ints
from engine.planning import DayLimits
from engine.planning.rosters.losses import QuadraticLoss

HOLDING_COST = 1e3  # of a visit leaving its previous day against its subject's own interest: more than any objective

_MIN_ROOM = 30  # days that the last visit fitted can move earlier before the next one would fall within `until`


@dataclass(frozen=True, eq=False)
class Draft:
    """A subject's best days, as `loss.ideal`, and what holds them. Days count from today."""

    loss: QuadraticLoss
    scale: float  # the size of its objective
    late_limits: DayLimits
    pinned: tuple[int, ...]
    previous: tuple[int, ...]  # for each visit listed, its previous day or −1

    def count_fitted(self, until: int) -> int:
        """How many visits take a place: those listed, and those that a move of these could draw before `until`."""
        ideal, count = self.loss.ideal, len(self.previous)
        while 0 < count < ideal.size and ideal[count - 1] + self.loss.limits.max_gap - _MIN_ROOM <= until:
            count += 1
        return count

    def runs(self, until: int, weight: float, size: int, min_gain: float | None) -> list[QuadraticLoss]:
        """The losses of the visits that are fitted and not pinned, in order. `min_gain` is None in a first plan."""
        ideal, fitted = self.loss.ideal, self.count_fitted(until)
        pins = np.flatnonzero(np.isin(ideal, self.pinned)).tolist() if self.pinned else []
        found = []
        for before, after in pairwise([-1, *pins, ideal.size]):
            if (first := before + 1) < (stop := min(after, fitted)):
                run = self._run(first, stop, after, until, weight)
                run = replace(run, late_limits=None) if min_gain is None else self._held(run, first, weight * min_gain)
                found.append(replace(run, size=size))
        return found

    def with_pinned(self, assigned: list[int], until: int) -> list[int]:
        """The days of all its fitted visits, given those of its runs."""
        fitted = self.loss.ideal[: self.count_fitted(until)].tolist() if self.pinned else []
        return sorted([*assigned, *(day for day in fitted if day in self.pinned)])

    def _limits(self, limits: DayLimits, first: int, stop: int, after: int, until: int) -> DayLimits:
        ideal = self.loss.ideal
        limits = limits.between(
            int(ideal[first - 1]) if first else None, int(ideal[after]) if after < ideal.size else None
        )
        if stop < after:
            low, high = (int(each[stop - 1 - first]) for each in limits.reach(after - first))
            limits = replace(limits, last_low=max(low, until + 1 - limits.max_gap), last_high=high, closes=False)
        return _allowing(limits, ideal[first:stop])

    def _run(self, first: int, stop: int, after: int, until: int, weight: float) -> QuadraticLoss:
        loss, part = self.loss, slice(first, stop)
        own, gaps = loss.shift_curvature[part].copy(), loss.gap_curvature[part].copy()
        own[0], gaps[0] = own[0] + gaps[0], 0.0
        own[-1] += loss.gap_curvature[stop] if stop < loss.ideal.size else 0.0
        limits = self._limits(loss.limits, first, stop, after, until)
        late = None if first else self._limits(self.late_limits, first, stop, after, until)
        return QuadraticLoss(
            loss.ideal[part], limits, weight * loss.gradient[part], weight * own, weight * gaps, late_limits=late
        )

    def _held(self, run: QuadraticLoss, first: int, min_gain: float) -> QuadraticLoss:
        previous = np.array((self.previous + (-1,) * self.loss.ideal.size)[first : first + run.ideal.size])
        costs = np.where(
            previous == run.ideal, HOLDING_COST, min(min_gain * self.scale, HOLDING_COST) * (previous >= 0)
        )
        return replace(run, previous=previous, move_costs=costs)


def _allowing(limits: DayLimits, days: Ints) -> DayLimits:
    """The limits, widened as far as these days break them, which a booked date can force."""
    first, last, gaps = int(days[0]), int(days[-1]), np.diff(days)
    return DayLimits(
        min(limits.first_low, first),
        max(limits.first_high, first),
        min(limits.last_low, last),
        max(limits.last_high, last),
        int(gaps.min(initial=limits.min_gap)),
        int(gaps.max(initial=limits.max_gap)),
        limits.closes,
    )
