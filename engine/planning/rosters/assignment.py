"""Which visit is on which day, and the best days for one more subject, by shortest paths.

A subject with pinned visits counts here as several: one for each run of visits between those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core import Floats, Ints
from engine.planning.rosters.losses import QuadraticLoss
from engine.planning.rosters.places import Places

_STEPS = np.array([1, 2, 3, 4, 6, 9, 14, 22, 36, 60, 110, 250])  # free days tried on each side: dense, then sparse
_OFFSETS = np.concatenate((-_STEPS[::-1], [0], _STEPS))
_EXTRA_DAYS = 30  # open days kept beyond the last that could be needed


def days_needed(losses: Sequence[QuadraticLoss], open_days: Ints, capacity: Ints, others: int) -> Ints:
    """The open days, far enough for everyone to be seen after the last ideal day. `others` are places taken besides."""
    longest = max(each.ideal.size * each.limits.min_gap for each in losses)
    last = int(np.searchsorted(open_days, max(each.ideal[-1] for each in losses) + longest))
    places = others + sum(each.ideal.size * each.size for each in losses)
    largest = max(each.size for each in losses)
    usable = capacity[open_days[last:]] // largest * largest
    return open_days[: last + np.searchsorted(usable.cumsum(), 2 * places, side="right") + _EXTRA_DAYS + 1]


class DayAssignment:
    """`days`, `ideal` and `owner` run over all visits, a subject at a time. Days count from today; −1 is unassigned."""

    def __init__(self, losses: Sequence[QuadraticLoss], open_days: Ints, places: Places) -> None:
        self.losses, self.open, self.places, self.remaining = list(losses), open_days, places, places.remaining
        counts = np.array([each.ideal.size for each in losses], dtype=np.intp)
        self.starts = np.append(0, counts.cumsum())
        self.owner = np.repeat(np.arange(len(losses)), counts)
        self.sizes = np.array([each.size for each in losses], dtype=np.intp)[self.owner]
        self.ideal = np.concatenate([self.owner[:0], *(each.ideal for each in losses)])
        self.days = np.full(self.ideal.size, -1)
        self.previous, self.move_costs = self.days.copy(), np.zeros(self.days.size)
        for first, loss in zip(self.starts.tolist(), losses, strict=False):
            if loss.previous is not None:
                part = slice(first, first + loss.ideal.size)
                self.previous[part], self.move_costs[part] = loss.previous, loss.move_costs

    def __len__(self) -> int:
        return len(self.losses)

    def size_of(self, subject: int) -> int:
        """The places that each of its visits takes."""
        return self.losses[subject].size

    def priority(self, subject: int) -> float:
        """The lowest: its loss alone decides when it takes its days."""
        return 0.0

    def sensitivity(self, subject: int) -> float:
        """About what it loses for a day's move."""
        return self.losses[subject].sensitivity

    def days_of(self, subject: int) -> Ints:
        """A view of the subject's part of `days`."""
        return self.days[self.starts[subject] : self.starts[subject + 1]]

    def assign(self, subject: int, days: Ints) -> None:
        """Puts an unassigned subject on free days, or some of its visits."""
        self.days_of(subject)[:] = days
        self.places.take(days[days >= 0], self.size_of(subject))

    def unassign(self, subject: int) -> Ints:
        """Frees the subject's days, and returns them."""
        days = self.days_of(subject).copy()
        self.places.release(days[days >= 0], self.size_of(subject))
        self.days_of(subject)[:] = -1
        return days

    def move(self, visits: Ints, days: Ints) -> None:
        """Moves assigned visits, all at once."""
        self.places.move(self.days[visits], days, self.sizes[visits])
        self.days[visits] = days

    def previous_days(self, subject: int) -> Ints:
        """For each visit, the day that it held in the previous plan, or −1."""
        return self.previous[self.starts[subject] : self.starts[subject + 1]]

    def visits_between(self, low: int, high: int) -> list[tuple[int, int]]:
        """The subject and the day of each visit from `low` to `high`."""
        visits = np.flatnonzero((self.days >= max(low, 0)) & (self.days <= high))
        return list(zip(self.owner[visits].tolist(), self.days[visits].tolist(), strict=True))

    def latest(self, subject: int, day: int) -> int:
        """How late the subject's visit on this day may be."""
        loss, days = self.losses[subject], self.days_of(subject)
        return int(loss.limits.room(np.where(days < 0, loss.ideal, days))[1][days == day][0])

    def proposal(self, subject: int, old: Ints) -> tuple[Ints, float] | None:
        """The best free days of an unassigned subject, and what it loses against `old`; None if there are none."""
        loss = self.losses[subject]
        old = np.where(old < 0, loss.ideal, old)
        days = self.best_days(subject, old)
        return None if days is None else (days, loss.value(days) - loss.value(old))

    def late_days(self, subject: int) -> Ints | None:
        """Free days with the first visit past its limit, if that is allowed. The limit then moves to that day."""
        loss = self.losses[subject]
        if loss.late_limits is None:
            return None
        self.losses[subject] = replace(loss, limits=loss.late_limits)
        if (days := self.best_days(subject, loss.ideal)) is not None:
            first_high, last_high = max(loss.limits.first_high, days[0]), max(loss.limits.last_high, days[-1])
            loss = replace(loss, limits=replace(loss.limits, first_high=first_high, last_high=last_high))
        self.losses[subject] = loss
        return days

    def best_days(self, subject: int, near: Ints) -> Ints | None:
        """The days of least quadratic loss among free days around `near`; None if none of those meet the limits."""
        loss = self.losses[subject]
        if (self.remaining[loss.ideal] >= loss.size).all():
            return loss.ideal
        if not (free := self.places.free(loss.size)).size:
            return None
        limits = loss.limits
        options = free[(np.searchsorted(free, near)[:, None] + _OFFSETS).clip(0, free.size - 1)]
        if loss.previous is not None:
            is_free = (loss.previous >= 0) & (self.remaining[loss.previous] >= loss.size)
            options = np.column_stack((options, np.where(is_free, loss.previous, options[:, 0])))
        shifts = options - loss.ideal[:, None]
        nodes = shifts * (loss.gradient[:, None] + loss.shift_curvature[:, None] / 2 * shifts)
        if loss.previous is not None and loss.move_costs is not None:
            nodes += loss.move_costs[:, None] * (options != loss.previous[:, None])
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

    def least_congested_days(self, subject: int, penalties: Floats) -> Ints | None:
        """The days within the limits that pay least, where each full day costs its entry in `penalties`.

        None if there would be no such days even with no other subject.
        """
        loss = self.losses[subject]
        charges = np.full(self.open[-1] + 1, np.inf)
        usable = self.open[self.places.capacity[self.open] >= loss.size]
        charges[usable] = np.where(self.remaining[usable] >= loss.size, 0.0, penalties[usable])
        return loss.limits.cheapest_days(charges, loss.ideal)
