"""The periodic schedules of one count, as points (first time, gap) within a polygon of limits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.search import tuning
from engine.search.objective import Derivatives
from engine.search.state import SearchState

_OVERRUN = 1e-9  # the inspection after the last must fall clearly past the horizon
_ROUNDING = 1e-9  # in steps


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
        limits, window, constraints = self.state.limits, self.state.window, self.state.constraints
        count, turns, step = self.count, self.count - 1, constraints.step
        beyond = window.end * (1 + (0 if window.pinned else 2 * _OVERRUN)) if constraints.until_horizon else -math.inf
        low = max(limits.first_low, limits.last_low - turns * limits.max_gap, beyond - count * limits.max_gap)
        high = min(limits.first_high, limits.last_high - turns * limits.min_gap)
        if constraints.until_horizon:
            high = min(high, count * limits.last_high - turns * beyond)
        firsts = np.minimum(np.maximum(points[:, 0], low), high)
        shortest = np.maximum(np.maximum((limits.last_low - firsts) / turns, (beyond - firsts) / count), limits.min_gap)
        longest = np.minimum((limits.last_high - firsts) / turns, limits.max_gap)
        gaps = np.minimum(np.maximum(points[:, 1], shortest), longest)
        if step is not None:
            gaps = (step * np.round(gaps / step)).clip(limits.min_gap, limits.max_gap)
            earliest = np.maximum(limits.last_low - turns * gaps, beyond - count * gaps) - window.start
            latest = step * np.floor((limits.last_high - turns * gaps - window.start) / step + _ROUNDING)
            firsts = np.maximum(np.round((firsts - window.start) / step), np.ceil(earliest / step - _ROUNDING))
            firsts = window.start + np.minimum(step * firsts, latest)
        points = np.column_stack((firsts, gaps))
        return points[self.allows(points)]

    def _times(self, points: Floats) -> Floats:
        state = self.state
        rows: Floats = points[:, :1] + points[:, 1:].clip(0) * np.arange(self.count)
        if (jumps := state.objective.left_discontinuities).size:  # rounding must not leave a time just short of one
            above = jumps[np.minimum(np.searchsorted(jumps, rows), jumps.size - 1)]
            rows = np.where((above > rows) & (above - rows <= 10 * state.limits.slack), above, rows)
        return np.minimum(np.maximum(rows, state.window.start), state.window.end, out=rows)

    def schedule(self, point: Floats) -> Floats:
        """The times of one point."""
        times: Floats = self._times(point[None])[0]
        return times

    def values(self, points: Floats) -> Floats:
        """The objective at each point."""
        return self.state.values(self._times(points))

    def estimates(self, points: Floats) -> Floats:
        """A value for each point, good enough to rank many by."""
        return self.state.estimates(self._times(points)) if points.size else np.empty(0)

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
