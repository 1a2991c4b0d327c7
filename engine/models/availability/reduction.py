"""The problem as the search sees it: sorted phases of a season of period 1, visited in a fixed order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.models.availability.problem import Season

MAX_PERIODS = 10_000
# Knots are rounded to this, so that a knot plus up to 2·MAX_PERIODS whole periods is exact in floating point.
_TICK = 2.0**-38


@dataclass(frozen=True, eq=False)
class Ring:
    """`count` inspections in `periods` periods, the two having no common factor."""

    season: Season
    count: int
    periods: int

    @classmethod
    def of(cls, season: Season, count: int, periods: int) -> "Ring":
        knots = np.round(season.knots / season.period / _TICK) * _TICK
        return cls(Season(1.0, knots, season.rates * season.period), count, periods)

    @cached_property
    def drops(self) -> Floats:
        """From the period before the first to the one after the next."""
        return (np.arange(-1, 3)[:, None] + self.season.drops).ravel()

    def times(self, phases: Floats, shift: int = 0) -> Floats:
        """In order of time, with the first of the next cycle at the end; each moved on by `shift` phases."""
        turn, index = np.divmod(np.arange(self.count + 1) * self.periods + shift, self.count)
        return np.asarray(turn + phases[index])

    def uptime(self, phases: Floats) -> float:
        times = self.times(phases)
        return float(self.season.span(times[:-1], times[1:])[1].sum())


def phases_of(times: Floats) -> Floats:
    """Visiting the same phases in the ring's order never does worse than `times`."""
    return np.sort(times % 1.0 % 1.0)  # twice, since −1e-20 % 1 is 1
