"""Age replacement, for a unit that already has an age."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Ints, Refusal, Solution, refusals_under
from engine.distributions import Distribution, LeftTruncated
from engine.distributions.panels import survival_integral
from engine.models import replacement
from engine.models.replacement import Policy
from engine.models.replacement.age_scan import cycle_costs_and_lengths
from engine.models.replacement.interval_sums import cost_rates
from engine.numerics.quadrature import Antiderivative
from engine.planning.days import DayLimits, OpenDays, nearest
from engine.planning.infinite_horizon import MAX_DATED
from engine.planning.subject import (
    NO_DAYS,
    BestDays,
    DayObjective,
    IntervalPlan,
    Kind,
    Status,
    SubjectProblem,
    beyond_calendar,
)

_MAX_LEVEL = -math.log(1e-6)  # nothing is planned past this cumulative hazard, which one unit in a million reaches
_SAMPLES = 300  # open days in the first scan for a unit that is past its age
_SOLVE_SHARE = 0.4  # of the time left, for each of up to three solves
_FACTORS = np.exp(np.sinh(np.linspace(-4, 4, 41)) / 8)  # 1/30 to 30 times an interval or an age, densest around 1
_PAST_ITS_AGE = "The unit is past the best age for replacement."


@dataclass(frozen=True, eq=False)
class _ReplacementSubject(SubjectProblem):
    calendar: OpenDays
    problem: replacement.Problem
    interval: float | None
    deadline: Deadline

    def _solve(self, interval: float | None) -> Solution[Policy, replacement.Metrics]:
        with refusals_under("/problem"):
            return replacement.optimize(self.problem, interval, self.deadline.share(_SOLVE_SHARE))

    @cached_property
    def _optimum(self) -> Solution[Policy, replacement.Metrics]:
        return self._solve(self.interval)

    @cached_property
    def limits(self) -> DayLimits:
        return DayLimits(self.calendar.soonest, self.calendar.end, self.calendar.soonest, self.calendar.end)

    @cached_property
    def _open_days(self) -> Ints:
        if not (days := self.calendar.between(self.calendar.soonest, self.calendar.end)).size:
            raise beyond_calendar("the next open day is", "/calendar")
        return days[days > 0]

    def _evaluated(self, policy: Policy) -> Evaluated[Any, Any]:
        return Evaluated(policy, replacement.evaluate(self.problem, policy))

    def _remaining(self, day: int) -> Distribution:
        """The lifetime of a unit that was working on this day."""
        age, lifetime = self.calendar.time(day), self.problem.lifetime
        if lifetime.log_survival_at(age) == -math.inf:
            raise Refusal("/subject/origin", "no unit of this lifetime lasts so long: give its last replacement here")
        return LeftTruncated(lifetime, age) if day else lifetime


@dataclass(frozen=True, eq=False)
class AgeReplacementSubject(_ReplacementSubject):
    """One visit, the replacement. A unit past the best age T is replaced at the age that minimises its own expected
    cost less g(T) for each unit of time that it still works: at once, unless its hazard falls again."""

    @cached_property
    def _remaining_life(self) -> tuple[Distribution, Antiderivative]:
        calendar, yesterday = self.calendar, max(self.calendar.today - 1, 0)
        remaining = self._remaining(yesterday)
        return remaining, survival_integral(remaining, calendar.time(yesterday), calendar.time(calendar.end))

    def _relative_costs(self, days: Ints) -> Floats:
        """That cost for a replacement on each day, up to a constant, over the mean cycle: it compares with g(T)."""
        (remaining, uptime), costs, best = self._remaining_life, self.problem.costs, self._optimum.metrics
        ages = self.calendar.times(days)
        saved = (costs.unplanned - (costs.planned or 0.0)) * remaining.survival(np.nextafter(ages, 0))
        return -(saved + best.cost_rate * uptime.up_to(ages)) / (best.expected_cycle or math.inf)

    def _cost_rates(self, days: Ints) -> Floats:
        costs, lengths = cycle_costs_and_lengths(self.problem, self.calendar.times(days))
        return costs / lengths

    @property
    def _best_day(self) -> float:
        return self.calendar.length(self._optimum.policy.age or math.inf)

    @property
    def _is_past_its_age(self) -> bool:
        return self._best_day < self.calendar.today

    @property
    def status_until(self) -> int:
        return math.floor(self._best_day)

    @property
    def _has_surely_failed(self) -> bool:
        return self.problem.lifetime.log_survival_at(self.calendar.time(self.calendar.today)) == -math.inf

    @cached_property
    def best(self) -> BestDays:
        optimum, days = self._optimum, self._open_days
        if optimum.policy.age is None:
            warning = "No planned replacement pays: run the unit until it fails."
            return BestDays(NO_DAYS, True, (*optimum.warnings, warning))
        if self._best_day > self.calendar.end:
            raise beyond_calendar("the replacement would fall")
        if not self._is_past_its_age:
            near = np.intersect1d(self.calendar.around(self._best_day), days)
            near = near if near.size else days[:1]
            return BestDays(near[[self._cost_rates(near).argmin()]], True, optimum.warnings)
        if self._has_surely_failed:
            return BestDays(days[:1], True, (_PAST_ITS_AGE,))
        knots = np.searchsorted(days, self.calendar.days(np.array(self.problem.lifetime.knots)))
        indexes = np.concatenate((np.geomspace(1, days.size, _SAMPLES).astype(np.intp) - 1, knots - 1, knots))
        indexes = np.unique(indexes.clip(0, days.size - 1))
        index = int(self._relative_costs(days[indexes]).argmin())
        near = days[indexes[max(index - 1, 0)] : indexes[min(index + 1, indexes.size - 1)] + 1]
        costs = self._relative_costs(np.append(near, self.calendar.end))
        if costs[-1] <= costs.min() + 1e-9 * abs(costs.min()) and near[costs[:-1].argmin()] > days[0]:
            return BestDays(NO_DAYS, True, (f"{_PAST_ITS_AGE} Having lasted so long, it is best run until it fails.",))
        return BestDays(near[[costs[:-1].argmin()]], True, (_PAST_ITS_AGE,))

    def objective_near(self, days: Ints) -> DayObjective:
        if not self._is_past_its_age:
            return lambda rows: self._cost_rates(rows[:, 0])
        rate = self._optimum.metrics.cost_rate
        if self._has_surely_failed:
            return lambda rows: rate * (1.0 + rows[:, 0] - days[0])
        # The cost rate hardly depends on an age that few units reach, but this one has reached it.
        reference = self._relative_costs(days)[0]
        return lambda rows: rate + self._relative_costs(rows[:, 0]) - reference

    def reach(self, days: Ints) -> int:
        if self._is_past_its_age and self.problem.lifetime.end <= self.calendar.time(self.calendar.today):
            return int(days[0])
        last = self.calendar.days_within(self._remaining_life[0].time_at(_MAX_LEVEL))
        return max(min(last, self.calendar.end), int(days[0]))

    def status(self, days: Ints) -> Status:
        is_due_at_once = self._is_past_its_age and self._open_days[0] in self.best.days
        return "overdue" if days.size and is_due_at_once else super().status(days)

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return tuple("replacement" for _ in days)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._evaluated(Policy(self.calendar.time(int(days[0])) if days.size else None))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        ages = np.array([math.floor(self._best_day), math.ceil(self._best_day)]).clip(1)
        every = int(ages[self._cost_rates(ages).argmin()])
        return IntervalPlan(int(self.best.days[0]), every, None, self.evaluate(np.array([every])))


@dataclass(frozen=True, eq=False)
class ProofTestSubject(_ReplacementSubject):
    """Inspections follow the last one at the policy's interval, until the replacement if there is one. A moved visit
    is judged by the cost rate of keeping its new interval, or its new age, for ever."""

    @cached_property
    def _in_whole_days(self) -> Solution[Policy, replacement.Metrics]:
        if self._optimum.policy == Policy():
            return self._optimum
        length = self.calendar.length(self._optimum.policy.visit_interval)
        lengths = {max(round(length), 1)} if self.interval else {max(math.floor(length), 1), math.ceil(length)}
        solutions = (self._solve(self.calendar.time(days)) for days in sorted(lengths))
        return min(solutions, key=lambda solution: solution.metrics.cost_rate)

    @property
    def _followed(self) -> Solution[Policy, replacement.Metrics]:
        return self._optimum if self.interval and self.calendar.length(self.interval) >= 1 else self._in_whole_days

    @property
    def _every(self) -> float:
        return self.calendar.length(self._followed.policy.visit_interval)

    @property
    def _age(self) -> float:
        return self.calendar.length(self._followed.policy.age or math.inf)

    @cached_property
    def best(self) -> BestDays:
        calendar, followed, days, every = self.calendar, self._followed, self._open_days, self._every
        converged, warnings = followed.converged and self._optimum.converged, list(self._optimum.warnings)
        if followed.policy == Policy():
            return BestDays(NO_DAYS, converged, (*warnings, "Neither inspection nor replacement pays."))
        previous = calendar.previous or 0
        first = max(previous + every, float(days[0]))
        if min(first, self._age) > calendar.end:
            raise beyond_calendar("the next visit would fall")
        wanted = first + every * np.arange(MAX_DATED)
        wanted = wanted[wanted <= calendar.end]
        if self._replaces:
            due = nearest(days, np.array([self._age]))
            visits = np.unique(nearest(days, wanted[wanted <= self._age - every / 2]))
            visits = np.append(visits[visits < due[0]], due)
        else:
            log_in_service = self._remaining(previous).log_survival(calendar.times(wanted))
            log_in_service += self.problem.log_specificity * np.arange(1, wanted.size + 1)
            visits = np.unique(nearest(days, wanted[: np.count_nonzero(log_in_service > -_MAX_LEVEL) + 1]))
        if self._age < calendar.today:
            warnings.append(_PAST_ITS_AGE)
        elif self._has_missed_a_test(visits):
            warnings.append("The inspection is overdue.")
        if calendar.length(self._optimum.policy.interval or math.inf) < 1:
            warnings.append("The interval is under a day, but a plan has at most one visit a day.")
        return BestDays(visits, converged, tuple(warnings))

    @property
    def status_until(self) -> int:
        return math.floor(min((self.calendar.previous or 0) + self._every, self._age))

    def _has_missed_a_test(self, visits: Ints) -> bool:
        return (self.calendar.previous or 0) + self._every < self.calendar.today and visits.size > self._replaces

    def status(self, days: Ints) -> Status:
        is_late = self._age < self.calendar.today or self._has_missed_a_test(self.best.days)
        return "overdue" if days.size and is_late else super().status(days)

    @property
    def _replaces(self) -> bool:
        """Whether the replacement is near enough to be among the dated visits."""
        first = max((self.calendar.previous or 0) + self._every, self.calendar.today)
        return self._age <= min(first + self._every * (MAX_DATED - 1), self.calendar.end)

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        kinds = super().kinds(days)
        return (*kinds[1:], "replacement") if days.size and self._replaces else kinds

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        """What each of `_FACTORS` adds to the cost rate when applied to the interval, and to the age."""
        policy, rate = self._followed.policy, self._followed.metrics.cost_rate
        interval = self.calendar.time(self._every)
        found = cost_rates(self.problem, interval * _FACTORS)
        by_interval, by_age = found.run_to_failure, np.full(_FACTORS.size, rate)
        if policy.age is not None:
            by_interval = np.minimum(by_interval, found.best_age)
            scaled = (Policy(policy.age * each, interval * each) for each in _FACTORS.tolist())
            by_age = np.array([replacement.evaluate(self.problem, each).cost_rate for each in scaled])
        return np.abs(by_interval - by_interval[_FACTORS.size // 2]), np.abs(by_age - rate)

    def _summed_excess(self, rows: Ints) -> Floats:
        by_interval, by_age = self._excess
        gaps = np.diff(rows[:, : rows.shape[1] - self._replaces], prepend=self.calendar.previous or 0)
        excess: Floats = np.interp(gaps / self._every, _FACTORS, by_interval).sum(axis=1)
        return excess + np.interp(rows[:, -1] / self._age, _FACTORS, by_age) if self._replaces else excess

    def objective_near(self, days: Ints) -> DayObjective:
        rate, reference = self._followed.metrics.cost_rate, self._summed_excess(days[None])[0]
        return lambda rows: rate + self._summed_excess(rows) - reference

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
        return not self._replaces

    def reach(self, days: Ints) -> int:
        return min(int(days[-1] + self._every), self.calendar.end)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._evaluated(self._followed.policy)

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        policy = self._in_whole_days.policy
        every = round(self.calendar.length(policy.visit_interval))
        return IntervalPlan(int(self.best.days[0]), every, None, self._evaluated(policy))
