"""Which schedules a search may choose among."""

import math
from dataclasses import dataclass

from engine.core import Floats


@dataclass(frozen=True, eq=False)
class Constraints:
    """What the caller asks of a schedule."""

    count: int | None = None  # the length of `times`; None leaves it to the search
    periodic: bool = False
    until_horizon: bool = False  # it may not stop early
    min_gap: float = 0.0
    max_gap: float = math.inf
    step: float | None = None  # times are the window's start plus multiples of this
    allowed_times: Floats | None = None  # or these, in rising order; at most one inspection on each

    @property
    def is_discrete(self) -> bool:
        return self.step is not None or self.allowed_times is not None


@dataclass(frozen=True)
class Window:
    """Where the model puts a schedule: between `start` and a finite `end`."""

    start: float
    end: float
    previous: float | None = None  # the last inspection on record, from which the gap limits count
    pinned: bool = False  # the last inspection is at `end`, and is one of the count
    is_horizon: bool = True  # false when `end` is only a time after which nothing matters
    is_endless: bool = False  # the objective repeats the last gap for ever
