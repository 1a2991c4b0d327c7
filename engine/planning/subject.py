"""What a model tells the planner about one subject, and the plan that comes of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.refusal import Refusal
from engine.core.solution import Priced
from engine.planning.days import MOST_YEARS, Diary, Limits

Kind = Literal["inspection", "closing_check", "replacement"]
Status = Literal["due", "overdue", "act_now", "nothing_due", "past_horizon", "ended"]
Valuer = Callable[[Ints], Floats]
"""The objective, lower being better, of each row of days."""

NO_DAYS: Ints = np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Best:
    days: Ints
    converged: bool = True
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Fixed:
    """A first day, and a whole number of days between visits; none if there is only one visit."""

    first: int
    every: int | None
    last: int | None  # None: it has no end
    priced: Priced[Any, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    days: Ints
    earliest: Ints
    latest: Ints
    kinds: tuple[Kind, ...]
    priced: Priced[Any, Any] | None  # None: the programme is over
    fixed: Fixed | None
    converged: bool
    warnings: tuple[str, ...]


class Case(ABC):
    """One subject under one model. Refusals point into the body of a plan."""

    diary: Diary

    @property
    @abstractmethod
    def limits(self) -> Limits: ...

    @property
    @abstractmethod
    def best(self) -> Best: ...

    @property
    @abstractmethod
    def fixed(self) -> Fixed | None: ...

    @abstractmethod
    def valuer(self, days: Ints) -> Valuer:
        """For as many visits as `days`, which are one or more, and near them."""

    @abstractmethod
    def priced(self, days: Ints) -> Priced[Any, Any] | None:
        """The model's own policy for these days, and its `evaluate`."""

    @property
    def is_quick(self) -> bool:
        """Its valuer prices hundreds of rows in a millisecond."""
        return True

    @property
    def is_overdue(self) -> bool:
        """The limit on the first visit has passed by the first open day."""
        return False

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
        return tuple("inspection" for _ in days)

    def reach(self, days: Ints) -> int:
        """The last day to which a window may run."""
        return self.limits.last_high


def too_far(what: str, pointer: str = "/time_unit") -> Refusal:
    detail = f'{what} over {MOST_YEARS} years after "as_of" or past the year 9999, the limit: check "time_unit"'
    return Refusal(pointer, detail)
