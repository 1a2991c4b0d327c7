"""The times on which inspections may fall: steps from the window's start, or a list such as the open days."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core import Floats, Ints
from engine.search.state import SearchState


@dataclass(frozen=True)
class AllowedTimes:
    """Indexed from 0. Steps are not listed, since there may be billions."""

    state: SearchState
    step: float  # for a list, its shortest gap
    listed: Floats | None
    size: int

    @classmethod
    def of(cls, state: SearchState) -> "AllowedTimes":
        """Those that the search's constraints allow within its window, less a pinned time."""
        window, listed = state.window, state.constraints.allowed_times
        if listed is None:
            step = state.constraints.step or math.nan
            return cls(state, step, None, max(round((state.limits.last_high - window.start) / step) + 1, 0))
        listed = listed[(listed >= window.start) & (listed < window.end if window.pinned else listed <= window.end)]
        return cls(state, float(np.diff(listed).min()) if listed.size > 1 else 0.0, listed, listed.size)

    def times(self, indices: Ints) -> Floats:
        """The time at each index."""
        if self.listed is not None:
            return self.listed[indices]
        return np.minimum(self.state.window.start + self.step * indices, self.state.window.end)

    def indices(self, times: Floats) -> Ints:
        """The index of the allowed time nearest to each."""
        if self.listed is not None:
            return np.floor(np.interp(times, self.listed, np.arange(self.size)) + 0.5).astype(np.intp)
        return np.floor((times - self.state.window.start) / self.step + 0.5).clip(0, self.size - 1).astype(np.intp)

    def feasible(self, indices: Ints) -> Floats:
        """As rows of times, those rows of indices that rise, exist and meet the limits."""
        exist = (indices[:, 0] >= 0) & (indices[:, -1] < self.size)
        rows = self.times(indices[exist & (np.diff(indices) > 0).all(axis=1)])
        return rows[self.state.limits.allows(rows)]

    def snap(self, times: Floats) -> Floats | None:
        """As many allowed times, near to these and within the limits; None if there are none such."""
        limits = self.state.limits
        if not limits.allows_count(times.size) or times.size > self.size:
            return None
        if not times.size:
            return times
        if self.listed is None:
            return self.times(self.indices(limits.project(self.times(self.indices(times)))))
        listed, slack = self.listed, 100 * limits.slack
        soonest = np.maximum(np.searchsorted(listed, listed + limits.min_gap - slack), np.arange(1, self.size + 1))
        latest = np.maximum(np.searchsorted(listed, listed + limits.max_gap + slack, side="right"), soonest)
        can_finish = [(listed >= limits.last_low - slack) & (listed <= limits.last_high + slack)]
        for _ in times[1:]:
            before = np.append(0, np.cumsum(can_finish[-1]))
            can_finish.append(before[latest] > before[soonest])
        low, high = np.searchsorted(listed, [limits.first_low - slack, limits.first_high + slack])
        chosen = []
        for time, usable in zip(times, reversed(can_finish), strict=True):
            options = low + np.flatnonzero(usable[low:high])
            if not options.size:
                return None
            chosen.append(options[np.abs(listed[options] - time).argmin()])
            low, high = soonest[chosen[-1]], latest[chosen[-1]]
        return listed[chosen]
