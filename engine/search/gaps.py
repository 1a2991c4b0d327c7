"""Constraints as bounds on the first time, on each gap and on the last time. A pinned time is not counted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import MAX_INSPECTIONS, SAME_TIME, Flags, Floats
from engine.search.constraints import Constraints, Window

STEP_ROUNDING = 1e-9  # in steps


@dataclass(frozen=True)
class GapConstraints:
    first_low: float
    first_high: float
    min_gap: float
    max_gap: float  # finite: no limit is stated as one wider than the window
    last_low: float
    last_high: float
    may_be_empty: bool = False
    max_count: int = MAX_INSPECTIONS

    @classmethod
    def of(cls, window: Window, constraints: Constraints) -> "GapConstraints":
        """The bounds, narrowed to whole steps if there is a step."""
        start, end = window.start, window.end
        max_gap = min(constraints.max_gap, 2 * (end - start) + constraints.min_gap + (constraints.step or 0))
        listed = constraints.allowed_times
        opening = max(start, float(listed[0])) if listed is not None and listed.size else start
        first_low = opening if window.previous is None else max(opening, window.previous + constraints.min_gap)
        due = (start if window.previous is None else window.previous) + constraints.max_gap
        first_high = max(due, opening)  # someone overdue is seen at the first chance
        must_reach_end = window.pinned or constraints.until_horizon
        slack = SAME_TIME * end
        limits = cls(
            first_low,
            min(first_high, end),
            constraints.min_gap,
            max_gap,
            max(end - max_gap, start) if must_reach_end else start,
            end - constraints.min_gap if window.pinned else end,
            (end <= first_high + slack or not must_reach_end) and (first_low <= end + slack or not window.pinned),
            MAX_INSPECTIONS - window.pinned,
        )
        return limits if constraints.step is None else limits._on_steps(window, constraints.step)

    def _on_steps(self, window: Window, step: float) -> "GapConstraints":
        def up(length: float) -> float:
            return step * math.ceil(length / step - STEP_ROUNDING)

        def down(length: float) -> float:
            return step * math.floor(length / step + STEP_ROUNDING)

        start = window.start
        last_high = down(self.last_high - start)
        if window.pinned:
            last_high = min(last_high, up(window.end - start) - step)
        return GapConstraints(
            start + up(self.first_low - start),
            start + down(self.first_high - start),
            max(up(self.min_gap), step),
            down(self.max_gap),
            start + up(self.last_low - start),
            min(start + last_high, window.end),
            self.may_be_empty,
            self.max_count,
        )

    @cached_property
    def slack(self) -> float:
        """How far rounding may carry a time past a limit."""
        return 1e-14 * max(abs(self.last_high), self.first_low)

    @cached_property
    def counts(self) -> range:
        """The numbers of times, one or more, that can meet the limits."""
        slack = 100 * self.slack
        room = self.last_high - self.first_low + slack
        if room < 0 or self.first_low > self.first_high + slack or self.last_low > self.last_high + slack:
            return range(1, 1)
        to_cover = self.last_low - self.first_high - slack
        if self.max_gap < self.min_gap or self.max_gap <= 0:
            return range(1, 2 if to_cover <= 0 else 1)
        fewest = 1 + max(math.ceil(to_cover / self.max_gap), 0)
        return range(
            fewest, 1 + (min(1 + int(room / self.min_gap), self.max_count) if self.min_gap else self.max_count)
        )

    @property
    def count_bounds(self) -> tuple[int, int] | None:
        """The fewest and the most times that can meet the limits; None if no number can."""
        if not self.counts:
            return (0, 0) if self.may_be_empty else None
        return 0 if self.may_be_empty else self.counts[0], self.counts[-1]

    def allows_count(self, count: int) -> bool:
        """Whether some schedule of this many times meets the limits."""
        return count in self.counts if count else self.may_be_empty

    def allows(self, rows: Floats) -> Flags:
        """Whether each row of times meets the limits."""
        slack, gaps = 100 * self.slack, np.diff(rows)
        first, last = rows[:, 0], rows[:, -1]
        allowed: Flags = (first >= self.first_low - slack) & (first <= self.first_high + slack)
        allowed &= (last >= self.last_low - slack) & (last <= self.last_high + slack)
        allowed &= ((gaps >= max(self.min_gap - slack, 0)) & (gaps <= self.max_gap + slack)).all(axis=1)
        return allowed

    def project(self, times: Floats) -> Floats:
        """Nearby times that meet the limits, for a count that can. Times that already do come back unchanged."""
        if not times.size:
            return times
        slack, gaps = self.slack, times[1:] - times[:-1]
        ends_hold = self.first_low <= times[0] <= self.first_high and self.last_low <= times[-1] <= self.last_high
        if ends_hold and (not gaps.size or max(self.min_gap - slack, 0) <= gaps.min() <= gaps.max() <= self.max_gap):
            return times
        closest, widest = np.arange(times.size) * self.min_gap, np.arange(times.size) * self.max_gap
        low = np.maximum(self.first_low + closest, self.last_low - widest[::-1])
        high = np.minimum(self.first_high + widest, self.last_high - closest[::-1])
        times = np.minimum(np.maximum(times, low), high)
        pushed = np.maximum.accumulate(times - closest) + closest
        times = np.where(pushed > times + slack, pushed, times)
        if (np.diff(times) > self.max_gap + slack).any():
            pulled = np.minimum.accumulate(times - widest) + widest
            times = np.where(pulled < times - slack, pulled, times)
        return np.maximum.accumulate(times).clip(self.first_low, max(self.last_high, self.first_low))
