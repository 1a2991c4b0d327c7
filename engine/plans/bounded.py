"""Schedules that end at a horizon: screening, and hidden failures with a closing check."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine import hidden_failure, screening
from engine.arrays import Floats, Ints
from engine.hidden_failure import optimum as hidden_optimum
from engine.plans.case import NO_DAYS, Best, Fixed, Kind, Valuer, too_far
from engine.plans.diary import Limits
from engine.plans.ordered import Lattice, Ordered
from engine.refusal import Refusal
from engine.schedule import MOST_INSPECTIONS, Schedule
from engine.screening import optimum as screening_optimum
from engine.screening.objective import ScreeningObjective
from engine.screening.pricing import price
from engine.search.best import Found, best_times
from engine.search.objective import Objective
from engine.search.rules import Rules, Window
from engine.solution import Priced

_STOPS_EARLY = 'Visits stop more than "max_gap" before the horizon: set "until_horizon" to forbid that.'
_MOVED = "The horizon is not an open day, so the last visit is on the last open day before it."
_LATE = "No day is open before the horizon, so the closing check is on the first open day after it."
_FREE = 'free inspections would be made every day: give their cost, or set "inspections" or "min_gap" under search'


@dataclass(frozen=True, eq=False)
class Bounded(Ordered):
    """The horizon is today or later."""

    @property
    @abstractmethod
    def horizon(self) -> float: ...

    @property
    @abstractmethod
    def closes(self) -> bool: ...

    @property
    @abstractmethod
    def is_free_of_charge(self) -> bool: ...

    @cached_property
    def last_day(self) -> int:
        """The day of the closing visit, or else of the horizon."""
        day = self.diary.days_within(self.horizon)
        if day > self.diary.end:
            raise too_far("this is", "/problem/horizon")
        before = self.diary.between(self.diary.soonest, day)
        return int(before[-1]) if self.closes and before.size else day

    @cached_property
    def limits(self) -> Limits:
        # The gap to the horizon itself counts, and it may end part of the way through a day.
        beyond = (
            0 if self.closes else self.diary.days_covering(self.horizon - self.asked.max_gap) if self._runs_on else 0
        )
        limits = self.limits_until(self.last_day, self.closes, self.closes)
        return replace(limits, last_low=max(beyond, limits.first_low))

    @property
    def _runs_on(self) -> bool:
        return self.asked.until_horizon and self.asked.max_gap < self.horizon

    @cached_property
    def window(self) -> Window:
        diary = self.diary
        previous = None if diary.previous is None else diary.time(diary.previous)
        end = diary.time(self.last_day) if self.closes else max(self.horizon, diary.time(self.last_day))
        return Window(diary.time(diary.today), end, previous, self.closes)

    def ages(self, days: Ints) -> Floats:
        return np.minimum(self.diary.times(days), self.window.end)

    def valuer(self, days: Ints) -> Valuer:
        def value(rows: Ints) -> Floats:
            times = self.ages(rows)
            if self.closes:
                times[:, -1] = self.window.end
            return self.objective.values(times)

        return value

    def _value(self, days: Ints) -> float:
        return self.objective.value(self.ages(days))

    @property
    def _has_a_choice(self) -> bool:
        return self.open_days.size > self.closes and self.window.end > self.window.start

    @cached_property
    def best(self) -> Best:
        if not self._has_a_choice:
            days = self.open_days if self.closes else NO_DAYS
            cut = self.asked.count is not None and self.asked.count > days.size
            return Best(days, True, ("Too few days are open before the horizon for the count asked.",) * cut)
        if self.is_free_of_charge and self.asked.count is None and not self.asked.min_gap and not self.asked.step:
            raise Refusal("/problem/costs/inspection", _FREE)
        if self.asked.periodic:
            if self._lattice is None:
                self._search(self.rules, 0.5)  # refuses, if the calendar is not the cause
                raise self.no_dates()
            return self._remarked(self._lattice.days, not self.effort.expired)
        days, converged = self.free()
        if self._lattice is not None and self.rules.step is None and self._lattice.value < self._value(days):
            days = self._lattice.days
        return self._remarked(days, converged)

    def _remarked(self, days: Ints, converged: bool) -> Best:
        warnings = []
        if self.closes and self.last_day < self.diary.days_within(self.horizon):
            warnings.append(_MOVED)
        if not self.closes and self.last_day - (days[-1] if days.size else self.diary.today) > self.gaps[1]:
            warnings.append(_STOPS_EARLY)
            if self.longest_closure() > self.gaps[1]:
                raise self.no_dates()
        if self.asked.count is None and days.size >= MOST_INSPECTIONS:
            warnings.append(f"The plan has {MOST_INSPECTIONS} visits, the limit: more might do better.")
        return self.remarked(days, converged, warnings)

    def _search(self, rules: Rules, share: float) -> Found:
        try:
            return best_times(self.objective, self.window, rules, self.effort.share(share), baseline=False)
        except Refusal as refusal:
            raise Refusal("/problem" + refusal.pointer, refusal.detail) from None

    def free(self) -> tuple[Ints, bool]:
        """The best days of any pattern, and whether the search converged."""
        found: list[tuple[Ints, bool]] = []
        try:
            on_days = self._search(replace(self.rules, step=None, slots=self.diary.times(self.slot_days())), 0.7)
            found.append((self.diary.days(on_days.times), on_days.converged))
        except Refusal:
            if self.asked.count is not None and self.asked.count > self.open_days.size:
                raise self.no_dates() from None
        if not found or self.rules.step is not None:  # whole days can put the very steps outside the gap limits
            anywhere = self._search(self.rules if self.rules.step is None else self.asked, 0.5)
            if (days := self.snapped(self.diary.days(anywhere.times))) is not None:
                found.append((days, anywhere.converged))
        if not found:
            raise self.no_dates()
        return min(found, key=lambda each: self._value(each[0]))

    def count_range(self) -> range:
        """The numbers of visits that the gap limits allow, before closed days are considered."""
        if not self._has_a_choice:
            return range(self.best.days.size, self.best.days.size + 1)
        chain = self.slots(self.open_days, None, self.objective, self.window, self.effort).task.chain
        counts = [*[0][: chain.may_be_empty], *chain.counts[:1], *chain.counts[-1:]]
        if not counts:
            self.free()  # refuses, with the reason
        return range(counts[0] + self.closes, min(counts[-1] + self.closes, self.open_days.size) + 1)

    def with_count(self, count: int | None) -> "Bounded":
        """The same subject, sharing the tables of its objective."""
        other = replace(self, asked=replace(self.asked, count=count))
        if self._has_a_choice:
            vars(other)["objective"] = self.objective
        return other

    @cached_property
    def _periodic_times(self) -> tuple[Floats, bool] | None:
        """A maintenance system repeats an interval until told to stop, so it runs to the horizon if it can."""
        rules = replace(self.rules, periodic=True, step=self.rules.step or self.diary.time(1))
        for runs_on in [self.asked.until_horizon] if self.asked.periodic else [True, self.asked.until_horizon]:
            try:
                return self._search(replace(rules, until_horizon=runs_on), 0.5).times, runs_on
            except Refusal:
                continue
        return None

    @cached_property
    def _lattice(self) -> Lattice | None:
        if not self._has_a_choice or self._periodic_times is None:
            return None
        times = self._periodic_times[0]
        moving = times[: times.size - self.closes]
        if moving.size > 1:
            return self.best_lattice(self.diary.length(moving[0]), self.diary.length(moving[1] - moving[0]))
        days = self.snapped(self.diary.days(times))
        if days is None:
            return None
        is_pair = days.size == 2
        return Lattice(days, int(days[1] - days[0]) if is_pair else None, self._value(days))

    def lattice(self, first: int, every: int) -> Lattice | None:
        assert self._periodic_times is not None
        times, runs_on = self._periodic_times
        wanted = np.arange(first, self.last_day + 1 - self.closes, every)
        wanted = wanted if runs_on else wanted[: times.size - self.closes]
        wanted = np.append(wanted, self.last_day) if self.closes else wanted
        if not wanted.size or wanted.size > MOST_INSPECTIONS or self.asked.count not in (None, wanted.size):
            return None
        days = self.on_open_days(wanted)
        return None if days is None or days[0] != first else Lattice(days, every, self._value(days))

    @cached_property
    def fixed(self) -> Fixed | None:
        lattice = self._lattice if self._has_a_choice else Lattice(self.best.days, None, 0.0)
        if lattice is None or not lattice.days.size or (priced := self.priced(lattice.days)) is None:
            return None
        return Fixed(int(lattice.days[0]), lattice.every, int(lattice.days[-1]), priced)


@dataclass(frozen=True, eq=False)
class ScreeningCase(Bounded):
    problem: screening.Problem
    goal: screening.Goal
    last_at_horizon: bool

    @property
    def horizon(self) -> float:
        return self.problem.horizon

    @property
    def closes(self) -> bool:
        return self.last_at_horizon

    @property
    def is_free_of_charge(self) -> bool:
        return not self.objective.stakes.sound_inspection

    @cached_property
    def objective(self) -> ScreeningObjective:
        try:
            return screening_optimum.framed(self.problem, self.goal, self.last_at_horizon)[0]
        except Refusal as refusal:
            raise Refusal("/problem" + refusal.pointer, refusal.detail) from None

    def ages(self, days: Ints) -> Floats:
        return np.minimum(self.diary.times(days), self.horizon)

    def priced(self, days: Ints) -> Priced[Any, Any]:
        schedule = Schedule.at(self.ages(days))
        return Priced(schedule, price(self.objective.lags, schedule))


@dataclass(frozen=True, eq=False)
class ClosedCase(Bounded):
    """The programme ends with its closing check, so the horizon moves with that."""

    problem: hidden_failure.Problem

    @property
    def horizon(self) -> float:
        return self.problem.horizon

    @property
    def closes(self) -> bool:
        return True

    @property
    def is_free_of_charge(self) -> bool:
        return bool(self.problem.costs.downtime) and not self.problem.costs.inspection + self.problem.alarm_cost

    @cached_property
    def last_day(self) -> int:
        day = super().last_day
        if (opening := self.diary.opening(self.diary.soonest)) > self.diary.end:
            raise too_far("the next open day is", "/calendar")
        return max(day, opening)

    @cached_property
    def best(self) -> Best:
        best = super().best
        is_late = self.last_day > self.diary.days_within(self.horizon)
        return replace(best, warnings=(*best.warnings, _LATE)) if is_late else best

    @cached_property
    def objective(self) -> Objective:
        return hidden_optimum.framed(replace(self.problem, horizon=self.window.end))[0]

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return (*super().kinds(days)[1:], "closing_check")

    def priced(self, days: Ints) -> Priced[Any, Any]:
        schedule = Schedule.at(self.ages(days))
        if days[-1] == self.diary.today:
            return Priced(schedule, hidden_failure.Metrics(self.problem.costs.inspection, 1.0, 0.0, 0.0))
        return Priced(schedule, hidden_failure.evaluate(replace(self.problem, horizon=schedule.times[-1]), schedule))
