"""The best days, and the best fixed interval, for a schedule that ends at a horizon."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS
from engine.planning.bands import best_nearby
from engine.planning.days import DayLimits
from engine.planning.intervals import IntervalSearch
from engine.planning.scheduled import Lattice, ScheduledSubject, least_of
from engine.planning.subject import NO_DAYS, BestDays, DayObjective, IntervalPlan, beyond_calendar
from engine.search.best import Found, best_times
from engine.search.constraints import Constraints, Window
from engine.search.state import Task

# Days near the ideal times are taken if the calendar costs this little. Otherwise all the open days are searched.
_SMALL_LOSS = 2e-3
_FEW_DAYS = 100
_MANY_VISITS = 100
_MAX_LEADS = 6

_STOPS_EARLY = 'Visits stop more than "max_gap" before the horizon: set "until_horizon" to forbid that.'
_MOVED = "The horizon is not an open day, so the last visit is on the last open day before it."
_FREE = 'free inspections would be made every day: give their cost, or set "inspections" or "min_gap" under search'


@dataclass(frozen=True, eq=False)
class FiniteHorizonSubject(ScheduledSubject):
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
        day = self.calendar.days_within(self.horizon)
        if day > self.calendar.end:
            raise beyond_calendar("this is", "/problem/horizon")
        before = self.calendar.between(self.calendar.soonest, day)
        return int(before[-1]) if self.closes and before.size else day

    @cached_property
    def limits(self) -> DayLimits:
        # The gap to the horizon itself counts, and it may end part of the way through a day.
        beyond = (
            0 if self.closes else self.calendar.days_covering(self.horizon - self.asked.max_gap) if self._runs_on else 0
        )
        limits = self.limits_until(self.last_day, self.closes, self.closes)
        return replace(limits, last_low=max(beyond, limits.first_low))

    @property
    def _runs_on(self) -> bool:
        return self.asked.until_horizon and self.asked.max_gap < self.horizon

    @cached_property
    def window(self) -> Window:
        calendar = self.calendar
        previous = None if calendar.previous is None else calendar.time(calendar.previous)
        end = calendar.time(self.last_day) if self.closes else max(self.horizon, calendar.time(self.last_day))
        return Window(calendar.time(calendar.today), end, previous, self.closes)

    def ages(self, days: Ints) -> Floats:
        return np.minimum(self.calendar.times(days), self.window.end)

    def objective_near(self, days: Ints) -> DayObjective:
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
    def best(self) -> BestDays:
        if self.closes and self.open_days.size and self.last_day < self.limits.first_low:
            detail = "the visit at the horizon is too soon after the last inspection: lower this, or move the horizon"
            raise Refusal("/problem/search/min_gap", detail)
        if not self._has_a_choice:
            days = self.open_days if self.closes else NO_DAYS
            cut = self.asked.count is not None and self.asked.count > days.size
            return BestDays(days, True, ("Too few days are open before the horizon for the count asked.",) * cut)
        if self.is_free_of_charge and self.asked.count is None and not self.asked.min_gap and not self.asked.step:
            raise Refusal("/problem/costs/inspection", _FREE)
        if self.asked.periodic:
            if self._lattice is None:
                self._search(self.constraints, 0.5)  # refuses, if the calendar is not the cause
                raise self.no_dates()
            days, converged = self._lattice.days, not self.deadline.expired
        else:
            days, converged = self.free
            if self._lattice is not None and self.constraints.step is None and self._lattice.value < self._value(days):
                days = self._lattice.days
        if not days.size and self.asked.count is None and self.is_overdue and self.calendar.previous is not None:
            days = self.open_days[:1]  # a limit that has passed calls for a visit, whether or not it pays
        return self._remarked(days, converged)

    def _remarked(self, days: Ints, converged: bool) -> BestDays:
        warnings = []
        if self.closes and self.last_day < self.calendar.days_within(self.horizon):
            warnings.append(_MOVED)
        if not self.closes and self.last_day - (days[-1] if days.size else self.calendar.today) > self.gaps[1]:
            warnings.append(_STOPS_EARLY)
            if self.longest_closure() > self.gaps[1]:
                raise self.no_dates()
        if self.asked.count is None and days.size >= MAX_INSPECTIONS:
            warnings.append(f"The plan has {MAX_INSPECTIONS} visits, the limit: more might do better.")
        return self.remarked(days, converged, warnings)

    def _search(self, constraints: Constraints, share: float) -> Found:
        try:
            return best_times(self.objective, self.window, constraints, self.deadline.share(share), baseline=False)
        except Refusal as refusal:
            raise Refusal("/problem" + refusal.pointer, refusal.detail) from None

    @cached_property
    def free(self) -> tuple[Ints, bool]:
        """The best days of any pattern, and whether the search converged."""
        if self.asked.count is not None and self.asked.count > self.open_days.size:
            raise self.no_dates()
        found: list[tuple[Ints, bool]] = []
        ideal = self._search(self.constraints if self.constraints.step is None else self.asked, 0.4)
        if self.constraints.step is None:
            slots = self.slots(self.open_days, self.asked.count, self.objective, self.window, self.deadline.share(0.6))
            nearby = best_nearby(slots, ideal.times[: ideal.times.size - self.closes])
            if nearby is not None:
                found.append((self.calendar.days(slots.task.whole(nearby.times)), ideal.converged and nearby.settled))
                loss = nearby.value - self.objective.value(ideal.times)
                is_crowded = ideal.times.size > _MANY_VISITS
                if self.open_days.size > _FEW_DAYS and (loss <= _SMALL_LOSS * abs(nearby.value) or is_crowded):
                    return found[0]
        elif (days := self.snapped(self.calendar.days(ideal.times))) is not None:
            found.append((days, ideal.converged))  # whole days can put the very steps outside the gap limits
        with suppress(Refusal):
            on_days = self._search(
                replace(self.constraints, step=None, slots=self.calendar.times(self.slot_days())), 0.6
            )
            found.append((self.calendar.days(on_days.times), on_days.converged))
        if not found:
            raise self.no_dates()
        return min(found, key=lambda each: self._value(each[0]))

    def count_range(self) -> range:
        """The numbers of visits that the gap limits allow, before closed days are considered."""
        if not self._has_a_choice:
            return range(self.closes and self.open_days.size, (self.closes and self.open_days.size) + 1)
        chain = self.slots(self.open_days, None, self.objective, self.window, self.deadline).task.chain
        counts = [*[0][: chain.may_be_empty], *chain.counts[:1], *chain.counts[-1:]]
        if not counts:
            self._search(self.constraints, 0.1)  # refuses, if the calendar is not the cause
            raise self.no_dates()
        return range(counts[0] + self.closes, min(counts[-1] + self.closes, self.open_days.size) + 1)

    def best_days_or_none(self) -> Ints | None:
        """The best days, unless a fixed interval beats them by chance; None if the limits allow none."""
        try:
            return self.free[0] if self._has_a_choice and not self.asked.periodic else self.best.days
        except Refusal:
            return None

    def with_count(self, count: int | None, deadline: Deadline | None = None) -> "FiniteHorizonSubject":
        """The same subject, sharing the tables of its objective."""
        other = replace(self, asked=replace(self.asked, count=count), deadline=deadline or self.deadline)
        if self._has_a_choice:
            vars(other)["objective"] = self.objective
        return other

    @cached_property
    def _lattice(self) -> Lattice | None:
        """A maintenance system repeats an interval until told to stop, so it runs to the horizon if it can."""
        if not self._has_a_choice:
            return None
        asked = self.asked
        for runs_on in [asked.until_horizon] if asked.periodic else dict.fromkeys((True, asked.until_horizon)):
            found = [self._periodic(runs_on)] if asked.periodic or self.constraints.step is not None else []
            if self.constraints.step is None and (runs_on or asked.count is not None):
                found.append(self._in_whole_days(runs_on))
            if lattice := least_of(found):
                return lattice
        return None

    def _periodic(self, runs_on: bool) -> Lattice | None:
        try:
            times = self._search(replace(self.constraints, periodic=True, until_horizon=runs_on), 0.5).times
        except Refusal:
            return None
        count = times.size - self.closes
        if count < 2:
            days = self.snapped(self.calendar.days(times))
            return None if days is None else self._of_few(days)
        first, every = self.calendar.length(times[0]), self.calendar.length(times[1] - times[0])
        return self.best_lattice(first, every, partial(self._lattice_of, None if runs_on else count))

    def _of_few(self, days: Ints) -> Lattice:
        return Lattice(days, int(days[1] - days[0]) if days.size == 2 else None, self._value(days))

    def _in_whole_days(self, runs_on: bool) -> Lattice | None:
        anchors = NO_DAYS if self.asked.periodic else self.free[0]
        if not self.asked.periodic and anchors.size <= 1:
            return self._of_few(anchors)
        task = Task.of(self.objective, self.window, self.constraints, self.deadline)
        count = None if self.asked.count is None else self.asked.count - self.closes
        search = IntervalSearch(self.limits, lambda rows: task.estimates(self.ages(rows)), count, runs_on)
        build, best = partial(self._lattice_of, None if runs_on else count), None
        for lead in search.best(anchors)[:_MAX_LEADS]:
            if best is not None and (lead.value >= best.value or not self.is_vectorised):
                break
            best = least_of((best, self.best_lattice(lead.first, lead.every, build)))
        return best

    def _lattice_of(self, count: int | None, first: int, every: int) -> Lattice | None:
        wanted = np.arange(first, self.last_day + 1 - self.closes, every)[:count]
        wanted = np.append(wanted, self.last_day) if self.closes else wanted
        if not wanted.size or wanted.size > MAX_INSPECTIONS or self.asked.count not in (None, wanted.size):
            return None
        days = self.on_open_days(wanted)
        if days is None or days[0] != first:
            return None
        return Lattice(days, every if days.size > 1 else None, self._value(days))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        lattice = self._lattice if self._has_a_choice else Lattice(self.best.days, None, 0.0)
        if lattice is None or not lattice.days.size or (priced := self.evaluate(lattice.days)) is None:
            return None
        return IntervalPlan(int(lattice.days[0]), lattice.every, int(lattice.days[-1]), priced)
