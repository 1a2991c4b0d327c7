"""What a model tells the planner about one subject, and the plan that comes of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from engine.core import Evaluated, Floats, Ints, Refusal, Schedule
from engine.planning.days import MAX_YEARS, DayLimits, OpenDays

Kind = Literal["inspection", "closing_check", "replacement"]
Status = Literal["due", "overdue", "act_now", "nothing_due", "past_horizon", "ended"]
DayObjective = Callable[[Ints], Floats]
"""The objective, lower being better, of each row of days."""

NO_DAYS: Ints = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class BestDays:
    """A subject's best visits, in days since its origin."""

    days: Ints
    converged: bool = True
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class IntervalPlan:
    """A first day, and a whole number of days between visits; none if there is only one visit."""

    first: int
    every: int | None
    last: int | None  # None: it has no end
    evaluated: Evaluated[Any, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    """`days`, `earliest`, `latest` and `kinds` run over the visits."""

    days: Ints
    earliest: Ints
    latest: Ints
    kinds: tuple[Kind, ...]
    evaluated: Evaluated[Any, Any] | None  # None: the programme is over
    fixed: IntervalPlan | None
    converged: bool
    warnings: tuple[str, ...]
    status: Status
    action: str | None = None
    restore_to: int | None = None
    stability_loss: float = 0.0
    against_limits: tuple[int, ...] = ()  # booked days
    valid_until: int | None = None  # until then, time passing changes only its metrics
    listed: int | None = None  # how many of the visits are listed, if the model decides that
    tests: tuple[tuple[str, ...], ...] = ()  # of each visit, if the model has several kinds
    test_days: Mapping[str, list[int]] = field(default_factory=dict)  # by test: all that the metrics count
    mission_end: int | None = None


class SubjectProblem(ABC):
    """One subject under one model. Refusals point into the body of a plan."""

    calendar: OpenDays

    @property
    @abstractmethod
    def limits(self) -> DayLimits: ...

    @property
    @abstractmethod
    def best(self) -> BestDays: ...

    @property
    @abstractmethod
    def fixed(self) -> IntervalPlan | None: ...

    @abstractmethod
    def objective_near(self, days: Ints) -> DayObjective:
        """The objective of rows of as many visits as `days`, which are one or more, and near them."""

    @abstractmethod
    def evaluate(self, days: Ints) -> Evaluated[Any, Any] | None:
        """The model's own policy for these days, and its `evaluate`."""

    def metrics_of(self, schedule: Schedule) -> Any:
        """The metrics of a policy that an earlier plan of this subject had, for the models that have a schedule."""
        evaluated = self.evaluate(self.calendar.days(np.array(schedule.times)))
        return evaluated and evaluated.metrics

    def value(self, days: Ints) -> float:
        """The objective of these days, comparable with that of any others; infinite if they are no plan."""
        if days.size != self.best.days.size:
            return math.inf
        return float(self.objective_near(self.best.days)(days[None])[0]) if days.size else 0.0

    def meets_target(self, days: Ints) -> bool:
        """Whether visits on these days keep `search.target`, where its `limits` do not see to that already."""
        return True

    def lagrangian_near(self, days: Ints) -> DayObjective:
        """As `objective_near`, but smooth: a target is weighed in by its multiplier, and not by a penalty."""
        return self.objective_near(days)

    def days_despite_limits(self, before: int | None, after: int | None, count: int) -> Ints | None:
        """Visits between two that stay, where a closure or a booking rules out its `limits`; None if it then has none.
        `count` is for a run with no visit `after` it."""
        return None

    def with_known_best(self, days: Ints) -> "SubjectProblem":
        """The same subject, spared its search by days that an earlier plan found."""
        return self

    @property
    def count(self) -> int | None:
        """The number of visits, unless it is free."""
        return self.best.days.size

    @property
    def has_one_visit(self) -> bool:
        """Its model dates only the next visit."""
        return True

    @property
    def is_open_ended(self) -> bool:
        """Visits go on after the last that is dated."""
        return False

    @property
    def is_free_form(self) -> bool:
        """Its visits follow no pattern, so each may be added, dropped or moved for any gain."""
        return False

    @property
    def is_vectorised(self) -> bool:
        """Its objective evaluates hundreds of rows in a millisecond."""
        return True

    @property
    def is_overdue(self) -> bool:
        """The limit on the first visit has passed by the first open day."""
        return False

    @property
    def status_until(self) -> int | None:
        """The last day to which its status holds if nothing happens; None if that is not known."""
        return None

    @property
    def restore_to(self) -> int | None:
        """The grade to which the last finding calls for the unit to be restored."""
        return None

    @property
    def action(self) -> str | None:
        """What the last finding calls for before any visit, in words."""
        return None

    def status(self, days: Ints) -> Status:
        """Where the subject stands with visits on these days."""
        if not days.size:
            return "nothing_due"
        return "overdue" if self.is_overdue else "due"

    def kinds(self, days: Ints) -> tuple[Kind, ...]:
        """What is done on each of these days."""
        return tuple("inspection" for _ in days)

    def reach(self, days: Ints) -> int:
        """The last day to which a window may run."""
        return self.limits.last_high


def beyond_calendar(what: str, pointer: str = "/time_unit") -> Refusal:
    """The refusal for something that lies past the last day that can be dated."""
    detail = f'{what} over {MAX_YEARS} years after "as_of" or past the year 9999, the limit: check "time_unit"'
    return Refusal(pointer, detail)
