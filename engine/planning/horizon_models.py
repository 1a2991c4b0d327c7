"""The two models whose schedule ends at a horizon: screening, and hidden failures with a closing check."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core import Evaluated, Floats, Ints, Schedule, refusals_under
from engine.models import hidden_failure, screening
from engine.models.screening.objective import ScreeningObjective
from engine.planning.days import DayLimits, OpenDays
from engine.planning.finite_horizon import FiniteHorizonSubject
from engine.planning.subject import BestDays, DayObjective, IntervalPlan, Kind, Status, SubjectProblem, beyond_calendar
from engine.planning.target import PlanTarget
from engine.search import Objective

_LATE = "No day is open before the horizon, so the closing check is on the first open day after it."

_NEVER_CLOSED = (
    "The horizon has passed with no closing check on record, so that check is overdue. If the unit has been renewed "
    'since, give that date as "origin"; if its programme goes on, set a later "horizon".'
)


@dataclass(frozen=True, eq=False)
class ScreeningSubject(FiniteHorizonSubject):
    problem: screening.Problem
    goal: screening.Goal
    last_at_horizon: bool

    is_new_at_origin = False

    @property
    def horizon(self) -> float:
        return self.problem.horizon

    @property
    def closes(self) -> bool:
        return self.last_at_horizon

    @property
    def is_free_of_charge(self) -> bool:
        return not self.objective.objective_weights.sound_inspection

    @cached_property
    def objective(self) -> ScreeningObjective:
        with refusals_under("/problem"):
            return screening.objective_and_window(self.problem, self.goal, self.last_at_horizon, self.deadline)[0]

    def _objective_of(self, metric: str) -> Objective:
        with refusals_under("/problem"):
            return screening.metric_objective(self.problem, metric, self.deadline)

    def ages(self, days: Ints) -> Floats:
        return np.minimum(self.calendar.times(days), self.horizon)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        schedule = Schedule.at(self.ages(days))
        return Evaluated(schedule, screening.evaluate(self.problem, schedule, self.deadline))


@dataclass(frozen=True, eq=False)
class ClosingCheckSubject(FiniteHorizonSubject):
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
        if (opening := self.calendar.opening(self.calendar.soonest)) > self.calendar.end:
            raise beyond_calendar("the next open day is", "/calendar")
        return max(day, opening)

    @cached_property
    def best(self) -> BestDays:
        best = super().best
        return replace(best, warnings=(*best.warnings, _LATE)) if self._closes_late else best

    @property
    def _closes_late(self) -> bool:
        return self.last_day > self.calendar.days_within(self.horizon)

    def status(self, days: Ints) -> Status:
        return "overdue" if self._closes_late else super().status(days)

    @cached_property
    def objective(self) -> Objective:
        return hidden_failure.objective_and_window(replace(self.problem, horizon=self.window.end))[0]

    def _objective_of(self, metric: str) -> Objective:
        return hidden_failure.objective_and_window(replace(self.problem, horizon=self.window.end).measuring(metric))[0]

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return (*super().kinds(days)[1:], "closing_check")

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return _closed_by(self.problem, Schedule.at(self.ages(days)), days[-1] == self.calendar.today)


@dataclass(frozen=True, eq=False)
class OverdueClosingSubject(SubjectProblem):
    """The horizon has passed, and its closing check is all that is left."""

    calendar: OpenDays
    problem: hidden_failure.Problem
    target: PlanTarget | None = None

    @cached_property
    def limits(self) -> DayLimits:
        if (day := self.calendar.opening(self.calendar.soonest)) > self.calendar.end:
            raise beyond_calendar("the next open day is", "/calendar")
        return DayLimits(day, day, day, day)

    @cached_property
    def best(self) -> BestDays:
        days = np.array([self.limits.first_low])
        missed = self.target.warnings(self.evaluate(days).metrics) if self.target else ()
        return BestDays(days, True, (_NEVER_CLOSED, *missed))

    @property
    def fixed(self) -> IntervalPlan:
        return IntervalPlan(self.limits.first_low, None, self.limits.first_low, self.evaluate(self.best.days))

    @property
    def is_overdue(self) -> bool:
        return True

    def objective_near(self, days: Ints) -> DayObjective:
        problem = self.problem

        def value(rows: Ints) -> Floats:
            waits = self.calendar.times(rows[:, 0] - self.calendar.today)
            nodes, weights = np.polynomial.legendre.leggauss(4)
            failed = 1 - problem.sound(problem.start + np.outer(waits, nodes + 1) / 2) @ weights / 2
            costs: Floats = problem.costs.inspection + problem.costs.downtime * waits * failed
            return costs

        return value

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        return ("closing_check",)

    def evaluate(self, days: Ints) -> Evaluated[Any, Any]:
        return _closed_by(self.problem, Schedule.at(self.calendar.times(days)), days[-1] == self.calendar.today)


def _closed_by(problem: hidden_failure.Problem, schedule: Schedule, closes_today: bool) -> Evaluated[Any, Any]:
    if closes_today:
        return Evaluated(schedule, hidden_failure.Metrics(problem.costs.inspection, 1.0, 0.0, 0.0))
    return Evaluated(schedule, hidden_failure.evaluate(replace(problem, horizon=schedule.times[-1]), schedule))
