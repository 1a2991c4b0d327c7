"""The days on which a subject can be seen, and the limits on a run of visits."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from engine.core import Flags, Floats, Ints

MAX_YEARS = 300
MAX_DAYS = math.ceil(365.25 * MAX_YEARS)
UNLIMITED = 10 * MAX_DAYS

_HOURS = 24
_ROUNDING = 1e-7  # in days: 5/12 of a year of 365.25 days is the same length however it was computed


@dataclass(frozen=True, eq=False)
class OpenDays:
    """Days count from the subject's origin."""

    open: Ints  # rising, from today to `end`, and never empty
    today: int
    end: int  # the last day that can be dated
    unit_hours: float
    previous: int | None = None  # the last inspection on record
    final_day: int = 10**9  # the subject's last in service

    @property
    def soonest(self) -> int:
        """The first day for a visit, open or not: no subject is seen twice in a day."""
        return self.today + (self.previous == self.today)

    def times(self, days: Ints | Floats) -> Floats:
        """The age on each day, in the problem's unit."""
        return days * float(_HOURS) / self.unit_hours

    def time(self, day: float) -> float:
        """So many days in the problem's unit."""
        return day * _HOURS / self.unit_hours

    def length(self, time: float) -> float:
        """A time in days, and finite."""
        return min(time * self.unit_hours / _HOURS, 1e15)

    def days(self, times: Floats) -> Ints:
        """The nearest whole day to each age."""
        days: Ints = np.rint(np.minimum(times * self.unit_hours / _HOURS, 1e15)).astype(np.intp)
        return days

    def days_within(self, time: float) -> int:
        """A time in whole days, rounded down."""
        return math.floor(self.length(time) + _ROUNDING)

    def days_covering(self, time: float) -> int:
        """A time in whole days, rounded up."""
        return math.ceil(self.length(time) - _ROUNDING)

    def between(self, first: int, last: int) -> Ints:
        """The open days from `first` to `last`, both included."""
        return self.open[np.searchsorted(self.open, first) : np.searchsorted(self.open, last, side="right")]

    def opening(self, day: int) -> int:
        """The first open day from `day` on; past the end if there is none."""
        later = self.between(day, self.end)
        return int(later[0]) if later.size else self.end + 1

    def around(self, day: float, reach: int = 1) -> Ints:
        """The nearest `reach` open days on each side."""
        place = int(np.searchsorted(self.open, day))
        return self.open[max(place - reach, 0) : place + reach]


def nearest(days: Ints, wanted: Ints | Floats) -> Ints:
    """Of `days`, the nearest to each one wanted; the earlier of two as near."""
    after = np.searchsorted(days, wanted).clip(max=days.size - 1)
    earlier, later = days[(after - 1).clip(0)], days[after]
    chosen: Ints = np.where(wanted - earlier <= later - wanted, earlier, later)
    return chosen


@dataclass(frozen=True)
class DayLimits:
    """On the first visit, each gap and the last visit, in days."""

    first_low: int
    first_high: int
    last_low: int
    last_high: int
    min_gap: int = 1
    max_gap: int = UNLIMITED
    closes: bool = False  # the last visit belongs on the last day, and leaves it only for want of room

    def allow(self, days: Ints) -> bool:
        """Whether visits on these days meet the limits."""
        low, high = self.room(days)
        inside: Flags = (low <= days) & (days <= high)
        return bool(inside.all())

    def room(self, days: Ints) -> tuple[Ints, Ints]:
        """How early and how late each visit may be while the others stay."""
        low = np.append(self.first_low, days[:-1] + self.min_gap), np.append(days[1:] - self.max_gap, self.last_low)
        high = np.append(self.first_high, days[:-1] + self.max_gap), np.append(days[1:] - self.min_gap, self.last_high)
        return np.maximum(*low)[: days.size], np.minimum(*high)[: days.size]

    def reach(self, count: int) -> tuple[Ints, Ints]:
        """How early and how late each of `count` visits may be when the others give way."""
        before = np.arange(count)
        after = before[::-1]
        low = np.maximum(self.first_low + before * self.min_gap, self.last_low - after * self.max_gap)
        return low, np.minimum(self.first_high + before * self.max_gap, self.last_high - after * self.min_gap)

    def counted_from(self, day: int) -> "DayLimits":
        """The same limits, with that day as day 0."""
        bounds = ("first_low", "first_high", "last_low", "last_high")
        return replace(self, **{name: getattr(self, name) - day for name in bounds})

    def between(self, before: int | None, after: int | None) -> "DayLimits":
        """The limits on the visits between two that stay. None stands for the start or the end of the plan."""
        limits = self
        if before is not None:
            limits = replace(limits, first_low=before + self.min_gap, first_high=before + self.max_gap)
        if after is not None:
            limits = replace(limits, last_low=after - self.max_gap, last_high=after - self.min_gap, closes=False)
        return limits

    def allow_gap(self, before: int | None, after: int | None) -> bool:
        """Whether the limits are met with no visit between these two, which are as in `between`."""
        if before is None:
            return after is None or self.first_low <= after <= self.first_high
        if after is None:
            return self.last_low <= before <= self.last_high
        return self.min_gap <= after - before <= self.max_gap

    def cheapest_days(self, charges: Floats, ideal: Ints) -> Ints | None:
        """The days within the limits of least summed `charges`, which run over days from 0; of those, the nearest to
        `ideal`. None if every choice is infinite."""
        days = np.arange(max(min(charges.size, self.last_high + 1), 0))
        if days.size <= max(self.last_low, 0):
            return None
        max_gap = min(self.max_gap, days.size)
        width = max(max_gap - self.min_gap + 1, 1)
        costs = np.where((days >= self.first_low) & (days <= self.first_high), 0.0, np.inf)
        layers: list[Floats] = []
        for day in ideal.tolist():
            if layers:
                before = np.concatenate((np.full(min(self.min_gap, days.size), np.inf), costs))[: days.size]
                costs = minimum_filter1d(before, width, mode="constant", cval=np.inf, origin=(width - 1) // 2)
            costs = costs + charges[: days.size] + np.abs(days - day) / (days.size * ideal.size)
            layers.append(costs)
        path = [max(self.last_low, 0) + int(costs[max(self.last_low, 0) :].argmin())]
        if costs[path[0]] == np.inf:
            return None
        for layer in layers[-2::-1]:
            first = max(path[-1] - max_gap, 0)
            path.append(first + int(layer[first : path[-1] - self.min_gap + 1].argmin()))
        return np.array(path[::-1])
