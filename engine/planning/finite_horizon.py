"""The best days, and the best fixed interval, for a schedule that ends at a horizon."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from engine.core import MAX_INSPECTIONS, Deadline, Floats, Ints, Refusal, Target, TargetUnreachable, refusals_under
from engine.planning.days import DayLimits
from engine.planning.scheduled import PeriodicDays, ScheduledSubject, best_periodic
from engine.planning.subject import NO_DAYS, BestDays, IntervalPlan, beyond_calendar
from engine.search import Constraints, Window, tuning
from engine.search.best import SearchResult, best_times, check_constraints
from engine.search.free import seeds
from engine.search.periodic import periodic_schedules
from engine.search.state import Candidate, SearchState
from engine.search.targets import TargetSearch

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
    def closes(self) -> bool:
        """Whether the last visit belongs at the horizon."""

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
            0
            if self.closes
            else self.calendar.days_covering(self.horizon - self.requested.max_gap)
            if self._runs_on
            else 0
        )
        limits = self.limits_until(self.last_day, self.closes, self.closes)
        return replace(limits, last_low=max(beyond, limits.first_low))

    @property
    def _runs_on(self) -> bool:
        return self.requested.until_horizon and self.requested.max_gap < self.horizon

    @cached_property
    def window(self) -> Window:
        calendar = self.calendar
        previous = None if calendar.previous is None else calendar.time(calendar.previous)
        end = calendar.time(self.last_day) if self.closes else max(self.horizon, calendar.time(self.last_day))
        return Window(calendar.time(calendar.today), end, previous, self.closes)

    def ages(self, days: Ints) -> Floats:
        """The age on each day, and never past the horizon."""
        return np.minimum(self.calendar.times(days), self.window.end)

    def _times_near(self, days: Ints) -> Callable[[Ints], Floats]:
        def times(rows: Ints) -> Floats:
            ages = self.ages(rows)
            if self.closes:
                ages[:, -1] = self.window.end
            return ages

        return times

    def _value(self, days: Ints) -> float:
        return self.periodic_days(days, None, self.ages(days)).value

    def value(self, days: Ints) -> float:
        if not self._has_a_choice:
            return 0.0
        return float(self.objective_near(days)(days[None])[0]) if days.size else self._value(days)

    def with_known_best(self, days: Ints) -> "FiniteHorizonSubject":
        other = replace(self)
        if self._has_a_choice:
            vars(other).update(objective=self.objective, free=(days, True))
            if self.target is not None:
                vars(other).update(metric_objective=self.metric_objective, _under_target=self._under_target_or(days))
            vars(other)["best"] = other._explained(days, True)
        return other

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
            cut = self.requested.count is not None and self.requested.count > days.size
            missed = self.target.warnings(self._metrics(days)) if self.target else ()
            return BestDays(
                days, True, ("Too few days are open before the horizon for the count asked.",) * cut + missed
            )
        if self._is_unbounded and not (self.target and self.target.limit.limits_inspections):
            raise Refusal("/problem/costs/inspection", _FREE)
        if self.requested.periodic:
            if self._periodic is None and self.target is not None:
                self._refuse_periodic(self.target.limit)
            if self._periodic is None:
                raise self._infeasible()
            days, converged = self._periodic.days, not self.deadline.expired
        else:
            days, converged = self.free
            if (
                self._periodic is not None
                and self.constraints.step is None
                and self._periodic.value < self._value(days)
            ):
                days = self._periodic.days
        if not days.size and self.requested.count is None and self.is_overdue and self.calendar.previous is not None:
            days = self.open_days[:1]  # a limit that has passed calls for a visit, whether or not it pays
        self._refuse_unless_met(days)
        return self._explained(days, converged)

    @property
    def _is_unbounded(self) -> bool:
        """Whether, but for a target, visits would be made every day."""
        requested = self.requested
        return self.is_free_of_charge and requested.count is None and not (requested.min_gap or requested.step)

    def _explained(self, days: Ints, converged: bool) -> BestDays:
        warnings = []
        if self.closes and self.last_day < self.calendar.days_within(self.horizon):
            warnings.append(_MOVED)
        if not self.closes and self.last_day - (days[-1] if days.size else self.calendar.today) > self.gaps[1]:
            warnings.append(_STOPS_EARLY)
            if self.longest_closure() > self.gaps[1]:
                raise self.no_dates()
        if self.requested.count is None and days.size >= MAX_INSPECTIONS:
            warnings.append(f"The plan has {MAX_INSPECTIONS} visits, the limit: more might do better.")
        return self.with_warnings(days, converged, warnings)

    def _refuse_periodic(self, target: Target) -> None:
        """With the best that a fixed interval reaches, if that misses the target."""
        state = self._state(replace(self.constraints, step=self.constraints.step or self.calendar.time(1)))
        with refusals_under("/problem"):
            self._target_search(target).run(state, baseline=False)

    def _state(self, constraints: Constraints, share: float = 1.0) -> SearchState:
        return SearchState.of(self.objective, self.window, constraints, self.deadline.share(share))

    def _infeasible(self) -> Refusal:
        """Blames the calendar, unless the constraints could not be met on any days."""
        with refusals_under("/problem"):
            check_constraints(self._state(self.constraints))
        return self.no_dates()

    @cached_property
    def free(self) -> tuple[Ints, bool]:
        """The best days of any pattern, and whether the search converged."""
        if self.target is None:
            return self._unconstrained()
        return self.calendar.days(self._under_target.times), self._under_target.converged

    def _target_search(self, target: Target) -> TargetSearch:
        return TargetSearch(
            self.objective, self.metric_objective, target, lambda times: self._metrics(self.calendar.days(times))
        )

    @cached_property
    def _under_target(self) -> SearchResult:
        """The best days of any pattern that meet the aim or, failing that, the target itself."""
        assert self.target is not None
        aim = self.target.aim(self.metric_objective.noise)
        if not self._is_unbounded:
            days, converged = self._unconstrained(tuning.PLAN_UNDATED_SHARE)
            if aim.is_met(self._metrics(days)):
                return SearchResult(self.ages(days), None, converged, "", ())

        def searched(target: Target) -> SearchResult:
            search, constraints = self._target_search(target), replace(self.on_days(self.step_days()), periodic=False)
            state = SearchState.of(
                search.problem.parts, self.window, constraints, self.deadline.share(tuning.PLAN_SHARE)
            )
            return search.run(state, baseline=False, tolerance=tuning.PLAN_TARGET_TOLERANCE)

        with refusals_under("/problem"):
            try:
                return searched(aim)
            except TargetUnreachable as refusal:
                limit = self.target.limit
                if limit.sign * (refusal.best - limit.limit) > 0:
                    raise
                return searched(replace(limit, limit=refusal.best + (limit.limit - refusal.best) / 10))

    def _under_target_or(self, days: Ints) -> SearchResult:
        """Steps count from today, so the days of an earlier plan may meet a target that today's cannot."""
        try:
            return self._under_target
        except Refusal:
            return SearchResult(self.ages(days), None, True, "", ())

    @property
    def _reached_metric(self) -> float:
        return self.metric_objective.value(self._under_target.times)

    @property
    def _multiplier(self) -> float:
        return self._under_target.multiplier

    def _unconstrained(self, share: float = tuning.PLAN_SHARE) -> tuple[Ints, bool]:
        if self.requested.count is not None and self.requested.count > self.open_days.size:
            raise self.no_dates()
        found: list[tuple[Ints, bool]] = []
        has_step = self.constraints.step is not None
        if has_step:  # whole days can put the very steps outside the gap limits, so these are searched as well
            with refusals_under("/problem"):
                on_steps = best_times(self._state(self.requested, tuning.PLAN_UNDATED_SHARE), baseline=False)
            if (days := self.snapped(self.calendar.days(on_steps.times))) is not None:
                found.append((days, on_steps.converged))
        with suppress(Refusal):
            state = self._state(replace(self.on_days(self.step_days()), periodic=False), share)
            on_days = best_times(state, baseline=False, tolerance=0.0 if has_step else tuning.PLAN_TOLERANCE)
            found.append((self.calendar.days(on_days.times), on_days.converged))
        if not found:
            raise self._infeasible()
        return min(found, key=lambda each: self.objective.value(self.ages(each[0]))) if len(found) > 1 else found[0]

    def count_range(self) -> range:
        """The numbers of visits that the gap limits allow, before closed days are considered."""
        if not self._has_a_choice:
            return range(self.closes and self.open_days.size, (self.closes and self.open_days.size) + 1)
        if (bounds := self._state(self.on_days(self.open_days)).limits.count_bounds) is None:
            raise self._infeasible()
        return range(bounds[0] + self.closes, min(bounds[1] + self.closes, self.open_days.size) + 1)

    def best_days_or_none(self) -> Ints | None:
        """The best days, unless a fixed interval beats them by chance; None if the limits allow none."""
        try:
            return self.free[0] if self._has_a_choice and not self.requested.periodic else self.best.days
        except Refusal:
            return None

    def with_count(self, count: int | None, deadline: Deadline | None = None) -> "FiniteHorizonSubject":
        """The same subject, sharing the tables of its objective."""
        other = replace(self, requested=replace(self.requested, count=count), deadline=deadline or self.deadline)
        if self._has_a_choice:
            vars(other)["objective"] = self.objective
            vars(other).update({"metric_objective": self.metric_objective} if self.target else {})
        return other

    @cached_property
    def _periodic(self) -> PeriodicDays | None:
        """A maintenance system repeats an interval until told to stop, so it runs to the horizon if it can."""
        if not self._has_a_choice:
            return None
        if self.is_free_form and self.free[0].size <= 1:
            return self._of_few(self.free[0])
        until_horizon = self.requested.until_horizon
        tried = [until_horizon] if self.requested.periodic else dict.fromkeys((True, until_horizon))
        found = filter(None, map(self._best_periodic, tried))
        return next((each for each in found if each.meets_target or self.requested.periodic), None)

    def _best_periodic(self, until_horizon: bool) -> PeriodicDays | None:
        """Searched in whole days, open or not. The likeliest few are then put on open days."""
        step = self.constraints.step or self.calendar.time(1)
        state = self._state(
            replace(self.constraints, until_horizon=until_horizon, step=step), tuning.PLAN_PERIODIC_SHARE
        )
        if self.constraints.step is None:  # a subject who is overdue may wait for the first open day
            latest = min(self.calendar.time(self.limits.first_high), self.window.end)
            state = replace(state, limits=replace(state.limits, first_high=latest))
        try:
            check_constraints(state)
        except Refusal:
            return None
        if self.is_free_form:  # the fixed interval only stands beside a plan that is searched on every open day
            state = replace(state, breadth=tuning.QUICK)
            anchors = self.ages(self.free[0][: -1 if self.closes else None])
        else:
            anchors = seeds(state)[0]
        best, candidates = None, periodic_schedules(state, anchors)
        if self.target is not None:
            candidates = self._periodic_under_target(state, candidates)
        for candidate in islice(candidates, tuning.PLAN_PERIODIC_CANDIDATES):
            if best is not None and (candidate.value >= best.value or not self.is_vectorised):
                break
            times = candidate.times
            if times.size > 1:
                first, every = self.calendar.length(times[0]), self.calendar.length(times[1] - times[0])
                build = partial(self._periodic_days, None if until_horizon else times.size)
                best = best_periodic((best, self.periodic_near(first, every, build)))
            elif times.size or not self.is_free_form:
                days = self.snapped(self.calendar.days(state.with_pinned(times)))
                best = best_periodic((best, None if days is None else self._of_few(days)))
        return best

    def _periodic_under_target(self, state: SearchState, unconstrained: Iterator[Candidate]) -> Iterator[Candidate]:
        assert self.target is not None
        search, free = self._target_search(self.target.aim(self.metric_objective.noise)), self._under_target
        first = None if free.multiplier else next(unconstrained, None)
        if first is not None and search.problem.measure(state, first.times)[1] <= 0:
            yield from (first, *islice(unconstrained, tuning.PLAN_PERIODIC_CANDIDATES))
        elif found := search.periodic(state, free.times[: free.times.size - self.closes], free.multiplier):
            yield found

    def _of_few(self, days: Ints) -> PeriodicDays:
        return self.periodic_days(days, int(days[1] - days[0]) if days.size == 2 else None, self.ages(days))

    def _periodic_days(self, count: int | None, first: int, every: int) -> PeriodicDays | None:
        wanted = np.arange(first, self.last_day + 1 - self.closes, every)[:count]
        wanted = np.append(wanted, self.last_day) if self.closes else wanted
        if not wanted.size or wanted.size > MAX_INSPECTIONS or self.requested.count not in (None, wanted.size):
            return None
        days = self.on_open_days(wanted)
        if days is None or days[0] != first:
            return None
        return self.periodic_days(days, every if days.size > 1 else None, self.ages(days))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        periodic = self._periodic if self._has_a_choice else PeriodicDays(self.best.days, None, 0.0)
        if periodic is None or not periodic.days.size or (evaluated := self.evaluate(periodic.days)) is None:
            return None
        if self.target is not None and not self.target.limit.is_met(evaluated.metrics):
            return None
        return IntervalPlan(int(periodic.days[0]), periodic.every, int(periodic.days[-1]), evaluated)
