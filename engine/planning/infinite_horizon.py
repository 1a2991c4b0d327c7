"""Hidden failures with no horizon: the first visits are dated, and the rest follow at one gap for ever."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Evaluated, Floats, Ints, Refusal, Schedule, Solution, TargetUnreachable, refusals_under
from engine.models import hidden_failure
from engine.models.hidden_failure.infinite_horizon import LISTED_UNTIL
from engine.models.hidden_failure.objective import FiniteHorizonCost, InfiniteHorizonCost
from engine.planning.days import DayLimits
from engine.planning.scheduled import WEEK, PeriodicDays, ScheduledSubject
from engine.planning.subject import BestDays, IntervalPlan, beyond_calendar
from engine.search import Constraints, Objective, PairCosts, Window, tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import best_nearby
from engine.search.grids import resampled
from engine.search.state import SearchState
from engine.search.targets.best_first import BestFirst, free_neighbours
from engine.search.targets.problem import ConstrainedProblem

MAX_DATED = 200

_SPARE = 8  # visits planned past the last dated one, so that the end of the search does not show
_MIN_CHANCE_TO_WARN = 1e-4
_STRETCH = 0.01
_TAIL_FACTORS = np.geomspace(1 / 16, 16, 81)  # times the undated gap, for a tail that matters to a target


class _WithTail(Objective):
    """An endless schedule's objective as a function of its listed times alone."""

    vectorised = True

    def __init__(self, endless: Objective, gap: float) -> None:
        self._endless, self._gap = endless, gap

    def values(self, schedules: Floats) -> Floats:
        return self._endless.values(np.column_stack((schedules, schedules[:, -1] + self._gap)))

    def value(self, times: Floats) -> float:
        return float(self.values(times[None])[0])

    def grid(self, size: int) -> Floats:
        return self._endless.grid(size)

    def pair_costs(self, grid: Floats) -> PairCosts:
        return self._endless.pair_costs(grid)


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

    def _objective_of(self, metric: str) -> InfiniteHorizonCost:
        return InfiniteHorizonCost(self.problem.measuring(metric), self.window.end)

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
        deadline, target = self.deadline.share(tuning.PLAN_UNDATED_SHARE), self.target
        with refusals_under("/problem"):
            if target is None:
                return hidden_failure.optimize(self.problem, constraints, deadline)
            if target.margin:
                with suppress(TargetUnreachable):
                    return hidden_failure.optimize_for_target(self.problem, target.aim(), constraints, deadline)
            return hidden_failure.optimize_for_target(self.problem, target.limit, constraints, deadline)

    @property
    def _binds(self) -> bool:
        """Whether it has a target that the unconstrained optimum misses."""
        return self.target is not None and self._undated.target_binds

    @property
    def _reached_metric(self) -> float:
        assert self.target is not None
        aim = self.target.aim(self.objective.noise)
        return aim.limit if self.target.aim().is_met(self._undated.metrics) else self.target.limit.limit

    @cached_property
    def _multiplier(self) -> float:
        """From what a stretch of the undated schedule trades between the objective and the metric."""
        assert self.target is not None
        policy, start = self._undated.policy, self.problem.start
        times = np.append(policy.times, policy.times[-1] + (policy.then_every or 0.0))
        rows = start + np.outer([1 - _STRETCH, 1 + _STRETCH], times - start)
        losses, metrics = (np.ptp(each.values(rows)) for each in (self.objective, self.metric_objective))
        return float(losses / metrics) if metrics and self._binds else 0.0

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
        if self._binds:  # the objective alone would have another
            policy = self._undated.policy
            gaps = np.diff(policy.times, append=policy.times[-1] + (policy.then_every or 0.0))
            later = gaps[min(int(np.searchsorted(policy.times, calendar.time(days[-1]))), gaps.size - 1)]
            gap = min(max(calendar.days_within(later), self.gaps[0]), self.gaps[1])
            if self._running(days)[-1] < _MIN_CHANCE_TO_WARN:
                return gap
            tried = np.unique(np.append(np.rint(gap * _TAIL_FACTORS), [gap - 1, gap + 1]).clip(*self.gaps))
            rows = np.column_stack((np.tile(days, (tried.size, 1)), days[-1] + tried))
            return int(tried[self._values(calendar.times(rows)).argmin()])
        guess = calendar.time(int(days[-1] - days[-2] if days.size > 1 else max(days[0] - calendar.today, 1)))
        best = self.objective.best_tail_gap(calendar.times(days), guess, (shortest, longest), calendar.time(1))
        return round(calendar.length(best))

    def _times_near(self, days: Ints) -> Callable[[Ints], Floats]:
        gap = self._tail_gap(days)
        return lambda rows: self.calendar.times(np.column_stack((rows, rows[:, -1] + gap)))

    def value(self, days: Ints) -> float:
        return float(self.objective_near(days)(days[None])[0]) if days.size else math.inf

    def with_known_best(self, days: Ints) -> "InfiniteHorizonSubject":
        other = replace(self)
        vars(other).update({"_undated": self._undated} if self.target else {})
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
            is_searched = self.constraints.step is None and not self._binds
            days, has_converged = self._improved(days) if is_searched else (self._dated(days), True)
            converged &= has_converged
            if self._binds or not self.meets_target(days):
                days = self._meeting_target(days)
        if periodic is not None and (days is None or periodic.value < self.value(days)):
            days = periodic.days
        if days is None:
            raise self.no_dates()
        self._refuse_unless_met(days)
        return self._explained(days, converged)

    def _meeting_target(self, days: Ints) -> Ints:
        """The best open days near these that meet it."""
        assert self.target is not None
        calendar, aim, gap = self.calendar, self.target.aim(self.objective.noise), self._tail_gap(days)
        loss, metric = (_WithTail(each, calendar.time(gap)) for each in (self.objective, self.metric_objective))
        problem = ConstrainedProblem.of(loss, metric, aim.sign, aim.limit, aim.limit)
        usable = self.step_days()
        constraints = replace(self.on_days(usable[usable <= 2 * days[-1] - calendar.today + WEEK]), count=days.size)
        state = SearchState.of(problem.parts, self.window, constraints, self.deadline.share(tuning.PLAN_SHARE))
        search = BestFirst(AllowedTimes.of(state), problem, free_neighbours, is_quick=True)
        undated = self._undated.metrics.expected_cost
        multiplier, good_enough = (
            self._multiplier or undated / problem.scale,
            undated * (1 + tuning.PLAN_TARGET_TOLERANCE),
        )
        return calendar.days(search.explore([calendar.times(days)], multiplier, good_enough).times)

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
        if "periodic" not in self._undated.baselines:
            return None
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
        return self.periodic_days(days, every, self.calendar.times(np.append(days, days[-1] + every)))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        periodic = self._periodic
        if periodic is None or periodic.every is None or not periodic.meets_target:
            return None
        return IntervalPlan(int(periodic.days[0]), periodic.every, None, self._evaluate(periodic.days, periodic.every))
