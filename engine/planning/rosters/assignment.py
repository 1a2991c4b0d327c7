"""Which visit is on which day, and the best days for one more subject, by shortest paths."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from engine.core import Floats, Ints
from engine.planning.rosters.losses import QuadraticLoss

_STEPS = np.array([1, 2, 3, 4, 6, 9, 14, 22, 36, 60, 110, 250])  # free days tried on each side: dense, then sparse
_OFFSETS = np.concatenate((-_STEPS[::-1], [0], _STEPS))
_EXTRA_DAYS = 30  # open days kept beyond the last that could be needed


class DayAssignment:
    """`days`, `ideal` and `owner` run over all visits, a subject at a time. Days count from today; −1 is unassigned."""

    def __init__(self, losses: Sequence[QuadraticLoss], open_days: Ints, capacity: int) -> None:
        self.losses, self.capacity = losses, capacity
        sizes = np.array([each.ideal.size for each in losses])
        self.starts = np.append(0, sizes.cumsum())
        self.owner = np.repeat(np.arange(len(losses)), sizes)
        self.ideal = np.concatenate([each.ideal for each in losses])
        self.days = np.full(self.ideal.size, -1)
        # Far enough for everyone to be seen after the last ideal day, where their limits let them.
        longest = max(each.ideal.size * each.limits.min_gap for each in losses)
        last = np.searchsorted(open_days, self.ideal.max() + longest) + 2 * self.ideal.size // capacity + _EXTRA_DAYS
        self.open = open_days[: last + 1]
        self.remaining = np.zeros(self.open[-1] + 1, dtype=np.intp)  # the capacity left on each day
        self.remaining[self.open] = capacity
        self._free: Ints | None = None

    @property
    def free(self) -> Ints:
        """The days that have capacity left."""
        if self._free is None:
            self._free = np.flatnonzero(self.remaining)
        return self._free

    def days_of(self, subject: int) -> Ints:
        """A view of the subject's part of `days`."""
        return self.days[self.starts[subject] : self.starts[subject + 1]]

    def assign(self, subject: int, days: Ints) -> None:
        """Puts an unassigned subject on free days."""
        self.days_of(subject)[:] = days
        self.remaining[days] -= 1
        if not self.remaining[days].all():
            self._free = None

    def unassign(self, subject: int) -> Ints:
        """Frees the subject's days, and returns them."""
        days = self.days_of(subject).copy()
        if not self.remaining[days].all():
            self._free = None
        self.remaining[days] += 1
        self.days_of(subject)[:] = -1
        return days

    def move(self, visits: Ints, days: Ints) -> None:
        """Moves assigned visits, all at once."""
        np.add.at(self.remaining, self.days[visits], 1)
        np.subtract.at(self.remaining, days, 1)
        self.days[visits], self._free = days, None

    def best_days(self, subject: int, near: Ints) -> Ints | None:
        """The days of least quadratic loss among free days around `near`; None if none of those meet the limits."""
        loss, free = self.losses[subject], self.free
        if self.remaining[loss.ideal].all():
            return loss.ideal
        if not free.size:
            return None
        limits = loss.limits
        options = free[(np.searchsorted(free, near)[:, None] + _OFFSETS).clip(0, free.size - 1)]
        shifts = options - loss.ideal[:, None]
        nodes = shifts * (loss.gradient[:, None] + loss.shift_curvature[:, None] / 2 * shifts)
        nodes[0, (options[0] < limits.first_low) | (options[0] > limits.first_high)] = np.inf
        nodes[-1, (options[-1] < limits.last_low) | (options[-1] > limits.last_high)] = np.inf
        gaps = options[1:, :, None] - options[:-1, None, :]
        edges = (gaps - np.diff(loss.ideal)[:, None, None]) ** 2 * (loss.gap_curvature[1:, None, None] / 2)
        edges[(gaps < limits.min_gap) | (gaps > limits.max_gap)] = np.inf
        costs = nodes[0]
        for edge, node in zip(edges, nodes[1:], strict=True):
            edge += costs
            costs = edge.min(axis=1) + node
        path = [int(costs.argmin())]
        if costs[path[0]] == np.inf:
            return None
        for edge in edges[::-1]:
            path.append(int(edge[path[-1]].argmin()))
        days: Ints = options[np.arange(len(options)), path[::-1]]
        return days

    def least_congested_days(self, subject: int, penalties: Floats) -> Ints:
        """The days within the limits that pay least, where each full day costs its entry in `penalties`."""
        limits, ideal = self.losses[subject].limits, self.losses[subject].ideal
        days = np.arange(min(self.remaining.size, limits.last_high + 1))
        charges = np.full(days.size, np.inf)
        usable = self.open[self.open < days.size]
        charges[usable] = np.where(self.remaining[usable] > 0, 0.0, penalties[usable])
        max_gap = min(limits.max_gap, days.size)
        width = max(max_gap - limits.min_gap + 1, 1)
        costs = np.where((days >= limits.first_low) & (days <= limits.first_high), 0.0, np.inf)
        layers: list[Floats] = []
        for day in ideal.tolist():
            if layers:
                before = np.concatenate((np.full(limits.min_gap, np.inf), costs))[: days.size]
                costs = minimum_filter1d(before, width, mode="constant", cval=np.inf, origin=(width - 1) // 2)
            costs = costs + charges + np.abs(days - day) / (days.size * ideal.size)
            layers.append(costs)
        path = [max(limits.last_low, 0) + int(costs[max(limits.last_low, 0) :].argmin())]
        for layer in layers[-2::-1]:
            first = max(path[-1] - max_gap, 0)
            path.append(first + int(layer[first : path[-1] - limits.min_gap + 1].argmin()))
        return np.array(path[::-1])
