"""Visits at an interval that a law or a guideline fixes. Days count from today.

Each deadline is one interval after the visit before it, and the visit's target is `lead` days before that. It takes the
last free day up to the target, or else the first one after it. Each day off the target costs 1/interval.
"""

import math
from calendar import monthrange
from dataclasses import dataclass, replace
from datetime import MAXYEAR, date
from typing import NamedTuple

import numpy as np

from engine.core import Ints
from engine.planning.commitments import SAME_VISIT_DAYS, Commitments
from engine.planning.days import UNLIMITED
from engine.planning.windows import TOLERANCE

MAX_VISITS = 200

_MONTH_DAYS = 365.25 / 12


def later_by(day: int, days: int, months: int) -> int:
    """The ordinal of the date so much later. A month that is too short ends on its last day."""
    if not months:
        return day + days
    start = date.fromordinal(day)
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    if year > MAXYEAR:
        return date.max.toordinal() + 1
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1])).toordinal() + days


@dataclass(frozen=True)
class SetIntervalMetrics:
    intervals_lost: float
    days_overdue: float


class IntervalDays(NamedTuple):
    days: list[int]
    deadlines: list[int]  # UNLIMITED for a pinned visit that the rule does not call for
    fitted: int  # how many of them take a place; one after those only says what is due next


@dataclass(frozen=True, slots=True)
class SetInterval:
    """One subject's rule. The interval is `days` or `months`, and the other is 0."""

    today: int  # as an ordinal
    days: int
    months: int
    lead: int
    first_deadline: int
    last_deadline: int
    soonest: int  # the first day on which a visit may be added
    final_day: int
    until: int
    pinned: tuple[int, ...]
    commitments: Commitments

    @property
    def length(self) -> float:
        """The mean interval, in days."""
        return self.days + self.months * _MONTH_DAYS

    @property
    def max_visits(self) -> int:
        """The most that a plan lists."""
        return MAX_VISITS

    @property
    def max_wait(self) -> int:
        """The days by which an overdue visit gives way to one that can be in time."""
        return SAME_VISIT_DAYS

    @property
    def priority(self) -> float:
        """Higher takes its days sooner. 0 leaves the order to the losses."""
        return 0.0

    @property
    def _same_visit_days(self) -> float:
        """A pinned visit at most so much later stands for one that is overdue."""
        return min(SAME_VISIT_DAYS, self.length / 2)

    @property
    def _keeps_late_days(self) -> bool:
        return not self.commitments.has_changed

    def deadline_after(self, day: int) -> int:
        """The deadline that a visit on this day sets."""
        return later_by(self.today + day, self.days, self.months) - self.today

    def deadlines(self, days: list[int]) -> list[int]:
        """The deadline of each of these visits."""
        deadlines = [self.first_deadline, *map(self.deadline_after, days[:-1])][: len(days)]
        return [each if self._is_called_for(each) else UNLIMITED for each in deadlines]

    def _is_called_for(self, deadline: int) -> bool:
        return max(deadline, 0) <= min(self.last_deadline, self.final_day)

    def walk(self, open_days: Ints, free: Ints) -> IntervalDays:
        """The visits, on those of the open days that are free, or on pinned days."""
        commitments, days = self.commitments, list[int]()
        pinned = list(self.pinned)
        promised = [day for day in commitments.unbooked if day >= 0 and day not in pinned]
        missed, deadline = sum(day < 0 for day in commitments.unbooked), self.first_deadline
        may_stay_late = self._keeps_late_days and not missed
        last_listed = max([self.until, *(day for day in commitments.previous if day in pinned)])
        while len(days) < MAX_VISITS:
            low, pin = max(self.soonest, days[-1] + 1 if days else 0), pinned[0] if pinned else None
            previous = promised[0] if promised else None
            day = self._choose(open_days, low, deadline, pin, previous, may_stay_late)
            if day is not None and day > last_listed and not promised and not missed:
                return IntervalDays(days or [day], self.deadlines(days or [day]), len(days))
            if free is not open_days:
                day = self._choose(free, low, deadline, pin, previous, may_stay_late)
            if day is None:
                break
            if day == pin:
                pinned.pop(0)
            elif day != previous:
                may_stay_late = False
                if missed:
                    missed -= 1
                elif previous is not None and previous - day < self.length / 2:
                    promised.pop(0)  # it has moved here
            days.append(day)
            promised, deadline = [each for each in promised if each > day], self.deadline_after(day)
        return IntervalDays(days, self.deadlines(days), len(days))

    def _choose(
        self, free: Ints, low: int, deadline: int, pin: int | None, previous: int | None, may_stay_late: bool
    ) -> int | None:
        if not self._is_called_for(deadline):
            return pin
        high, target = self.final_day if pin is None else pin - 1, deadline - self.lead
        if previous is not None and not (low <= previous <= high and _latest(free, previous, previous) is not None):
            previous = None
        if pin is not None and pin <= deadline:
            return pin if previous is None or self.commitments.has_changed else previous
        day = _latest(free, low, min(target, high))
        if day is None and (place := int(free.searchsorted(max(low, target)))) < free.size and free[place] <= high:
            day = int(free[place])
        if day is not None and previous is not None and (previous <= max(deadline, day) or may_stay_late):
            gain = (abs(previous - target) - abs(day - target)) / self.length
            if not self.commitments.has_changed or gain <= self.commitments.min_gain:
                return previous
        is_pin_near = day is not None and pin is not None and pin - day <= self._same_visit_days
        return pin if day is None or (day > deadline and is_pin_near) else day

    def metrics(self, days: list[int], deadlines: list[int]) -> SetIntervalMetrics:
        """What these visits lose by being early, and how late they are."""
        pairs = [(day, deadline) for day, deadline in zip(days, deadlines, strict=True) if deadline < UNLIMITED]
        early = sum(max(deadline - self.lead - day, 0) for day, deadline in pairs)
        return SetIntervalMetrics(early / self.length, float(sum(max(day - deadline, 0) for day, deadline in pairs)))

    def stability_loss(self, open_days: Ints) -> float:
        """The intervals lost by keeping previous days; 0 unless the subject has changed."""
        if not self.commitments.has_changed or not self.commitments.previous:
            return 0.0
        kept = self.walk(open_days, open_days)
        free = replace(self, commitments=Commitments(), until=max(kept.days, default=0) + math.ceil(self.length)).walk(
            open_days, open_days
        )
        count = min(len(kept.days), len(free.days))
        lost = [self.metrics(each.days[:count], each.deadlines[:count]).intervals_lost for each in (kept, free)]
        return max(lost[0] - lost[1], 0.0)

    def windows(self, open_days: Ints, days: list[int], deadlines: list[int]) -> tuple[list[int], list[int]]:
        """How early and how late each visit may be while the others stay: at most 1% of an interval is lost."""
        earliest, latest = [], []
        for index, (day, deadline) in enumerate(zip(days, deadlines, strict=True)):
            following = days[index + 1] if index + 1 < len(days) else None
            low = max(self.soonest, days[index - 1] + 1 if index else 0, day - math.floor(TOLERANCE * self.length))
            while following is not None and low < day and self.deadline_after(low) < following:
                low += 1
            high = min(deadline, self.final_day if following is None else following - 1)
            is_pinned = day in self.pinned
            earliest.append(day if is_pinned else min(day, int(open_days[open_days.searchsorted(min(low, day))])))
            latest.append(day if is_pinned else _latest(open_days, day, high) or day)
        return earliest, latest


def _latest(days: Ints, low: int, high: int) -> int | None:
    place = int(np.searchsorted(days, high, side="right")) - 1
    return int(days[place]) if place >= 0 and days[place] >= low else None
