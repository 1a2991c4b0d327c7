"""The periodic schedules of one count, as points (first time, gap) within a polygon of limits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Flags, Floats
from engine.search import tuning
from engine.search.gaps import STEP_ROUNDING
from engine.search.objective import Derivatives
from engine.search.state import SearchState

_OVERRUN = 1e-9  # the inspection after the last must fall clearly past the horizon


@dataclass(frozen=True)
class PeriodicFamily:
    """`points` are rows of (first, gap). One is allowed where sides @ point ≤ bounds."""

    state: SearchState
    count: int

    @cached_property
    def polygon(self) -> tuple[Floats, Floats]:
        """The sides and their bounds."""
        window, limits, gaps = self.state.window, self.state.limits, self.count - 1
        rows = [(-1, 0, -limits.first_low), (1, 0, limits.first_high), (0, -1, -limits.min_gap), (0, 1, limits.max_gap)]
        rows += [(-1, -gaps, -limits.last_low), (1, gaps, limits.last_high)]
        if self.state.constraints.until_horizon:
            rows.append((-1, -self.count, -window.end * (1 + (0 if window.pinned else _OVERRUN))))
        table = np.array(rows, dtype=float)
        return table[:, :2].copy(), table[:, 2].copy()

    def allows(self, points: Floats) -> Flags:
        """Whether each point meets the limits."""
        sides, bounds = self.polygon
        return np.asarray((points @ sides.T <= bounds + 100 * self.state.limits.slack).all(axis=-1))

    def feasible_fraction(self, point: Floats, moves: Floats) -> Floats:
        """The fraction, up to 1, of each move from `point` that stays within the limits."""
        sides, bounds = self.polygon
        approach, left = moves @ sides.T, np.maximum(bounds - sides @ point, 0.0)
        fractions: Floats = np.where(approach > left + self.state.limits.slack, left / approach, 1.0).min(axis=-1)
        return fractions

    def project(self, points: Floats) -> Floats:
        """Allowed points near these, where there are any. Each keeps its first time if it can, and then its gap."""
        if self.state.constraints.step is not None:
            return self._project_on_steps(points, self.state.constraints.step)
        limits, count, gaps, beyond = self.state.limits, self.count, self.count - 1, self._beyond
        low = max(limits.first_low, limits.last_low - gaps * limits.max_gap, beyond - count * limits.max_gap)
        high = min(
            limits.first_high, limits.last_high - gaps * limits.min_gap, count * limits.last_high - gaps * beyond
        )
        firsts = np.minimum(np.maximum(points[:, 0], low), high)
        shortest = np.maximum(np.maximum((limits.last_low - firsts) / gaps, (beyond - firsts) / count), limits.min_gap)
        longest = np.minimum((limits.last_high - firsts) / gaps, limits.max_gap)
        points = np.column_stack((firsts, np.minimum(np.maximum(points[:, 1], shortest), longest)))
        return points[self.allows(points)]

    @property
    def _beyond(self) -> float:
        """The time that an inspection after the last must reach."""
        if not self.state.constraints.until_horizon:
            return -math.inf
        return self.state.window.end * (1 + (0 if self.state.window.pinned else 2 * _OVERRUN))

    def _project_on_steps(self, points: Floats, step: float) -> Floats:
        """Each keeps its gap first, since few gaps are possible. Repeated points are dropped."""
        limits, start, count, gaps = self.state.limits, self.state.window.start, self.count, self.count - 1
        lows = np.array([limits.first_low - start, limits.min_gap, limits.last_low - start, self._beyond - start])
        highs = np.array([limits.first_high - start, limits.max_gap, limits.last_high - start])
        first_low, min_gap, last_low, beyond = np.ceil(lows / step - STEP_ROUNDING).tolist()
        first_high, max_gap, last_high = np.floor(highs / step + STEP_ROUNDING).tolist()
        latest = min(first_high, last_high)
        shortest = np.ceil(max(min_gap, (beyond - latest) / count, (last_low - latest) / gaps))
        longest = min(max_gap, (last_high - first_low) // gaps)
        gap = np.round(points[:, 1] / step).clip(shortest, longest)
        low = np.maximum(np.maximum(beyond - count * gap, last_low - gaps * gap), first_low)
        high = np.minimum(last_high - gaps * gap, first_high)
        pairs = np.round((points[:, 0] - start) / step).clip(low, high) + 1j * gap  # as one number, to sort quickly
        pairs = np.unique(pairs[(low <= high) & (shortest <= longest)])
        return np.column_stack((start + step * pairs.real, step * pairs.imag))

    def schedules(self, points: Floats) -> Floats:
        """The times of each point, as rows."""
        state = self.state
        rows: Floats = points[:, :1] + points[:, 1:].clip(0) * np.arange(self.count)
        if (jumps := state.objective.left_discontinuities).size:  # rounding must not leave a time just short of one
            above = jumps[np.minimum(np.searchsorted(jumps, rows), jumps.size - 1)]
            rows = np.where((above > rows) & (above - rows <= 10 * state.limits.slack), above, rows)
        return np.minimum(np.maximum(rows, state.window.start), state.window.end, out=rows)

    def schedule(self, point: Floats) -> Floats:
        """The times of one point."""
        times: Floats = self.schedules(point[None])[0]
        return times

    def values(self, points: Floats) -> Floats:
        """The objective at each point."""
        return self.state.values(self.schedules(points))

    def estimates(self, points: Floats) -> Floats:
        """A value for each point, good enough to rank many by."""
        return self.state.estimates(self.schedules(points)) if points.size else np.empty(0)

    def derivatives(self, point: Floats) -> Derivatives | None:
        """The objective's derivatives in the first time and the gap, if it has a Hessian for each of the times."""
        state = self.state
        is_exact = state.objective.has_hessian and not state.window.is_endless
        found = state.derivatives(self.schedule(point)) if is_exact else None
        if found is None or found.hessian is None:
            return None
        basis: Floats = np.array([np.ones(self.count), np.arange(self.count)])
        return Derivatives(found.value, basis @ found.gradient, basis @ found.hessian @ basis.T)

    def effective_count(self, point: Floats) -> int:
        """The count; for an endless schedule, the inspections up to the last kink or the middle of the risk."""
        if not self.state.window.is_endless:
            return self.count
        return int(np.clip((self._last_feature - point[0]) / point[1] + 2, 2, 1e4))

    @cached_property
    def _last_feature(self) -> float:
        objective = self.state.objective
        return float(max((np.median(objective.grid(tuning.SCALE_GRID)), *objective.kinks[-1:])))
