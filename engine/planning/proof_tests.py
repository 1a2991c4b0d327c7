"""Proof tests of a unit whose failures are hidden, until its replacement."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.core import Floats, Ints, Solution, Target
from engine.core.target import TargetUnreachable
from engine.models import replacement
from engine.models.replacement import Metrics, Policy
from engine.models.replacement.interval_rates import cost_rates
from engine.planning.days import UNLIMITED, DayLimits, nearest
from engine.planning.infinite_horizon import MAX_DATED
from engine.planning.interval import FACTORS, MAX_LEVEL, IntervalSubject, open_days_within
from engine.planning.replacement import PAST_ITS_AGE, ReplacementSubject, age_warnings
from engine.planning.subject import Kind


@dataclass(frozen=True, eq=False)
class ProofTestSubject(ReplacementSubject, IntervalSubject):
    """Inspections follow the last one at the policy's interval, until the replacement if there is one. A moved visit
    is judged by the cost rate of keeping its new interval, or its new age, for ever.

    Under a target the policy is stretched or shrunk as a whole, with its count of intervals kept. How far that can go
    limits both the gaps and the age.
    """

    nothing_pays: ClassVar[str] = "Neither inspection nor replacement pays."

    def _solve(self, interval: float | None) -> Solution[Policy, Metrics]:
        if interval == self.interval:
            return self._optimum
        try:
            return self._optimize(interval, self.target)
        except TargetUnreachable as missed:
            relaxed = self.target and replace(self.target, limit=missed.best)
            return self._optimize(interval, relaxed if math.isfinite(missed.best) else None)

    def _interval_of(self, policy: Policy) -> float | None:
        return None if policy == Policy() else policy.visit_interval

    def _loss(self, metrics: Metrics) -> float:
        return self.problem.loss(metrics)

    def _losses(self, intervals: Floats) -> Floats:
        is_aged = self._followed.policy.age is not None
        if is_aged and self.target is not None and self._optimum.target_binds:
            return self._stretched_losses  # each interval's cheapest age may miss the target
        found = cost_rates(self.problem, intervals)
        return np.minimum(found.run_to_failure, found.best_age) if is_aged else found.run_to_failure

    @property
    def _set_interval(self) -> float | None:
        return self.interval

    @property
    def _max_interval(self) -> float:
        return self.max_interval

    @property
    def _target(self) -> Target | None:
        return self.target

    def _stretched(self, interval: float) -> Policy:
        """The policy that is followed, with this interval and as many of them to the age."""
        policy = self._followed.policy
        return Policy(policy.age and policy.intervals_per_age * interval, interval)

    def _keeps_target(self, gap: int) -> bool:
        return self._is_met_by(self._stretched(self.calendar.time(gap)))

    @property
    def _age(self) -> float:
        return self.calendar.length(self._followed.policy.age or math.inf)

    @property
    def _replaces(self) -> bool:
        """Whether the replacement is near enough to be among the dated visits."""
        first = max(self._start + self._every, self.calendar.today)
        return self._age <= min(first + self._every * (MAX_DATED - 1), self.calendar.end)

    @cached_property
    def _ages(self) -> tuple[int, int]:
        """The first and the last day for the replacement that keep the target."""
        if self.target is None or not self._replaces:
            return 0, UNLIMITED
        (shortest, longest), count = self.gaps, self._followed.policy.intervals_per_age
        first, last = min(count * shortest, math.floor(self._age)), max(count * longest, math.floor(self._age))
        return int(first) if shortest > 1 else 0, int(min(last, UNLIMITED))

    @cached_property
    def _replacement_day(self) -> int:
        days, (first, last) = self._open_days, self._ages
        if self._followed.policy.intervals_per_age == 1:  # no inspection can come between
            last = min(last, self.gaps[1])
        return int(nearest(open_days_within(days, first, last), np.array([self._age]))[0])

    @cached_property
    def limits(self) -> DayLimits:
        limits, (first, last) = super().limits, self._ages
        if not self._replaces or (first, last) == (0, UNLIMITED):
            return limits
        due = self._replacement_day
        low, high = max(min(first, due), limits.last_low), min(max(last, due), limits.last_high)
        return replace(
            limits,
            first_low=min(limits.first_low, due),
            first_high=min(limits.first_high, high),
            last_low=low,
            last_high=high,
        )

    @property
    def is_overdue(self) -> bool:
        return super().is_overdue or bool(self._ages[1] < self._open_days[0])

    def _count_to_date(self, wanted: Floats) -> int:
        log_in_service = self._remaining(self.calendar.previous or 0).log_survival(self.calendar.times(wanted))
        log_in_service += self.problem.log_specificity * np.arange(1, wanted.size + 1)
        misses = min(MAX_LEVEL / -self.problem.log_miss, wanted.size)
        return int(np.count_nonzero(log_in_service > -MAX_LEVEL)) + 1 + math.floor(misses)

    def _visits(self) -> Ints:
        if not self._replaces:
            return super()._visits()
        wanted, due = self._wanted(), self._replacement_day
        days = self._on_open_days(wanted[wanted <= self._age - self._every / 2], due)
        return days if self.gaps[0] == 1 or self.limits.allow(days) else self._spread_evenly(days)

    def _spread_evenly(self, days: Ints) -> Ints:
        """Visits that keep a shortest gap too, where the last inspection on record was off the policy's pattern."""
        today, due = self.calendar.today, int(days[-1])
        limits = replace(self.limits, last_low=due, last_high=due).counted_from(today)
        charges = np.full(due + 1 - today, np.inf)
        charges[self._open_days[self._open_days <= due] - today] = 0.0
        for count in (days.size, days.size - 1, days.size + 1):
            ideal = np.linspace(self._start, due, count + 1)[1:].round().astype(np.intp) - today
            if count and (found := limits.cheapest_days(charges, ideal)) is not None:
                return found + today
        return days

    def _has_missed_a_test(self, days: Ints) -> bool:
        return super()._is_late(days) and days.size > self._replaces

    def _is_late(self, days: Ints) -> bool:
        return self._age < self.calendar.today or self._has_missed_a_test(days)

    def _lateness_warnings(self, days: Ints) -> list[str]:
        return [PAST_ITS_AGE] if self._age < self.calendar.today else super()._lateness_warnings(days)

    def _limit_warnings(self, days: Ints) -> list[str]:
        of_age = age_warnings(int(days[-1]), *self._ages)
        return of_age if days[-1] > self._ages[1] else super()._limit_warnings(days) + of_age

    @property
    def status_until(self) -> int:
        return math.floor(min(super().status_until, self._age))

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        kinds = super().kinds(days)
        return (*kinds[1:], "replacement") if days.size and self._replaces else kinds

    @cached_property
    def _stretched_losses(self) -> Floats:
        """The loss when each of `FACTORS` is applied to both the interval and the age."""
        policy, interval = self._followed.policy, self.calendar.time(self._every)
        scaled = (Policy(policy.age and policy.age * each, interval * each) for each in FACTORS.tolist())
        return np.array([self._loss(replacement.evaluate(self.problem, each)) for each in scaled])

    def _summed_excess(self, rows: Ints) -> Floats:
        if not self._replaces:
            return super()._summed_excess(rows)
        by_age = np.abs(self._stretched_losses - self._loss(self._followed.metrics))
        excess: Floats = super()._summed_excess(rows[:, :-1]) + np.interp(rows[:, -1] / self._age, FACTORS, by_age)
        return excess

    @property
    def is_open_ended(self) -> bool:
        return not self._replaces
