"""The inputs and outputs of the availability model, and the expected uptime between any two times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from engine.core import Floats, Ints

MAX_INSPECTIONS = 5_000  # in a cycle


@dataclass(frozen=True)
class Policy:
    times: tuple[float, ...]  # in order, in [0, cycle)
    cycle: float  # a multiple of the period


@dataclass(frozen=True)
class Metrics:
    availability: float
    inspection_rate: float


@dataclass(frozen=True, eq=False)
class Problem:
    period: float
    knots: Floats  # where each piece of constant rate begins; the first is 0
    rates: Floats  # shocks per unit time in each piece

    @cached_property
    def edges(self) -> Floats:
        return np.append(self.knots, self.period)

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def drops(self) -> Floats:
        """The knots at which the rate falls."""
        return self.knots[self.rates < np.roll(self.rates, 1)]

    def piece(self, phase: Floats) -> Ints:
        """The index of the piece that holds each phase, which is a time in [0, period)."""
        return np.searchsorted(self.knots, phase, side="right") - 1

    @cached_property
    def _from_knots(self) -> tuple[Floats, Floats]:
        """Expected shocks and uptime by [first piece, number of pieces]: summed from each, so nothing is subtracted."""
        count = len(self.knots)
        pieces = (np.arange(count)[:, None] + np.arange(count)) % count
        within = self.rates * self.widths
        shocks, uptime = np.zeros((2, count, count + 1))
        shocks[:, 1:] = within[pieces].cumsum(axis=1)
        uptime[:, 1:] = (np.exp(-shocks[:, :-1]) * (self.widths * exprel(-within))[pieces]).cumsum(axis=1)
        return shocks, uptime

    def shocks_and_uptime(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The expected shocks from each `start` to its `end`, and the expected uptime of a system renewed then."""
        count = len(self.knots)
        start_period, start_phase = np.divmod(start, self.period)
        end_period, end_phase = np.divmod(end, self.period)
        first, last = self.piece(start_phase), self.piece(end_phase)
        crossed = (end_period - start_period).astype(np.intp) * count + last - first
        head = np.where(crossed > 0, self.edges[first + 1] - start_phase, np.maximum(end - start, 0.0))
        tail = np.where(crossed > 0, end_phase - self.knots[last], 0.0)
        periods, pieces = np.divmod(np.maximum(crossed - 1, 0), count)
        second, (shocks, uptime) = (first + 1) % count, self._from_knots

        in_head, in_period, in_pieces = head * self.rates[first], shocks[second, -1], shocks[second, pieces]
        in_tail = tail * self.rates[last]
        up = uptime[second, pieces] + np.exp(-in_pieces) * tail * exprel(-in_tail)
        in_periods = periods * in_period
        up = uptime[second, -1] * periods * exprel(-in_periods) / exprel(-in_period) + np.exp(-in_periods) * up
        return in_head + in_periods + in_pieces + in_tail, head * exprel(-in_head) + np.exp(-in_head) * up
