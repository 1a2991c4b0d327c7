"""Hidden failures with no horizon: the first visits are dated, and the rest follow at one gap for ever."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Evaluated, Floats, Ints, Refusal, Schedule, Solution, refusals_under
from engine.models import hidden_failure
from engine.models.hidden_failure.infinite_horizon import LISTED_UNTIL
from engine.models.hidden_failure.objective import FiniteHorizonCost, InfiniteHorizonCost
from engine.planning.days import DayLimits
from engine.planning.scheduled import WEEK, PeriodicDays, ScheduledSubject
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, beyond_calendar
from engine.search import Constraints, Window, tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import best_nearby
from engine.search.grids import resampled
from engine.search.state import SearchState

MAX_DATED = 200

_SPARE = 8  # visits planned past the last dated one, so that the end of the search does not show
_MIN_CHANCE_TO_WARN = 1e-4


@dataclass(frozen=True, eq=False)
class InfiniteHorizonSubject(ScheduledSubject):
    problem: hidden_failure.Problem

    @cached_property
    def limits(self) -> DayLimits:
        return self.limits_until(self.calendar.end)

    @cached_property
    def window(self) -> Window:
        return Window(self.problem.start, self.calendar.time(self.calendar.end), self.problem.history.last)

    @cached_property
    def objective(self) -> InfiniteHorizonCost:
        return InfiniteHorizonCost(self.problem, self.window.end)

    @cached_property
    def constraints(self) -> Constraints:
        return replace(super().constraints, until_horizon=False)

    @cached_property
    def _undated(self) -> Solution[Schedule, Any]:
        if self.requested.count == 0:
            raise Refusal("/problem/search/inspections", "a plan with no horizon needs a date: ask for at least 1")
        costs = self.problem.costs
        is_free = costs.downtime and not costs.inspection + self.problem.alarm_cost and not self.requested.min_gap
        constraints = self.requested if is_free or self.constraints.step is not None else self.constraints
        with refusals_under("/problem"):
            return hidden_failure.optimize(self.problem, constraints, self.deadline.share(tuning.PLAN_UNDATED_SHARE))

    def _running(self, days: Ints) -> Floats:
        """The chance that the programme outlasts each visit."""
        return self.problem.running_after(self.calendar.times(days))

    def _dated(self, days: Ints, spare: int = 0) -> Ints:
        days = days[days <= self.calendar.end]
        wanted = min(int(np.count_nonzero(self._running(days) >= LISTED_UNTIL)) + 1, MAX_DATED)
        return days[: self.requested.count or wanted + spare]

    def _tail_gap(self, days: Ints) -> int:
        """The best gap after the last of these days, in whole days."""
        if self.requested.periodic and self._periodic is not None and self._periodic.every is not None:
            return self._periodic.every
        calendar, (shortest, longest) = self.calendar, map(self.calendar.time, self.gaps)
        guess = calendar.time(int(days[-1] - days[-2] if days.size > 1 else max(days[0] - calendar.today, 1)))
        gap = self.objective.best_tail_gap(calendar.times(days), guess, (shortest, longest), calendar.time(1))
        return round(calendar.length(gap))

    def _values(self, rows: Ints, gap: int) -> Floats:
        return self.objective.values(self.calendar.times(np.column_stack((rows, rows[:, -1] + gap))))

    def objective_near(self, days: Ints) -> DayObjective:
        gap = self._tail_gap(days)
        return lambda rows: self._values(rows, gap)

    def value(self, days: Ints) -> float:
        return float(self.objective_near(days)(days[None])[0]) if days.size else math.inf

    def with_known_best(self, days: Ints) -> "InfiniteHorizonSubject":
        other = replace(self)
        vars(other)["best"] = other._explained(days, True)
        return other

    @property
    def is_open_ended(self) -> bool:
        return True

    def reach(self, days: Ints) -> int:
        return min(int(days[-1]) + self._tail_gap(days) - 1, self.calendar.end)

    def _evaluate(self, days: Ints, gap: int) -> Evaluated[Any, Any]:
        schedule = Schedule.at(self.calendar.times(days), self.calendar.time(gap))
        return Evaluated(schedule, hidden_failure.evaluate(self.problem, schedule))

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._evaluate(days, self._tail_gap(days))

    def metrics_of(self, schedule: Schedule) -> hidden_failure.Metrics:
        return hidden_failure.evaluate(self.problem, schedule)

    def _wanted(self, schedule: Schedule) -> Ints:
        assert schedule.then_every is not None
        onward = schedule.times[-1] + schedule.then_every * np.arange(1, _SPARE + 1)
        wanted = self._dated(self.calendar.days(np.append(schedule.times, onward)), _SPARE)
        if not wanted.size or not self.open_days.size or wanted.size < (self.requested.count or 0):
            raise beyond_calendar("a visit would fall")
        return wanted

    @cached_property
    def best(self) -> BestDays:
        wanted, periodic = self._wanted(self._undated.policy), self._periodic
        days, converged = None, self._undated.converged
        until = self.calendar.opening(int(wanted[-1]))
        if np.diff(self.open_days[self.open_days <= until]).max(initial=1) > self.gaps[1]:
            raise self.no_dates()  # or every visit would be crowded in before the closure, and the tail would ignore it
        if not self.requested.periodic and (days := self._spanning(wanted)) is not None:
            days, has_converged = self._improved(days) if self.constraints.step is None else (self._dated(days), True)
            converged &= has_converged
        if periodic is not None and (days is None or periodic.value < self.value(days)):
            days = periodic.days
        if days is None:
            raise self.no_dates()
        return self._explained(days, converged)

    def _explained(self, days: Ints, converged: bool) -> BestDays:
        running, warnings = float(self._running(days)[-1]), []
        if running > _MIN_CHANCE_TO_WARN:
            warnings.append(
                f"With a chance of {running:.2g} the programme outlasts the {days.size} visits that are dated. "
                'The metrics count the rest at "then_every_days", whatever the calendar.'
            )
        return self.with_warnings(days, converged, warnings)

    def _spanning(self, wanted: Ints) -> Ints | None:
        """Where closed days shorten the longest gap that can be kept, it takes more visits to reach as far."""
        days = self.snapped(wanted)
        if days is None or self.requested.count is not None or days.size < 2 or days[-1] >= wanted[-2]:
            return days
        count = int(wanted.size * (wanted[-1] - days[0]) / (days[-1] - days[0])) + 1
        denser = resampled(wanted.astype(float), count)
        more = self.snapped(np.rint(denser[: MAX_DATED + _SPARE]).astype(np.intp))
        return days if more is None else more

    def _improved(self, days: Ints) -> tuple[Ints, bool]:
        """The tail knows no calendar, so a search free to hand it more visits would. It is given an end or a count."""
        calendar, problem, count = self.calendar, self.problem, None
        if self.requested.count is None:
            if days.size < 2:
                return days, True
            end, near = calendar.time(int(days[-1])), calendar.times(days[:-1])
            objective = FiniteHorizonCost.until_found(problem, end, calendar.time(1))
        else:
            near = calendar.times(np.append(days, days[-1] + self._tail_gap(days)))
            end, count = min(2 * near[-1] - problem.start + calendar.time(WEEK), self.window.end), near.size
            if near[-1] > end:
                return days, True
            objective = InfiniteHorizonCost(problem, end)
        window = replace(self.window, end=end, pinned=count is None)
        constraints = replace(self.on_days(self.open_days), count=count)
        state = SearchState.of(objective, window, constraints, self.deadline.share(tuning.PLAN_SHARE))
        found = best_nearby(AllowedTimes.of(state), near)
        better = days if found is None else calendar.days(state.with_pinned(found.times))
        return self._dated(better), not state.cut_short

    @cached_property
    def _periodic(self) -> PeriodicDays | None:
        periodic = self._undated.baselines["periodic"].policy
        assert periodic.then_every is not None
        if not self.open_days.size or self.calendar.length(periodic.times[0]) > self.calendar.end:
            return None
        return self.periodic_near(
            self.calendar.length(periodic.times[0]), self.calendar.length(periodic.then_every), self._periodic_days
        )

    def _periodic_days(self, first: int, every: int) -> PeriodicDays | None:
        wanted = self._dated(first + every * np.arange(self.requested.count or MAX_DATED))
        days = self.on_open_days(wanted) if wanted.size >= (self.requested.count or 1) else None
        if days is None or days[0] != first:
            return None
        return PeriodicDays(days, every, float(self._values(days[None], every)[0]))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        periodic = self._periodic
        if periodic is None or periodic.every is None:
            return None
        return IntervalPlan(int(periodic.days[0]), periodic.every, None, self._evaluate(periodic.days, periodic.every))
