"""Damped Newton ascent from a schedule on the grid to the exact peak beside it.

Uptime has a ridge wherever an inspection meets a drop in the rate, so a step stops there, and the inspection stays
until it would gain by leaving on one side.
"""

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.models.availability.reduction import Ring, phases_of

_MAX_STEPS = 100
_MIN_DAMPING, _MAX_DAMPING = 1e-12, 1e6
_ROUNDING = 1e-15


def polish(ring: Ring, phases: Floats, deadline: Deadline) -> tuple[Floats, float]:
    """The better phases, and their uptime."""
    uptime, damping = ring.uptime(phases), 1e-6
    for _ in range(_MAX_STEPS):
        local = _Quadratic(ring, phases)
        while True:
            if damping > _MAX_DAMPING or deadline.expired:
                return phases, uptime
            if (step := local.step(damping)) is not None:
                moved = phases_of(np.clip(local.phases + step, local.earliest, local.latest))
                reached = ring.uptime(moved)
                if local.slope @ step <= _ROUNDING * uptime:
                    return (moved, reached) if reached >= uptime * (1 - _ROUNDING) else (phases, uptime)
                if reached > uptime:
                    break
            damping = max(10 * damping, 1e-8)
        phases, uptime, damping = moved, reached, max(damping / 10, _MIN_DAMPING)
    return phases, uptime


class _Quadratic:
    """Slope and curvature of the uptime, by inspection in order of time."""

    def __init__(self, ring: Ring, phases: Floats) -> None:
        season, times = ring.season, ring.times(phases)
        shocks, uptime = season.span(times[:-1], times[1:])
        survives, arrives_down = np.exp(-shocks), -np.expm1(-np.roll(shocks, 1))
        self.phases = times[:-1] % 1.0
        piece = season.piece(self.phases)
        behind, ahead = np.searchsorted(ring.drops, self.phases), np.searchsorted(ring.drops, self.phases, "right")
        on_drop = behind < ahead
        goes_back = on_drop & (season.rates[piece - 1] * uptime < arrives_down)
        rate = season.rates[piece - goes_back]
        slope = rate * uptime - arrives_down
        free = np.where(on_drop & ~goes_back, slope > 0, (slope != 0) | (rate > 0))
        self.earliest = np.where(on_drop & ~goes_back, self.phases, ring.drops[behind - 1])
        self.latest = np.where(goes_back, self.phases, ring.drops[ahead])
        self.slope = slope * free

        bend = np.where(free, rate * (np.roll(survives, 1) + 1 - rate * uptime), 1.0)
        coupling = rate * survives * free * np.roll(free, -1)
        self._stiffness = rate + np.roll(coupling, 1) + np.abs(slope) * max(ring.count / ring.periods, 1.0)

        # Folding the ring flat, as 0, n − 1, 1, n − 2, …, keeps neighbours within two places: the matrix is banded.
        index = np.arange(ring.count)
        self._place = place = np.minimum(2 * index, 2 * (ring.count - index) - 1)
        following = np.roll(place, -1)
        self._bands = np.zeros((3, ring.count))
        self._bands[0, place] = bend
        where = np.abs(place - following), np.minimum(place, following)
        np.add.at(self._bands, where, -coupling * (2 if ring.count == 1 else 1))

    def step(self, damping: float) -> Floats | None:
        """None where this much damping does not make the uptime concave."""
        bands, slope = self._bands.copy(), np.empty_like(self.slope)
        bands[0, self._place] += damping * self._stiffness
        slope[self._place] = self.slope
        try:
            return np.asarray(solveh_banded(bands, slope, lower=True, check_finite=False)[self._place], dtype=float)
        except LinAlgError:
            return None
