"""Age replacement, for a unit that already has an age."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Ints, Refusal, Solution, Target, refusals_under
from engine.distributions import Distribution, LeftTruncated
from engine.distributions.panels import panel_edges
from engine.models import replacement
from engine.models.replacement import Policy
from engine.models.replacement.age_scan import cycle_costs_and_lengths, failures_and_lengths
from engine.models.replacement.panels import DISCOUNT_LEVELS
from engine.numerics.quadrature import Antiderivative
from engine.planning.days import UNLIMITED, DayLimits, OpenDays
from engine.planning.interval import MAX_LEVEL, days_for_visits, last_kept, open_days_within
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

PAST_ITS_AGE = "The unit is past the best age for replacement."

_SAMPLES = 300  # open days in the first scan for a unit that is past its age
_SOLVE_SHARE = 0.4  # of the time left, for each of up to three solves
_ENDLESS = 1e100  # stands for infinitely many repairs, or their cost, so that differences stay numbers
_REPAIR_PANELS = 60  # from a day to the calendar's end, over which a mended unit's failures are discounted


def age_warnings(day: int, first: int, last: int, limit: str = "the target") -> list[str]:
    """A warning if a replacement on this day is outside the ages allowed."""
    if day > last:
        return [f"The replacement is later than {limit} allows, which is at an age of {last} days."]
    return (
        [f"Closed days put the replacement before the age of {first} days that {limit} needs."] if day < first else []
    )


@dataclass(frozen=True, eq=False)
class ReplacementSubject(SubjectProblem):
    """What evident and hidden failures share. The three limits are those of `replacement.optimize`."""

    calendar: OpenDays
    problem: replacement.Problem
    interval: float | None
    deadline: Deadline
    max_interval: float = math.inf
    target: Target | None = None

    def _optimize(self, interval: float | None, target: Target | None) -> Solution[Policy, replacement.Metrics]:
        return replacement.optimize(
            self.problem, interval, self.deadline.share(_SOLVE_SHARE), self.max_interval, target
        )

    @cached_property
    def _optimum(self) -> Solution[Policy, replacement.Metrics]:
        with refusals_under("/problem"):
            return self._optimize(self.interval, self.target)

    def _evaluated(self, policy: Policy) -> Evaluated[Any, Any]:
        return Evaluated(policy, replacement.evaluate(self.problem, policy))

    def _is_met_by(self, policy: Policy) -> bool:
        return self.target is None or self.target.is_met(replacement.evaluate(self.problem, policy))

    def _remaining(self, day: int) -> Distribution:
        """The lifetime of a unit that was working on this day."""
        age, lifetime = self.calendar.time(day), self.problem.lifetime
        if lifetime.log_survival_at(age) == -math.inf:
            raise Refusal("/subject/origin", "no unit of this lifetime lasts so long: give its last replacement here")
        return LeftTruncated(lifetime, age) if day else lifetime


@dataclass(frozen=True, eq=False)
class AgeReplacementSubject(ReplacementSubject):
    """One visit, the replacement. A unit past the best age T is replaced at the age that minimises its own expected
    cost less g(T) for each unit of time that it still works, both discounted: at once, unless its hazard falls again.
    """

    @cached_property
    def _open_days(self) -> Ints:
        return days_for_visits(self.calendar)

    @cached_property
    def _legal_age(self) -> int:
        if (age := min(self.calendar.days_within(self.max_interval), UNLIMITED)) < 1:
            raise Refusal("/problem/search/max_interval", "a plan counts in whole days: make this a day or more")
        return age

    def _keeps_target(self, day: int) -> bool:
        return self._is_met_by(Policy(self.calendar.time(day)))

    @cached_property
    def _ages(self) -> tuple[int, int]:
        """The first and the last day of the stretch around the best age that keeps the target and the legal limit."""
        legal, end = self._legal_age, self.calendar.end
        if self.target is None or self._best_day > end:
            return 0, legal
        near = sorted({max(min(day, legal), 1) for day in (math.floor(self._best_day), math.ceil(self._best_day))})
        if (inside := next(filter(self._keeps_target, near), None)) is None:
            metrics = [self.evaluate(np.array([day])).metrics for day in near]
            detail = self.target.unreachable(self.target.value(min(metrics, key=self.target.excess))).detail
            raise Refusal("/problem/search/target", f"a plan counts in whole days, and at such an age {detail}")
        last = last_kept(self._keeps_target, inside, min(legal, end))
        return last_kept(self._keeps_target, inside, 1), legal if last >= end else last

    @cached_property
    def _allowed_days(self) -> Ints:
        return open_days_within(self._open_days, *self._ages)

    @cached_property
    def limits(self) -> DayLimits:
        low, high, days = self.calendar.soonest, self.calendar.end, self._allowed_days
        low = int(days[0]) if self._ages[0] > max(low, 1) else low
        high = min(max(self._ages[1], int(days[0])), high)
        return DayLimits(low, high, low, high)

    @property
    def is_overdue(self) -> bool:
        return bool(self._ages[1] < self._open_days[0])

    @property
    def _yesterday(self) -> int:
        return max(self.calendar.today - 1, 0)

    @cached_property
    def _remaining_life(self) -> tuple[Distribution, Antiderivative]:
        """From yesterday on, with the discounted integral of its survival or, if it is mended, of its failures."""
        remaining, rate = self._remaining(self._yesterday), self.problem.discount_rate
        now, end = self.calendar.time(self._yesterday), self.calendar.time(self.calendar.end)
        if self.problem.minimal_repair:
            edges = np.append(
                now + np.geomspace(self.calendar.time(1), end - now, _REPAIR_PANELS), [now, *remaining.knots]
            )
        else:
            edges = panel_edges(remaining, now, end)
        if rate:
            edges = np.append(edges, now + DISCOUNT_LEVELS / rate)

        def integrand(t: Floats) -> Floats:
            values = -remaining.log_survival(t) if self.problem.minimal_repair else remaining.survival(t)
            return values * np.exp(rate * (now - t))

        return remaining, Antiderivative.of(integrand, np.unique(edges.clip(now, end)))

    def _relative_costs(self, days: Ints) -> Floats:
        """That cost for a replacement on each day, up to a constant, over the mean cycle: it compares with g(T)."""
        problem, (remaining, integral), best = self.problem, self._remaining_life, self._optimum
        rate, costs, cost_rate = problem.discount_rate, problem.costs, problem.loss(best.metrics)
        ages = self.calendar.times(days)
        waits, logs = ages - self.calendar.time(self._yesterday), remaining.log_survival(np.nextafter(ages, 0))
        factors = np.exp(-rate * waits)
        if problem.minimal_repair:
            failures = np.nan_to_num(rate * integral.up_to(ages) - factors * logs, nan=_ENDLESS, posinf=_ENDLESS)
            own = (costs.planned or 0.0) * factors + costs.unplanned * failures - cost_rate * problem.annuity(waits)
        else:
            saved = problem.failure_penalty * factors * np.exp(logs)
            own = -(saved + (cost_rate + rate * costs.unplanned) * integral.up_to(ages))
        return own / self._cycle

    @cached_property
    def _cycle(self) -> float:
        """The best policy's mean cycle, discounted."""
        if not self.problem.discount_rate:
            return self._optimum.metrics.expected_cycle or math.inf
        return float(failures_and_lengths(self.problem, np.array([self._optimum.policy.age or math.inf]))[1][0])

    def _cost_rates(self, days: Ints) -> Floats:
        costs, lengths = cycle_costs_and_lengths(self.problem, self.calendar.times(days))
        return np.minimum(costs / lengths, _ENDLESS) if self.problem.minimal_repair else costs / lengths

    @property
    def _best_day(self) -> float:
        if self._optimum.policy.age == self.max_interval:  # rounding must not put a limit of whole days a day early
            return max(self.calendar.length(self.max_interval), self._legal_age)
        return self.calendar.length(self._optimum.policy.age or math.inf)

    @property
    def _is_past_its_age(self) -> bool:
        return self._best_day < self.calendar.today

    @property
    def status_until(self) -> int:
        return math.floor(min(self._best_day, self._ages[1] if self._ages[1] < UNLIMITED else math.inf))

    @property
    def _has_surely_failed(self) -> bool:
        return self.problem.lifetime.log_survival_at(self.calendar.time(self.calendar.today)) == -math.inf

    @cached_property
    def best(self) -> BestDays:
        optimum, days = self._optimum, self._allowed_days
        if optimum.policy.age is None:
            reason = (
                "No planned replacement pays" if self.problem.has_costs else "The target needs no planned replacement"
            )
            what = "mend the unit whenever it fails" if self.problem.minimal_repair else "run the unit until it fails"
            return BestDays(NO_DAYS, optimum.converged, (*optimum.warnings, f"{reason}: {what}."))
        if self._best_day > self.calendar.end:
            raise beyond_calendar("the replacement would fall")
        if self.problem.minimal_repair:
            self._remaining(int(days[0]) - 1)  # refuses an age by which there have been failures without end
        if self._is_past_its_age:
            day, warnings = self._late_day(), [PAST_ITS_AGE]
        else:
            near = np.intersect1d(self.calendar.around(self._best_day), days)
            near = near if near.size else days[:1]
            day, warnings = int(near[self._cost_rates(near).argmin()]), list(optimum.warnings)
        if day is None:
            return BestDays(NO_DAYS, True, (f"{PAST_ITS_AGE} Having lasted so long, it is best run until it fails.",))
        return BestDays(np.array([day]), optimum.converged, (*warnings, *self._limit_warnings(day)))

    def _late_day(self) -> int | None:
        """For a unit that is past its age. None: it is best never replaced, and may be."""
        days = self._allowed_days
        if self._has_surely_failed or self.is_overdue:
            return int(days[0])
        knots = np.searchsorted(days, self.calendar.days(np.array(self.problem.lifetime.knots)))
        indexes = np.concatenate((np.geomspace(1, days.size, _SAMPLES).astype(np.intp) - 1, knots - 1, knots))
        indexes = np.unique(indexes.clip(0, days.size - 1))
        index = int(self._relative_costs(days[indexes]).argmin())
        near = days[indexes[max(index - 1, 0)] : indexes[min(index + 1, indexes.size - 1)] + 1]
        costs = self._relative_costs(np.append(near, self.calendar.end))
        day, is_no_better = int(near[costs[:-1].argmin()]), costs[-1] <= costs.min() + 1e-9 * abs(costs.min())
        may_run_on = self._ages[1] == UNLIMITED and self._is_met_by(Policy())
        may_run_on = may_run_on and self.problem.loss(self.evaluate(NO_DAYS).metrics) < math.inf
        return None if is_no_better and day > days[0] and may_run_on else day

    def _limit_warnings(self, day: int) -> list[str]:
        is_legal_limit = day > self._ages[1] == self._legal_age
        return age_warnings(day, *self._ages, '"max_interval"' if is_legal_limit else "the target")

    def objective_near(self, days: Ints) -> DayObjective:
        if not self._is_past_its_age:
            return lambda rows: self._cost_rates(rows[:, 0])
        rate = self.problem.loss(self._optimum.metrics)
        if self._has_surely_failed:
            return lambda rows: rate * (1.0 + rows[:, 0] - days[0])
        # The cost rate hardly depends on an age that few units reach, but this one has reached it.
        reference = self._relative_costs(days)[0]
        return lambda rows: rate + self._relative_costs(rows[:, 0]) - reference

    def reach(self, days: Ints) -> int:
        lifetime = self.problem.lifetime
        if self._is_past_its_age and lifetime.end <= self.calendar.time(self.calendar.today):
            return int(days[0])
        last = lifetime.end if self.problem.minimal_repair else self._remaining(self._yesterday).time_at(MAX_LEVEL)
        return max(min(self.calendar.days_within(last), self.calendar.end), int(days[0]))

    def status(self, days: Ints) -> Status:
        is_due_at_once = self._is_past_its_age and self._open_days[0] in self.best.days
        return "overdue" if days.size and is_due_at_once else super().status(days)

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return tuple("replacement" for _ in days)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return self._evaluated(Policy(self.calendar.time(int(days[0])) if days.size else None))

    @cached_property
    def fixed(self) -> IntervalPlan | None:
        ages = np.array([math.floor(self._best_day), math.ceil(self._best_day)]).clip(*self._ages).clip(1)
        every = int(ages[self._cost_rates(ages).argmin()])
        return IntervalPlan(int(self.best.days[0]), every, None, self.evaluate(np.array([every])))
