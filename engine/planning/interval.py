"""A subject whose policy is one interval, kept for ever.

Visits follow the last one, or the origin, at the best whole number of days, each on the nearest open day. A legal limit
and a target become a shortest and a longest gap: every gap between the two is an interval that keeps them. Where the
nearest open days break those, each visit counts from the one before it. A moved visit is judged by the objective of
keeping each of its new gaps for ever.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from engine.core import Evaluated, Floats, Ints, Refusal, Solution, Target
from engine.planning.days import UNLIMITED, DayLimits, OpenDays, nearest
from engine.planning.infinite_horizon import MAX_DATED
from engine.planning.subject import (
    NO_DAYS,
    BestDays,
    DayObjective,
    IntervalPlan,
    Status,
    SubjectProblem,
    beyond_calendar,
)

MAX_LEVEL = -math.log(1e-6)  # nothing is planned past this cumulative hazard, which one unit in a million reaches
FACTORS = np.exp(np.sinh(np.linspace(-4, 4, 41)) / 8)  # 1/30 to 30 times an interval or an age, densest around 1

_ONE_A_DAY = "a plan has at most one visit a day"
_OVERDUE = "The inspection is overdue."
_UNDER_A_DAY = f"The interval is under a day, but {_ONE_A_DAY}."


def days_for_visits(calendar: OpenDays) -> Ints:
    """The open days on which a subject can be seen, which leave out its origin."""
    if not (days := calendar.between(calendar.soonest, calendar.end)).size:
        raise beyond_calendar("the next open day is", "/calendar")
    return days[days > 0]


def open_days_within(days: Ints, first: int, last: int) -> Ints:
    """Those of these days from `first` to `last`. If there are none, the last one before them, or else the first."""
    start, stop = np.searchsorted(days, (first, last + 1)).tolist()
    return days[start:stop] if stop > start else days[max(stop - 1, 0) :][:1]


class IntervalSubject(SubjectProblem):
    """An interval here is the time from one visit to the next, in the problem's unit, and a gap is that in days.

    A model supplies the abstract methods, and whichever of `_set_interval`, `_max_interval` and `_target` it has. One
    whose visits come to an end extends `_visits`, `_is_late`, `_lateness_warnings` and `_summed_excess`.
    """

    nothing_pays: ClassVar[str] = "Inspecting does not pay."

    @abstractmethod
    def _solve(self, interval: float | None) -> Solution[Any, Any]:
        """For None, the model's optimum under its target and limit. Else its best policy with this interval, which is
        returned even if it misses the target."""

    @abstractmethod
    def _evaluated(self, policy: Any) -> Evaluated[Any, Any]: ...

    @abstractmethod
    def _interval_of(self, policy: Any) -> float | None:
        """None if the policy has no visits."""

    @abstractmethod
    def _losses(self, intervals: Floats) -> Floats:
        """The objective of keeping each of these intervals for ever."""

    def _loss(self, metrics: Any) -> float:
        """The objective among these metrics."""
        return float(metrics.cost_rate)

    @property
    def _set_interval(self) -> float | None:
        """An interval that the caller has fixed. It is followed as it is, and not in whole days."""
        return None

    @property
    def _max_interval(self) -> float:
        return math.inf

    @property
    def _target(self) -> Target | None:
        return None

    def _keeps_target(self, gap: int) -> bool:
        """Whether visits so many days apart, for ever, meet the target."""
        return self._target is None or self._target.is_met(self._solve(self.calendar.time(gap)).metrics)

    @property
    def _start(self) -> float:
        """The day from which the first interval counts."""
        return self.calendar.previous or 0

    def _count_to_date(self, wanted: Floats) -> int:
        """How many of these days, from the first, the subject has a real chance to reach."""
        return wanted.size

    @cached_property
    def _optimum(self) -> Solution[Any, Any]:
        return self._solve(self._set_interval)

    @cached_property
    def _open_days(self) -> Ints:
        return days_for_visits(self.calendar)

    @cached_property
    def _legal_gap(self) -> int:
        if (gap := min(self.calendar.days_within(self._max_interval), UNLIMITED)) < 1:
            raise Refusal("/problem/search/max_interval", f"{_ONE_A_DAY}: make this a day or more")
        return gap

    def _whole_gaps(self, length: float) -> set[int]:
        """The gaps to try for the best interval, which is so many days long."""
        gaps = {round(length)} if self._set_interval else {math.floor(length), math.ceil(length)}
        is_limited = self._max_interval < math.inf
        return {max(min(gap, self._legal_gap) if is_limited else gap, 1) for gap in gaps}

    @cached_property
    def _in_whole_days(self) -> Solution[Any, Any]:
        if (interval := self._interval_of(self._optimum.policy)) is None:
            return self._optimum
        length, target = self.calendar.length(interval), self._target
        solutions = [self._solve(self.calendar.time(gap)) for gap in sorted(self._whole_gaps(length))]
        if target is not None and not any(target.is_met(each.metrics) for each in solutions):
            if self._set_interval and length >= 1:
                return self._solve(self.calendar.time(math.floor(length)))
            closest = min((each.metrics for each in solutions), key=target.excess)
            detail = target.unreachable(target.value(closest)).detail
            raise Refusal("/problem/search/target", f"{_ONE_A_DAY}, and with visits whole days apart {detail}")
        allowed = [each for each in solutions if target is None or target.is_met(each.metrics)]
        return min(allowed, key=lambda each: self._loss(each.metrics))

    @property
    def _followed(self) -> Solution[Any, Any]:
        is_set = self._set_interval and self.calendar.length(self._set_interval) >= 1
        return self._optimum if is_set else self._in_whole_days

    @cached_property
    def _every(self) -> float:
        """The interval that is followed, in days."""
        return self.calendar.length(self._interval_of(self._followed.policy) or math.inf)

    @cached_property
    def gaps(self) -> tuple[int, int]:
        """The shortest and the longest gap allowed, in whole days."""
        if self._target is None or self._every >= UNLIMITED:
            return 1, self._legal_gap
        inside = max(self.calendar.days_within(self.calendar.time(self._every)), 1)
        longest = last_kept(self._keeps_target, inside, min(self._legal_gap, self.calendar.end))
        return last_kept(self._keeps_target, inside, 1), self._legal_gap if longest >= self.calendar.end else longest

    @property
    def _limit_day(self) -> int:
        """The last day for the next visit."""
        return math.floor(self._start + self.gaps[1])

    @cached_property
    def limits(self) -> DayLimits:
        calendar, (shortest, longest) = self.calendar, self.gaps
        low = max(calendar.soonest, math.ceil(self._start + shortest)) if shortest > 1 else calendar.soonest
        high = min(max(self._limit_day, calendar.opening(calendar.soonest)), calendar.end)
        return DayLimits(min(low, high), high, calendar.soonest, calendar.end, shortest, longest)

    @property
    def is_overdue(self) -> bool:
        return self.gaps[1] < UNLIMITED and self._limit_day < self.calendar.opening(self.calendar.soonest)

    def _wanted(self) -> Floats:
        """The days at the interval, open or not."""
        first = max(self._start + self._every, float(self._open_days[0]))
        wanted = first + self._every * np.arange(MAX_DATED)
        return wanted[wanted <= self.calendar.end]

    def _visits(self) -> Ints:
        if not (wanted := self._wanted()).size:
            raise beyond_calendar("the next visit would fall")
        return self._on_open_days(wanted[: self._count_to_date(wanted)])

    def _on_open_days(self, wanted: Floats, last: int | None = None) -> Ints:
        """Open days for those wanted, within the limits where the calendar allows. `last` is an open day for one more
        visit, which ends the plan; those before it are as many as the limits need."""
        days = np.unique(nearest(self._open_days, wanted))
        days = days if last is None else np.append(days[days < last], last)
        if self.gaps == (1, UNLIMITED) or self.limits.allow(days):
            return days
        days = self._one_after_another(None, wanted.size, last)
        if self.gaps[0] == 1 or last is not None or self.limits.allow(days):
            return days
        # With a shortest gap too, a visit may have to give way for the sake of a later one.
        today = self.calendar.today
        charges = np.full(min(days[-1] + days.size * 7, self.calendar.end) + 1 - today, np.inf)
        charges[self._open_days[self._open_days < today + charges.size] - today] = 0.0
        found = self.limits.counted_from(today).cheapest_days(charges, days - today)
        return days if found is None else found + today

    def days_despite_limits(self, before: int | None, after: int | None, count: int) -> Ints | None:
        if self.gaps == (1, UNLIMITED) or (after is None and not self.is_open_ended):
            return None
        days = self._one_after_another(before, count, after)
        return days if after is None else days[:-1]

    def _one_after_another(self, previous: int | None, count: int, last: int | None) -> Ints:
        """Each visit is nearest to one interval after the one before. If no day is allowed, it comes early."""
        open_days, (shortest, longest) = self._open_days, self.gaps
        days: list[int] = []
        before, limits = self._start if previous is None else previous, self.limits.between(previous, None)
        low, high, soonest = limits.first_low, limits.first_high, int(np.searchsorted(open_days, before, "right"))
        while (last is not None or len(days) < count) and soonest < open_days.size:
            wanted = before + self._every
            if last is not None and last <= high and last < wanted + self._every / 2:
                break
            day = int(nearest(open_days_within(open_days[soonest:], low, high), np.array([wanted]))[0])
            if day >= (self.calendar.end + 1 if last is None else last) or (days and wanted > self.calendar.end):
                break
            days.append(day)
            before, low, high = day, day + shortest, day + longest
            soonest = int(np.searchsorted(open_days, day + 1))
        return np.array(days if last is None else [*days, last], dtype=np.intp)

    @cached_property
    def best(self) -> BestDays:
        optimum, _ = self._optimum, self._open_days
        converged = self._followed.converged and optimum.converged
        if self._interval_of(self._followed.policy) is None:
            return BestDays(NO_DAYS, converged, (*optimum.warnings, self.nothing_pays))
        days = self._visits()
        own = (*self._lateness_warnings(days), *self._limit_warnings(days), *self._interval_warnings())
        return BestDays(days, converged, (*optimum.warnings, *own))

    def _is_late(self, days: Ints) -> bool:
        """Whether the first of these visits should have been made before today."""
        return self._start + self._every < self.calendar.today

    def _lateness_warnings(self, days: Ints) -> list[str]:
        return [_OVERDUE] if self._is_late(days) else []

    def _interval_warnings(self) -> list[str]:
        return [_UNDER_A_DAY] if self.calendar.length(self._optimum.policy.interval or math.inf) < 1 else []

    def _limit_warnings(self, days: Ints) -> list[str]:
        (shortest, longest), gaps, warnings = self.gaps, np.diff(days), []
        limit = '"max_interval"' if longest == self._legal_gap else "the target"
        if self.is_overdue:
            warnings.append(f"The next visit is later than {limit} allows, which is {longest} days between visits.")
        if (gaps > longest).any():
            closed = f"Closed days put some visits up to {gaps.max()} days apart"
            warnings.append(f"{closed}, but {limit} allows {longest}: open more days.")
        if (gaps < shortest).any() or days[0] < self.limits.first_low:
            warnings.append(f"Closed days put some visits nearer than the {shortest} days that the target needs.")
        return warnings

    @property
    def status_until(self) -> int:
        return math.floor(self._start + min(self._every, self.gaps[1] if self.gaps[1] < UNLIMITED else math.inf))

    def status(self, days: Ints) -> Status:
        return "overdue" if days.size and self._is_late(self.best.days) else super().status(days)

    @cached_property
    def _excess_by_factor(self) -> Floats:
        losses = self._losses(self.calendar.time(self._every) * FACTORS)
        excess: Floats = np.abs(losses - losses[FACTORS.size // 2])
        return excess

    def _summed_excess(self, rows: Ints) -> Floats:
        """For each row of visits, what its gaps add to the objective."""
        gaps = np.diff(rows, prepend=self._start)
        excess: Floats = np.interp(gaps / self._every, FACTORS, self._excess_by_factor).sum(axis=1)
        return excess

    def objective_near(self, days: Ints) -> DayObjective:
        loss, reference = self._loss(self._followed.metrics), self._summed_excess(days[None])[0]
        return lambda rows: loss + self._summed_excess(rows) - reference

    def value(self, days: Ints) -> float:
        if not days.size or not self.best.days.size:
            return super().value(days)
        return float(self.objective_near(self.best.days)(days[None])[0])

    @property
    def count(self) -> int | None:
        return None if self.best.days.size else 0

    @property
    def has_one_visit(self) -> bool:
        return False

    @property
    def is_open_ended(self) -> bool:
        return True

    def reach(self, days: Ints) -> int:
        return min(int(days[-1] + self._every), self.calendar.end)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._evaluated(self._followed.policy)

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        policy = self._in_whole_days.policy
        every = round(self.calendar.length(self._interval_of(policy) or math.inf))
        return IntervalPlan(int(self.best.days[0]), every, None, self._evaluated(policy))


def last_kept(keeps: Callable[[int], bool], inside: int, end: int) -> int:
    """The furthest gap from `inside` towards `end` up to which all are kept, by doubling steps and then bisection."""
    sign, step, good = (1 if end > inside else -1), 1, inside
    while good != end and keeps(bad := good + sign * min(step, abs(end - good))):
        good, step = bad, 2 * step
    while good != end and abs(bad - good) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if keeps(middle) else (good, middle)
    return good
