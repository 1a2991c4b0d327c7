"""What the models whose policy is a schedule share: gap limits in whole days, and the fixed interval on open days."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.core.arrays import Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.planning.days import UNLIMITED, DayLimits, OpenDays, nearest
from engine.planning.subject import BestDays, Status, SubjectProblem
from engine.search.constraints import Constraints, Window
from engine.search.discrete import Slots
from engine.search.objective import Objective
from engine.search.state import Task

_WEEK = 7
_OVERDUE = 'More than "max_gap" will have passed since the last inspection by the first open day.'
_OVERDUE_WITHOUT_A_VISIT = 'More than "max_gap" has passed since the last inspection, but the count allows no visit.'
_NEVER_INSPECTED = (
    'No inspection is on record, and more than "max_gap" has passed since the origin. The limit is counted from '
    '"as_of": if it runs from the origin, inspect at once.'
)
_DAILY = "Visits fall on one open day after another. A plan has at most one a day, and more might do better."


@dataclass(frozen=True, eq=False)
class Lattice:
    """A fixed interval, and the open days that it comes to."""

    days: Ints
    every: int | None
    value: float


@dataclass(frozen=True, eq=False)
class ScheduledSubject(SubjectProblem):
    calendar: OpenDays
    asked: Constraints
    deadline: Deadline

    is_new_at_origin: ClassVar[bool] = True  # an asset is; a patient's origin is a birth, long before any programme

    @property
    @abstractmethod
    def objective(self) -> Objective: ...

    @property
    @abstractmethod
    def window(self) -> Window: ...

    @property
    def is_vectorised(self) -> bool:
        return self.objective.vectorised

    @cached_property
    def gaps(self) -> tuple[int, int]:
        least = min(max(self.calendar.days_covering(self.asked.min_gap), 1), UNLIMITED)
        most = min(self.calendar.days_within(self.asked.max_gap), UNLIMITED)
        if most < 1:
            raise Refusal("/problem/search/max_gap", "a plan has at most one visit a day: make this a day or more")
        if most < least:
            lengths = " and ".join(
                f"{self.calendar.length(gap):.6g}" for gap in (self.asked.min_gap, self.asked.max_gap)
            )
            detail = f"no whole number of days lies between the gap limits ({lengths} days): set them further apart"
            raise Refusal("/problem/search/min_gap", detail)
        return least, most

    @cached_property
    def constraints(self) -> Constraints:
        """In whole days, whether open or not. A step of a day or less is no constraint."""
        (least, most), step = self.gaps, self.asked.step
        step = step if step is not None and self.calendar.length(step) > 1 + 1e-9 else None
        max_gap = self.calendar.time(most) if most < UNLIMITED else math.inf
        return replace(self.asked, min_gap=self.calendar.time(least), max_gap=max_gap, step=step)

    def limits_until(self, last: int, must_reach: bool = False, closes: bool = False) -> DayLimits:
        calendar, (least, most) = self.calendar, self.gaps
        first_low = calendar.today if calendar.previous is None else max(calendar.today, calendar.previous + least)
        first_high = max(self._due, calendar.opening(calendar.soonest))
        return DayLimits(first_low, first_high, last - most if must_reach else first_low, last, least, most, closes)

    @property
    def _due(self) -> int:
        return (self.calendar.today if self.calendar.previous is None else self.calendar.previous) + self.gaps[1]

    @property
    def is_overdue(self) -> bool:
        return self._due < self.calendar.opening(self.calendar.soonest)

    @property
    def _is_uninspected_past_the_limit(self) -> bool:
        return self.is_new_at_origin and self.calendar.previous is None and self.calendar.today > self.gaps[1]

    def status(self, days: Ints) -> Status:
        if days.size and self._is_uninspected_past_the_limit and self.open_days[0] in self.best.days:
            return "overdue"
        return super().status(days)

    @cached_property
    def open_days(self) -> Ints:
        return self.calendar.between(self.calendar.soonest, self.limits.last_high)

    def slot_days(self) -> Ints:
        """The open days, or those of them nearest to the steps."""
        days = self.open_days
        if self.constraints.step is None or not days.size:
            return days
        steps = np.arange(self.calendar.today, self.limits.last_high + 0.5, self.calendar.length(self.constraints.step))
        return np.unique(nearest(days, steps[self.calendar.soonest > self.calendar.today :]))

    def slots(self, days: Ints, count: int | None, objective: Objective, window: Window, deadline: Deadline) -> Slots:
        constraints = replace(self.constraints, count=count, step=None, slots=self.calendar.times(days))
        return Slots.of(Task.of(objective, window, constraints, deadline), constraints)

    def snapped(self, wanted: Ints) -> Ints | None:
        """As many open days, near these and within the limits; None if there are no such days."""
        if not wanted.size or not self.open_days.size:
            return None if wanted.size else wanted
        days = nearest(self.open_days, wanted)
        if self.limits.allow(days):
            return days
        usable = self.open_days[self.open_days <= 2 * wanted[-1] - self.calendar.today + 400 + 400 * wanted.size**0.5]
        slots = self.slots(usable, None, self.objective, self.window, self.deadline)
        times = slots.snap(self.calendar.times(wanted[: wanted.size - self.window.pinned]))
        return None if times is None else self.calendar.days(slots.task.whole(times))

    def best_lattice(self, first: float, every: float, build: Callable[[int, int], Lattice | None]) -> Lattice | None:
        """Among the whole days around these. Whole weeks keep to one day of the week, so they are tried too."""
        least, most = self.gaps
        gaps = {math.floor(every + 1e-6), math.ceil(every - 1e-6)}
        firsts = self.calendar.around(first + 1e-6)
        if self.constraints.step is not None:
            gaps, firsts = {round(every)}, nearest(self.open_days, np.array([first]))
        elif self.open_days.size <= self.open_days[-1] - self.open_days[0] and self.is_vectorised:
            gaps |= {round(every) - 1, round(every) + 1, _WEEK * round(every / _WEEK)}
            firsts = self.calendar.around(first, 2)
        pairs = [(int(day), gap) for day in firsts for gap in sorted({min(max(gap, least), most) for gap in gaps})]
        return least_of(build(day, gap) for day, gap in pairs if day >= self.limits.first_low)

    def on_open_days(self, wanted: Ints) -> Ints | None:
        """For a fixed interval, whose visits merge where a closure brings them together, if their count is free."""
        if self.asked.count is None and wanted.size:
            merged = np.unique(nearest(self.open_days, wanted))
            if self.limits.allow(merged):
                return merged
        days = self.snapped(wanted)
        if (
            days is not None
            and days.size > 1
            and np.abs(days - nearest(self.open_days, wanted)).max() >= np.diff(wanted).max()
        ):
            return None  # it has fallen a whole interval behind
        return days

    def remarked(self, days: Ints, converged: bool, warnings: Iterable[str] = ()) -> BestDays:
        remarks = list(warnings)
        if days.size and days[0] > self._due:
            remarks.append(_OVERDUE if self.calendar.previous is not None else 'No day is open within "max_gap".')
        elif not days.size and self.is_overdue and self.calendar.previous is not None:
            remarks.append(_OVERDUE_WITHOUT_A_VISIT)
        if self._is_uninspected_past_the_limit:
            remarks.append(_NEVER_INSPECTED)
        if days.size > 2 and self.gaps[0] == 1 and np.median(np.diff(np.searchsorted(self.calendar.open, days))) == 1:
            remarks.append(_DAILY)
        return BestDays(days, converged, tuple(remarks))

    def longest_closure(self) -> int:
        """The most days from one open day to the next."""
        return int(np.diff(self.open_days).max(initial=1))

    def no_dates(self) -> Refusal:
        (least, most), count = self.gaps, self.asked.count
        if count is not None and count > self.open_days.size:
            detail = f"a plan has at most one visit a day, and {self.open_days.size} days are open: ask for fewer"
            return Refusal("/problem/search/inspections", detail)
        if self.longest_closure() > most:
            reason = f'open days lie up to {self.longest_closure()} days apart, and "max_gap" is {most} days'
        else:
            reason = f"no run of open days keeps {'gaps' if count is None else f'{count} visits'} "
            reason += f"at least {least}" + (f" and at most {most}" if most < UNLIMITED else "") + " days apart"
        return Refusal("/calendar", f"{reason}: open more days, or widen the gap limits")


def least_of(lattices: Iterable[Lattice | None]) -> Lattice | None:
    found = [each for each in lattices if each is not None and not math.isnan(each.value)]
    return min(found, key=lambda each: each.value, default=None)
