"""What the models whose policy is a schedule share: gap limits in whole days, and the fixed interval on open days."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.core import Deadline, Floats, Ints, Refusal, refusals_under
from engine.planning.days import UNLIMITED, DayLimits, OpenDays, nearest
from engine.planning.subject import BestDays, DayObjective, Status, SubjectProblem
from engine.planning.target import PlanTarget
from engine.search import Constraints, Objective, Window
from engine.search.allowed_times import AllowedTimes
from engine.search.state import SearchState

WEEK = 7
_SPARE_DAYS = 400  # closures can push visits later, but to search all 300 years of days would be slow
_OVERDUE = 'More than "max_gap" will have passed since the last inspection by the first open day.'
_OVERDUE_WITHOUT_A_VISIT = 'More than "max_gap" has passed since the last inspection, but the count allows no visit.'
_NEVER_INSPECTED = (
    'No inspection is on record, and more than "max_gap" has passed since the origin. The limit is counted from '
    '"as_of": if it runs from the origin, inspect at once.'
)
_DAILY = "Visits fall on one open day after another. A plan has at most one a day, and more might do better."


@dataclass(frozen=True, eq=False)
class PeriodicDays:
    """A fixed interval, and the open days that it comes to."""

    days: Ints
    every: int | None
    value: float
    meets_target: bool = True


@dataclass(frozen=True, eq=False)
class ScheduledSubject(SubjectProblem):
    calendar: OpenDays
    requested: Constraints
    deadline: Deadline
    target: PlanTarget | None = field(default=None, kw_only=True)

    is_new_at_origin: ClassVar[bool] = True  # an asset is; a patient's origin is a birth, long before any programme

    @property
    @abstractmethod
    def objective(self) -> Objective: ...

    @property
    @abstractmethod
    def window(self) -> Window: ...

    @abstractmethod
    def _objective_of(self, metric: str) -> Objective:
        """This metric, over the same schedules as `objective`."""

    @abstractmethod
    def _times_near(self, days: Ints) -> Callable[[Ints], Floats]:
        """From rows of days near these to the schedules that its objectives take."""

    @property
    @abstractmethod
    def _reached_metric(self) -> float:
        """The target's metric on the days that the search under it found."""

    @cached_property
    def metric_objective(self) -> Objective:
        """The target's metric."""
        assert self.target is not None
        return self._objective_of(self.target.limit.metric)

    @cached_property
    def _allowed_metric(self) -> float:
        """The aim or, where that was out of reach, what was reached."""
        assert self.target is not None
        aim = self.target.aim(self.metric_objective.noise / 2)
        return aim.sign * max(aim.sign * aim.limit, aim.sign * self._reached_metric)

    def _values(self, schedules: Floats) -> Floats:
        losses = self.objective.values(schedules)
        if self.target is None:
            return losses
        return self.target.penalised(losses, self.metric_objective.values(schedules), self._allowed_metric)

    def objective_near(self, days: Ints) -> DayObjective:
        times = self._times_near(days)
        return lambda rows: self._values(times(rows))

    def lagrangian_near(self, days: Ints) -> DayObjective:
        if self.target is None:
            return self.objective_near(days)
        times, weight = self._times_near(days), self.target.limit.sign * self._multiplier
        loss, metric, limit = self.objective.values, self.metric_objective.values, self.target.limit.limit
        return lambda rows: loss(times(rows)) + weight * (metric(times(rows)) - limit)

    @property
    @abstractmethod
    def _multiplier(self) -> float:
        """The target's."""

    def meets_target(self, days: Ints) -> bool:
        return self.target is None or self.target.aim().is_met(self._metrics(days))

    def _metrics(self, days: Ints) -> object:
        evaluated = self.evaluate(days)
        assert evaluated is not None
        return evaluated.metrics

    def _refuse_unless_met(self, days: Ints) -> None:
        if self.target is not None and not self.target.limit.is_met(metrics := self._metrics(days)):
            with refusals_under("/problem"):
                raise self.target.limit.unreachable(self.target.limit.value(metrics), "open more days")

    @property
    def is_vectorised(self) -> bool:
        return self.objective.vectorised and (self.target is None or self.metric_objective.vectorised)

    @property
    def count(self) -> int | None:
        return self.requested.count

    @property
    def has_one_visit(self) -> bool:
        return False

    @property
    def is_free_form(self) -> bool:
        return not self.requested.periodic and self.constraints.step is None

    @cached_property
    def gaps(self) -> tuple[int, int]:
        """The shortest and the longest gap allowed, in whole days."""
        min_gap = min(max(self.calendar.days_covering(self.requested.min_gap), 1), UNLIMITED)
        max_gap = min(self.calendar.days_within(self.requested.max_gap), UNLIMITED)
        if max_gap < 1:
            raise Refusal("/problem/search/max_gap", "a plan has at most one visit a day: make this a day or more")
        if max_gap < min_gap:
            lengths = " and ".join(
                f"{self.calendar.length(gap):.6g}" for gap in (self.requested.min_gap, self.requested.max_gap)
            )
            detail = f"no whole number of days lies between the gap limits ({lengths} days): set them further apart"
            raise Refusal("/problem/search/min_gap", detail)
        return min_gap, max_gap

    @cached_property
    def constraints(self) -> Constraints:
        """Those requested, in whole days, whether open or not. A step of a day or less is no constraint."""
        (min_gap, max_gap), step = self.gaps, self.requested.step
        step = step if step is not None and self.calendar.length(step) > 1 + 1e-9 else None
        longest = self.calendar.time(max_gap) if max_gap < UNLIMITED else math.inf
        return replace(self.requested, min_gap=self.calendar.time(min_gap), max_gap=longest, step=step)

    def limits_until(self, last: int, must_reach: bool = False, closes: bool = False) -> DayLimits:
        """The limits on visits up to the day `last`."""
        calendar, (min_gap, max_gap) = self.calendar, self.gaps
        first_low = calendar.today if calendar.previous is None else max(calendar.today, calendar.previous + min_gap)
        first_high = max(self._due, calendar.opening(calendar.soonest))
        return DayLimits(
            first_low, first_high, last - max_gap if must_reach else first_low, last, min_gap, max_gap, closes
        )

    @property
    def _due(self) -> int:
        return (self.calendar.today if self.calendar.previous is None else self.calendar.previous) + self.gaps[1]

    @property
    def is_overdue(self) -> bool:
        return self._due < self.calendar.opening(self.calendar.soonest)

    @property
    def status_until(self) -> int | None:
        if self.target is not None:  # the metrics count from today, so the same days may come to miss it
            return None
        from_origin = self.gaps[1] if self.is_new_at_origin and self.calendar.previous is None else UNLIMITED
        return min(self._due, from_origin, self.limits.last_high - 1)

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

    def step_days(self) -> Ints:
        """The open days, or those of them nearest to the steps."""
        days = self.open_days
        if self.constraints.step is None or not days.size:
            return days
        steps = np.arange(self.calendar.today, self.limits.last_high + 0.5, self.calendar.length(self.constraints.step))
        return np.unique(nearest(days, steps[self.calendar.soonest > self.calendar.today :]))

    def on_days(self, days: Ints) -> Constraints:
        """The constraints with these days as the allowed times."""
        return replace(self.constraints, step=None, allowed_times=self.calendar.times(days))

    def snapped(self, wanted: Ints) -> Ints | None:
        """As many open days, near these and within the limits; None if there are no such days."""
        if not wanted.size or not self.open_days.size:
            return None if wanted.size else wanted
        days = nearest(self.open_days, wanted)
        if self.limits.allow(days):
            return days
        spare = _SPARE_DAYS * (1 + wanted.size**0.5)
        usable = self.open_days[self.open_days <= 2 * wanted[-1] - self.calendar.today + spare]
        state = SearchState.of(self.objective, self.window, self.on_days(usable), self.deadline)
        times = AllowedTimes.of(state).snap(self.calendar.times(wanted[: wanted.size - self.window.pinned]))
        return None if times is None else self.calendar.days(state.with_pinned(times))

    def periodic_near(
        self, first: float, every: float, build: Callable[[int, int], PeriodicDays | None]
    ) -> PeriodicDays | None:
        """The best that `build` makes of the whole days around these, and of whole weeks, which keep to one weekday."""
        min_gap, max_gap = self.gaps
        gaps = {math.floor(every + 1e-6), math.ceil(every - 1e-6)}
        firsts = self.calendar.around(first + 1e-6)
        if self.constraints.step is not None:
            gaps, firsts = {round(every)}, nearest(self.open_days, np.array([first]))
        elif self.open_days.size <= self.open_days[-1] - self.open_days[0] and self.is_vectorised:
            gaps |= {round(every) - 1, round(every) + 1, WEEK * round(every / WEEK)}
            firsts = self.calendar.around(first, 2)
        pairs = [(int(day), gap) for day in firsts for gap in sorted({min(max(gap, min_gap), max_gap) for gap in gaps})]
        best = best_periodic(build(day, gap) for day, gap in pairs if day >= self.limits.first_low)
        if self.target is None or (best is not None and best.meets_target and not self._multiplier):
            return best
        # Whole and open days have carried it past the target, or left it short.
        offsets = np.array([sign * 2**power for power in range(math.ceil(math.log2(every + 1))) for sign in (1, -1)])
        firsts = np.unique(nearest(self.open_days, first + np.append(0, offsets)))
        gaps = {min(max(gap + change, min_gap), max_gap) for gap in gaps for change in (-1, 0, 1)}
        if self.constraints.step is not None:
            firsts, gaps = np.unique(nearest(self.step_days(), firsts)), {round(every)}
        others = (build(day, gap) for day in firsts.tolist() for gap in sorted(gaps) if day >= self.limits.first_low)
        return best_periodic((best, *others))

    def periodic_days(self, days: Ints, every: int | None, schedule: Floats) -> PeriodicDays:
        """These days of a fixed interval, which are this schedule to its objectives."""
        loss = self.objective.value(schedule)
        value = loss if self.target is None else float(self._values(schedule[None])[0])
        return PeriodicDays(days, every, value, value <= loss + abs(loss))

    def on_open_days(self, wanted: Ints) -> Ints | None:
        """The open days for a fixed interval, or None. If their count is free, visits merge at a closure."""
        if self.requested.count is None and wanted.size:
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

    def with_warnings(self, days: Ints, converged: bool, own: Iterable[str] = ()) -> BestDays:
        """These days, with the model's `own` warnings and those about the gap limits."""
        warnings = list(own)
        if days.size and days[0] > self._due:
            warnings.append(_OVERDUE if self.calendar.previous is not None else 'No day is open within "max_gap".')
        elif not days.size and self.is_overdue and self.calendar.previous is not None:
            warnings.append(_OVERDUE_WITHOUT_A_VISIT)
        if self._is_uninspected_past_the_limit:
            warnings.append(_NEVER_INSPECTED)
        if days.size > 2 and self.gaps[0] == 1 and np.median(np.diff(np.searchsorted(self.calendar.open, days))) == 1:
            warnings.append(_DAILY)
        if self.target is not None:
            warnings += self.target.warnings(self._metrics(days))
        return BestDays(days, converged, tuple(warnings))

    def longest_closure(self) -> int:
        """The most days from one open day to the next."""
        return int(np.diff(self.open_days).max(initial=1))

    def no_dates(self) -> Refusal:
        """The refusal for a calendar on which the limits cannot be met."""
        (min_gap, max_gap), count = self.gaps, self.requested.count
        if count is not None and count > self.open_days.size:
            detail = f"a plan has at most one visit a day, and {self.open_days.size} days are open: ask for fewer"
            return Refusal("/problem/search/inspections", detail)
        if self.longest_closure() > max_gap:
            reason = f'open days lie up to {self.longest_closure()} days apart, and "max_gap" is {max_gap} days'
        else:
            reason = f"no run of open days keeps {'gaps' if count is None else f'{count} visits'} "
            reason += f"at least {min_gap}" + (f" and at most {max_gap}" if max_gap < UNLIMITED else "") + " days apart"
        return Refusal("/calendar", f"{reason}: open more days, or widen the gap limits")


def best_periodic(candidates: Iterable[PeriodicDays | None]) -> PeriodicDays | None:
    """The one of lowest value, if there is any."""
    found = [each for each in candidates if each is not None and not math.isnan(each.value)]
    return min(found, key=lambda each: each.value, default=None)
