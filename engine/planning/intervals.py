"""The best first day and whole number of days between visits, before closed days are considered.

A scan of first days and gaps names the likeliest counts. For one count the pairs allowed form a polygon, on which a
shrinking grid finds the floor; neighbouring counts are tried while they do better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.schedule import MAX_INSPECTIONS
from engine.planning.days import DayLimits

_STENCIL = np.mgrid[-2:3, -2:3].reshape(2, -1)
_LEADS = 3
_FEW_VISITS = 6


class Interval(NamedTuple):
    value: float
    first: int
    every: int
    visits: int


@dataclass(frozen=True)
class IntervalSearch:
    """Counts leave out a closing visit."""

    limits: DayLimits
    estimate: Callable[[Ints], Floats]
    count: int | None
    runs_on: bool  # the visit after the last would be past the end

    @property
    def _end(self) -> int:
        """The first day on which the interval no longer calls for a visit."""
        return self.limits.last_high + (not self.limits.closes)

    def _best_of(self, firsts: Ints, gaps: Ints, count: int) -> Interval | None:
        """Each pair is first moved into the polygon."""
        limits, turns = self.limits, count - 1
        if not 0 < count < MAX_INSPECTIONS:
            return None
        last_low, last_high = limits.last_low, limits.last_high - limits.closes * limits.min_gap
        beyond = self._end if self.runs_on else 0
        latest = min(limits.first_high, last_high)
        narrowest = max(limits.min_gap, -((latest - beyond) // count), -((latest - last_low) // turns) if turns else 0)
        widest = min(limits.max_gap, (last_high - limits.first_low) // turns if turns else self._end)
        if narrowest > widest:
            return None
        gaps = gaps.clip(narrowest, widest)
        low = np.maximum(np.maximum(beyond - count * gaps, last_low - turns * gaps), limits.first_low)
        high = np.minimum(last_high - turns * gaps, limits.first_high)
        pairs = np.unique((firsts.clip(low, high) + 1j * gaps)[low <= high])
        if not pairs.size:
            return None
        firsts, gaps = pairs.real.astype(np.intp), pairs.imag.astype(np.intp)
        values = self.estimate(firsts[:, None] + gaps[:, None] * np.arange(count))
        best = int(values.argmin())
        return Interval(float(values[best]), int(firsts[best]), int(gaps[best]), count)

    def _scan(self, firsts: Floats, gaps: Floats) -> list[Interval]:
        limits = self.limits
        firsts = np.unique(np.rint(firsts).clip(limits.first_low, min(limits.first_high, limits.last_high)))
        gaps = np.unique(np.rint(gaps).clip(limits.min_gap, limits.max_gap))
        first, gap = (each.ravel().astype(np.intp) for each in np.meshgrid(firsts, gaps))
        counts = -((first - self._end) // gap) if self.count is None else np.full(first.size, self.count)
        found = (self._best_of(first[counts == n], gap[counts == n], n) for n in np.unique(counts).tolist())
        return sorted(each for each in found if each is not None)

    def _settled(self, lead: Interval) -> Interval:
        """The gap turns about an early visit, where the risk usually is, so that the grid lies along the valley."""
        shift, pivot = lead.every / 4, min(lead.visits // 3, 30)
        stretch = max(shift / max(min(lead.visits, 30) - 1, 1), 1.0)
        for _ in range(40):
            turns = np.rint(_STENCIL[1] * max(stretch, 1)).astype(np.intp)
            shifts = np.rint(_STENCIL[0] * max(shift, 1)).astype(np.intp) - pivot * turns
            found = self._best_of(lead.first + shifts, lead.every + turns, lead.visits) or lead
            went_far = abs(found.every - lead.every) > 1.5 * stretch or abs(found.first - lead.first) > 1.5 * shift
            is_better, lead = found.value < lead.value, min(lead, found)
            if shift <= 1 and stretch <= 1 and not is_better:
                break
            if not (is_better and went_far):
                shift, stretch = shift / 3, stretch / 3
        return lead

    def best(self, anchors: Ints) -> list[Interval]:
        """The best first. `anchors` are the days of the best plan of any pattern."""
        limits = self.limits
        span = self._end - limits.first_low
        typical = span / (self.count or anchors.size or 1)
        firsts = np.concatenate((anchors[:2], limits.first_low + span * np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.8])))
        gaps = typical * np.geomspace(0.2, 4, 16)
        if 1 < anchors.size <= _FEW_VISITS:  # each may sit on a peak of its own, so try lattices through them
            apart = np.concatenate((np.diff(anchors), np.diff(anchors) / 2))
            firsts, gaps = np.append(firsts, anchors[0] - np.diff(anchors)), np.append(gaps, apart)
        if limits.max_gap - limits.min_gap < 32:
            gaps = np.arange(limits.min_gap, limits.max_gap + 1.0)
        leads = self._scan(firsts.astype(float), gaps)
        if leads:
            near = leads[0].first + leads[0].every * np.linspace(-0.6, 0.6, 5)
            leads = sorted(leads + self._scan(near, leads[0].every * np.geomspace(0.85, 1.18, 9)))
        settled: dict[int, Interval | None] = {}
        for lead in leads:
            if len(settled) < _LEADS and lead.visits not in settled:
                settled[lead.visits] = self._settled(lead)
        while self.count is None and settled:
            best = min(filter(None, settled.values()))
            if not (untried := {best.visits - 1, best.visits + 1} - settled.keys()):
                break
            for count in untried:
                same_gap_or_span = np.array([best.every, best.every * best.visits // max(count, 1)])
                nearby = self._best_of(np.full(2, best.first), same_gap_or_span, count)
                settled[count] = nearby and self._settled(nearby)
        return sorted({*filter(None, settled.values()), *leads})
