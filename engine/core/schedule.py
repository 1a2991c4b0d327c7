"""A schedule of inspections, and the times that it stands for."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.refusal import Refusal

MAX_INSPECTIONS = 1_000

# Times this close, relative to their size, are the same time: 0.1 + 0.2 is at a horizon of 0.3.
SAME_TIME = 1e-12


@dataclass(frozen=True)
class Schedule:
    times: tuple[float, ...]
    then_every: float | None = None

    @classmethod
    def at(cls, times: Floats, then_every: float | None = None) -> "Schedule":
        """The schedule with these times."""
        return cls(tuple(times.tolist()), then_every)

    def expand(self, start: float, end: float, max_count: int) -> Floats:
        """Every inspection from `start` to a finite `end`. With no `times`, `then_every` counts from `start`."""
        listed = np.array(self.times, dtype=float)
        listed = listed[listed <= end * (1 + SAME_TIME)]
        if self.then_every is None:
            return listed.clip(max=end)
        last = self.times[-1] if self.times else start
        repeats = max((end * (1 + SAME_TIME) - last) / self.then_every, 0)
        if listed.size + repeats >= max_count + 1:
            raise Refusal("/policy/then_every", f"this makes over {max_count} inspections, the limit: lengthen it")
        times = np.concatenate((listed, last + self.then_every * np.arange(1, math.floor(repeats) + 1)))
        return np.where(times > end * (1 - SAME_TIME), end, times)
