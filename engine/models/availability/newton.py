"""Damped Newton ascent from a schedule on the grid to the local maximum beside it.

Uptime has a kink wherever an inspection meets a drop in the rate, so a step stops there, and the inspection stays
until it would gain by leaving on one side.
"""

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from engine.core import Deadline, Floats
from engine.models.availability.reduction import ReducedProblem, phases_of

_MAX_STEPS = 100  # the search calls again while it gains
_MIN_DAMPING, _FIRST_DAMPING, _MAX_DAMPING = 1e-12, 1e-6, 1e6  # from a pure Newton step to one too short to gain
_ROUNDING = 1e-15  # a smaller relative gain ends the ascent


def refine(reduced: ReducedProblem, phases: Floats, deadline: Deadline) -> tuple[Floats, float]:
    """The improved phases, and their uptime per cycle, in periods."""
    uptime, damping = reduced.uptime(phases), _FIRST_DAMPING
    for _ in range(_MAX_STEPS):
        local = _QuadraticModel(reduced, phases)
        while True:
            if damping > _MAX_DAMPING or deadline.expired:
                return phases, uptime
            if (step := local.step(damping)) is not None:
                moved = phases_of(np.clip(local.phases + step, local.earliest, local.latest))
                reached = reduced.uptime(moved)
                if local.gradient @ step <= _ROUNDING * uptime:
                    return (moved, reached) if reached >= uptime * (1 - _ROUNDING) else (phases, uptime)
                if reached > uptime:
                    break
            damping = max(10 * damping, 1e-8)
        phases, uptime, damping = moved, reached, max(damping / 10, _MIN_DAMPING)
    return phases, uptime


class _QuadraticModel:
    """The gradient and Hessian of the uptime, by inspection in order of time."""

    def __init__(self, reduced: ReducedProblem, phases: Floats) -> None:
        times = reduced.times(phases)
        shocks, uptime = reduced.shocks_and_uptime(times[:-1], times[1:])
        survives, arrives_down = np.exp(-shocks), -np.expm1(-np.roll(shocks, 1))
        self.phases = times[:-1] % 1.0
        piece = reduced.piece(self.phases)
        drops = reduced.unrolled_drops
        behind, ahead = np.searchsorted(drops, self.phases), np.searchsorted(drops, self.phases, "right")
        on_drop = behind < ahead
        goes_back = on_drop & (reduced.rates[piece - 1] * uptime < arrives_down)
        rate = reduced.rates[piece - goes_back]
        gradient = rate * uptime - arrives_down
        free = np.where(on_drop & ~goes_back, gradient > 0, (gradient != 0) | (rate > 0))
        self.earliest = np.where(on_drop & ~goes_back, self.phases, drops[behind - 1])
        self.latest = np.where(goes_back, self.phases, drops[ahead])
        self.gradient = gradient * free

        curvature = np.where(free, rate * (np.roll(survives, 1) + 1 - rate * uptime), 1.0)
        coupling = rate * survives * free * np.roll(free, -1)
        self._damping_scale = rate + np.roll(coupling, 1) + np.abs(gradient) * max(reduced.count / reduced.periods, 1.0)

        # The order 0, n − 1, 1, n − 2, … keeps cyclic neighbours within two places, so the matrix is banded.
        index = np.arange(reduced.count)
        self._place = place = np.minimum(2 * index, 2 * (reduced.count - index) - 1)
        following = np.roll(place, -1)
        self._bands = np.zeros((3, reduced.count))
        self._bands[0, place] = curvature
        where = np.abs(place - following), np.minimum(place, following)
        np.add.at(self._bands, where, -coupling * (2 if reduced.count == 1 else 1))

    def step(self, damping: float) -> Floats | None:
        """The move of each inspection, or None if this much damping does not make the uptime concave."""
        bands, gradient = self._bands.copy(), np.empty_like(self.gradient)
        bands[0, self._place] += damping * self._damping_scale
        gradient[self._place] = self.gradient
        try:
            return np.asarray(solveh_banded(bands, gradient, lower=True, check_finite=False)[self._place], dtype=float)
        except LinAlgError:
            return None
