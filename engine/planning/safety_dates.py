"""The days of a safety function's tests. Days count from today.

Each test is a `SetInterval`: it takes the last free day within its interval of the one before. Tests that fall on one
day are one visit. The whole mission is then evaluated, with the tests on record and those planned. If it misses the
target, the next of the `fallback_intervals` are tried.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.core import MAX_INSPECTIONS, Ints
from engine.models.safety import Metrics, Policy, Problem, Search, evaluate_times
from engine.planning.commitments import SAME_VISIT_DAYS, Commitments
from engine.planning.days import UNLIMITED
from engine.planning.safety_intervals import Intervals, fallback_intervals
from engine.planning.set_interval import MAX_VISITS, IntervalDays, SetInterval

_GRACE_SHARE = 0.1  # of an interval: a test due so near the renewal is left to that
_TRIES_BEFORE_THE_LAST = 6  # of the fallback intervals; if the last fail too, those between are not tried


@dataclass(frozen=True)
class ProofHistory:
    """One test's past, and the days that it has been given."""

    made: tuple[int, ...]
    last: int  # the day from which its next interval counts
    pinned: tuple[int, ...] = ()
    commitments: Commitments = Commitments()  # noqa: RUF009 (frozen)


class ProofDates(NamedTuple):
    intervals: Intervals
    days: tuple[list[int], ...]  # for each test, up to the mission's end
    fitted_until: int  # visits up to this day take a place, and are listed

    @property
    def visits(self) -> list[int]:
        """The days on which any test is made."""
        return sorted({day for days in self.days for day in days})

    @property
    def fitted(self) -> list[int]:
        return [day for day in self.visits if day <= self.fitted_until][:MAX_INSPECTIONS]


def grace_of(interval_days: int) -> int:
    """The days by which a renewal or a more thorough test may miss a test's deadline, and still stand for it."""
    return min(SAME_VISIT_DAYS, math.floor(_GRACE_SHARE * interval_days))


@dataclass(frozen=True)
class ProofTests(SetInterval):
    """To the capacity it is one set interval, the shortest. `final_day` is the last of the mission."""

    problem: Problem
    search: Search  # its `min_interval` is one day
    age: int  # today, since the origin
    best: Intervals
    histories: tuple[ProofHistory, ...]
    first_tried: int = 0  # of the fallback intervals

    @property
    def max_visits(self) -> int:
        return MAX_INSPECTIONS

    def in_days(self, interval: float) -> int:
        """Rounded down."""
        return math.floor(min(interval / self.search.min_interval, UNLIMITED) + 1e-7)

    @cached_property
    def fallbacks(self) -> list[Intervals]:
        return fallback_intervals(self.problem, self.search, self.best)

    def unpromised(self) -> "ProofTests":
        """The same rule, with no previous days to keep but those that are pinned."""
        return replace(self, histories=tuple(replace(each, commitments=Commitments()) for each in self.histories))

    def walk(self, open_days: Ints, free: Ints) -> IntervalDays:
        return self.as_visits(self.dates(open_days, free))

    def as_visits(self, dates: ProofDates) -> IntervalDays:
        """The visits that take a place, or else the next one, with their deadlines."""
        fitted, deadlines = dates.fitted, self.deadlines_by_day(dates)
        days = fitted or dates.visits[:1]
        return IntervalDays(days, [deadlines[day] for day in days], len(fitted))

    def deadlines(self, days: list[int]) -> list[int]:
        given = np.array(days, dtype=np.intp)
        known = self.deadlines_by_day(_Walk(self, given, given).dates(self.fallbacks[self.first_tried]))
        return [known.get(day, UNLIMITED) for day in days]

    def deadlines_by_day(self, dates: ProofDates) -> dict[int, int]:
        """The earliest deadline of the tests of each visit."""
        deadlines: dict[int, int] = {}
        for test, days in enumerate(dates.days):
            for day, deadline in zip(days, self.deadlines_of(dates, test), strict=True):
                deadlines[day] = min(deadline, deadlines.get(day, UNLIMITED))
        return deadlines

    def deadlines_of(self, dates: ProofDates, test: int) -> list[int]:
        """Of each of a test's days. An interval that was shortened for the target makes no test overdue."""
        gap, days = self.in_days(max(self.best[test], dates.intervals[test])), dates.days[test]
        return [day + gap for day in (self.histories[test].last, *days)][: len(days)]

    def dates(self, open_days: Ints, free: Ints) -> ProofDates:
        """Those of the first intervals that meet the target on the free days; if none do, of the first."""
        tried = self._tried(_Walk(self, open_days, free))
        first = next(tried)
        return first if self.meets_target(first) else next(filter(self.meets_target, tried), first)

    def dates_on(self, open_days: Ints, assigned: list[int]) -> ProofDates:
        """The dates that `walk` had found when it gave these days."""
        later = open_days[open_days > max([self.until, *assigned])]
        walk = _Walk(self, open_days, np.append(np.array(assigned, dtype=np.intp), later))
        every = map(walk.dates, self.fallbacks[self.first_tried :])
        matching = (each for each in every if {*each.fitted, *self.pinned} == {*assigned, *self.pinned})
        first = next(matching, None) or walk.dates(self.fallbacks[self.first_tried])
        return first if self.meets_target(first) else next(filter(self.meets_target, matching), first)

    def _tried(self, walk: "_Walk") -> Iterator[ProofDates]:
        for count, intervals in enumerate(self.fallbacks[self.first_tried :]):
            if count == _TRIES_BEFORE_THE_LAST and not self.meets_target(walk.dates(self.fallbacks[-1])):
                return
            yield walk.dates(intervals)

    def meets_target(self, dates: ProofDates) -> bool:
        """Exactly, on these dates."""
        return self.search.target.is_met(self.evaluate(dates))

    def evaluate(self, dates: ProofDates) -> Metrics:
        """The metrics of the whole mission. A gap counts in the rates as no longer than its interval."""
        day, times, gaps = self.search.min_interval, [], []
        for history, days, interval in zip(self.histories, dates.days, dates.intervals, strict=True):
            times.append((np.array([*history.made, *days]) + self.age) * day)
            gaps.append(np.minimum(np.diff([history.last, *days]).clip(1) * day, interval).mean() if days else interval)
        return evaluate_times(self.problem, Policy.of(self.problem, np.array(dates.intervals)), times, np.array(gaps))


class _Walk:
    """Finds each test's days once for each interval. A pinned visit has its place, so any test may join it."""

    def __init__(self, rule: ProofTests, open_days: Ints, free: Ints) -> None:
        self._rule, self._known = rule, dict[tuple[int, int, int], tuple[list[int], int]]()
        self._open = self._with_pinned(open_days)
        self._free = self._open if free is open_days else self._with_pinned(free)

    def _with_pinned(self, days: Ints) -> Ints:
        days = days[: days.searchsorted(self._rule.final_day, side="right")]
        return np.union1d(days, self._rule.pinned) if self._rule.pinned else days

    def dates(self, intervals: Intervals) -> ProofDates:
        """A visit that goes past `until` takes a place, and then so must all before it."""
        until = self._rule.until
        while True:
            found = [self._days(test, self._rule.in_days(each), until) for test, each in enumerate(intervals)]
            if (last := max(fitted_until for _, fitted_until in found)) == until:
                return ProofDates(intervals, tuple(days for days, _ in found), until)
            until = last

    def _days(self, test: int, gap: int, until: int) -> tuple[list[int], int]:
        if (key := (test, gap, until)) not in self._known:
            own = self._set_interval(self._rule.histories[test], gap, until)
            fitted = _whole_walk(own, self._open, self._free)
            until = max([until, *fitted[-1:]])
            rest = replace(_after(own, fitted), soonest=max(own.soonest, until + 1), until=UNLIMITED)
            later = _whole_walk(replace(rest, commitments=Commitments()), self._open, self._open)
            self._known[key] = fitted + later, until
        return self._known[key]

    def _set_interval(self, history: ProofHistory, gap: int, until: int) -> SetInterval:
        rule = self._rule
        grace = max(min(grace_of(gap), rule.in_days(rule.search.max_interval) - gap), 0)
        return SetInterval(
            today=rule.today,
            days=gap,
            months=0,
            lead=0,
            first_deadline=history.last + gap,
            last_deadline=rule.final_day - grace,
            soonest=rule.soonest,
            final_day=rule.final_day,
            until=until,
            pinned=history.pinned,
            commitments=history.commitments,
        )


def _whole_walk(rule: SetInterval, open_days: Ints, free: Ints) -> list[int]:
    """The days that take a place, however many."""
    days: list[int] = []
    while True:
        walked = rule.walk(open_days, free)
        days += walked.days[: walked.fitted]
        if walked.fitted < MAX_VISITS:
            return days
        rule = _after(rule, days)


def _after(rule: SetInterval, days: Sequence[int]) -> SetInterval:
    if not days:
        return rule
    last, before = days[-1], rule.commitments
    previous = tuple(day for day in before.unbooked if day > last)
    return replace(
        rule,
        first_deadline=rule.deadline_after(last),
        soonest=max(rule.soonest, last + 1),
        pinned=rule.pinned[bisect_right(rule.pinned, last) :],
        commitments=replace(before, booked=(), previous=previous),
    )
