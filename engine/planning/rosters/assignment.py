"""Who has which day, and the best days for one more subject among those that still have room."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from engine.core.arrays import Floats, Ints
from engine.planning.rosters.losses import Springs

_REACH = np.array([1, 2, 3, 4, 6, 9, 14, 22, 36, 60, 110, 250])
_OFFSETS = np.concatenate((-_REACH[::-1], [0], _REACH))


class Seating:
    """Visits lie end to end in `days`, a subject at a time. A visit that has no seat is on day −1."""

    def __init__(self, subjects: Sequence[Springs], open_days: Ints, per_day: int) -> None:
        self.subjects, self.per_day = subjects, per_day
        sizes = np.array([each.days.size for each in subjects])
        self.starts = np.append(0, sizes.cumsum())
        self.owner = np.repeat(np.arange(len(subjects)), sizes)
        self.wanted = np.concatenate([each.days for each in subjects])
        self.days = np.full(self.wanted.size, -1)
        # Far enough for everyone to be seen after the last day wanted, where their limits let them.
        longest = max(each.days.size * each.limits.min_gap for each in subjects)
        last = np.searchsorted(open_days, self.wanted.max() + longest) + 2 * self.wanted.size // per_day + 30
        self.open = open_days[: last + 1]
        self.room = np.zeros(self.open[-1] + 1, dtype=np.intp)
        self.room[self.open] = per_day
        self._free: Ints | None = None

    @property
    def free(self) -> Ints:
        if self._free is None:
            self._free = np.flatnonzero(self.room)
        return self._free

    def of(self, subject: int) -> Ints:
        return self.days[self.starts[subject] : self.starts[subject + 1]]

    def seat(self, subject: int, days: Ints) -> None:
        self.of(subject)[:] = days
        self.room[days] -= 1
        if not self.room[days].all():
            self._free = None

    def unseat(self, subject: int) -> Ints:
        days = self.of(subject).copy()
        if not self.room[days].all():
            self._free = None
        self.room[days] += 1
        self.of(subject)[:] = -1
        return days

    def move(self, visits: Ints, days: Ints) -> None:
        np.add.at(self.room, self.days[visits], 1)
        np.subtract.at(self.room, days, 1)
        self.days[visits], self._free = days, None

    def best_days(self, subject: int, near: Ints) -> Ints | None:
        """Among free days that are dense about `near` and sparse further off."""
        springs, free = self.subjects[subject], self.free
        if self.room[springs.days].all():
            return springs.days
        if not free.size:
            return None
        limits = springs.limits
        options = free[(np.searchsorted(free, near)[:, None] + _OFFSETS).clip(0, free.size - 1)]
        shifts = options - springs.days[:, None]
        own = shifts * (springs.slope[:, None] + springs.anchor[:, None] / 2 * shifts)
        own[0, (options[0] < limits.first_low) | (options[0] > limits.first_high)] = np.inf
        own[-1, (options[-1] < limits.last_low) | (options[-1] > limits.last_high)] = np.inf
        gaps = options[1:, :, None] - options[:-1, None, :]
        legs = (gaps - np.diff(springs.days)[:, None, None]) ** 2 * (springs.link[1:, None, None] / 2)
        legs[(gaps < limits.min_gap) | (gaps > limits.max_gap)] = np.inf
        costs = own[0]
        for leg, here in zip(legs, own[1:], strict=True):
            leg += costs
            costs = leg.min(axis=1) + here
        path = [int(costs.argmin())]
        if costs[path[0]] == np.inf:
            return None
        for leg in legs[::-1]:
            path.append(int(leg[path[-1]].argmin()))
        days: Ints = options[np.arange(len(options)), path[::-1]]
        return days

    def any_days(self, subject: int, tolls: Floats) -> Ints:
        """Within the limits, on full days only if it must be, at the least of their `tolls`."""
        springs = self.subjects[subject]
        limits, days = springs.limits, np.arange(min(self.room.size, springs.limits.last_high + 1))
        charges = np.full(days.size, np.inf)
        usable = self.open[self.open < days.size]
        charges[usable] = np.where(self.room[usable] > 0, 0.0, tolls[usable])
        widest = min(limits.max_gap, days.size)
        width = max(widest - limits.min_gap + 1, 1)
        costs = np.where((days >= limits.first_low) & (days <= limits.first_high), 0.0, np.inf)
        layers: list[Floats] = []
        for wanted in springs.days.tolist():
            if layers:
                before = np.concatenate((np.full(limits.min_gap, np.inf), costs))[: days.size]
                costs = minimum_filter1d(before, width, mode="constant", cval=np.inf, origin=(width - 1) // 2)
            costs = costs + charges + np.abs(days - wanted) / (days.size * springs.days.size)
            layers.append(costs)
        path = [max(limits.last_low, 0) + int(costs[max(limits.last_low, 0) :].argmin())]
        for layer in layers[-2::-1]:
            first = max(path[-1] - widest, 0)
            path.append(first + int(layer[first : path[-1] - limits.min_gap + 1].argmin()))
        return np.array(path[::-1])
