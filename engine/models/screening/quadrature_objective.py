"""The objective for any sojourn, by quadrature over onsets. Each onset reaches only the next few tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Deadline, Floats, Ints
from engine.core.misses import memory, miss_powers
from engine.distributions.base import mass_between
from engine.distributions.smoothing import SMOOTHING_WIDTH, smoothed
from engine.models.screening.objective import ObjectiveWeights, ScreeningObjective
from engine.models.screening.onset_quadrature import OnsetPanels
from engine.models.screening.problem import NEVER, Problem
from engine.models.screening.sojourn_quadrature import SojournQuadrature
from engine.numerics.quadrature import unit_rule
from engine.search import Derivatives, PairCosts

_ORDER, _PAIR_ORDER = 6, 3  # pair costs only supply starting points
_TOLERANCE = 3e-7  # looser than that of `evaluate`: the value is flat at an optimum
_MAX_CHEAP_EDGES = 45  # with more edges of lag and age, a value counts as expensive
_DECILES, _SHARP_RATIO = np.array([0.1, 2.3]), 4  # a sojourn whose outer deciles are this close is nearly fixed
_FIXED_TABLE_SIZE, _FEW_EDGES = 360, 8  # a fixed sojourn needs a fine table, which is cheap with few edges
_FIXED_GRID_GROWTH = 4 / 3  # makes up for the grid times that merge when rounded to a fixed sojourn
_STEP = 1e-6  # of the finite difference for the Hessian's diagonal, relative to the mean gap


@dataclass(frozen=True)
class _TestBand:
    """For each row, the indices of the tests that it reaches. The index `times.size` stands for no test."""

    times: Floats
    indices: Ints

    @classmethod
    def of(cls, times: Floats, first: Ints, depth: int) -> "_TestBand":
        return cls(times, np.minimum(first[:, None] + np.arange(depth), times.size))

    def take(self, values: Floats, filler: float = 0.0) -> Floats:
        return np.append(values, filler)[self.indices]

    def totals(self, values: Floats) -> Floats:
        """For each test, the sum over the rows that reach it."""
        return np.bincount(self.indices.ravel(), values.ravel(), self.times.size + 1)[:-1].astype(float)


class QuadratureObjective(ScreeningObjective):
    def __init__(self, weights: ObjectiveWeights, problem: Problem, deadline: Deadline) -> None:
        sojourn = problem.sojourn
        self.gap_kinks = np.array(sojourn.atoms) * (1 - SMOOTHING_WIDTH / 2)
        problem = replace(problem, sojourn=smoothed(sojourn)) if sojourn.atoms else problem
        super().__init__(weights, SojournQuadrature(problem, deadline, _TOLERANCE))
        (early, late), lags = sojourn.inverse(_DECILES), self.onsets.lag_edges
        self.multimodal |= bool(late < _SHARP_RATIO * early)
        self.expensive = bool(sojourn.atoms) or lags.size + self.lags.age_edges.size > _MAX_CHEAP_EDGES
        self.noise = 1e-8 if self.expensive else 1e-9
        self.table_size = _FIXED_TABLE_SIZE if sojourn.atoms and lags.size < _FEW_EDGES else self.table_size
        self._max_lag = lags[-1] if sojourn.tail_index == np.inf else np.inf

    def grid(self, size: int) -> Floats:
        """With a fixed sojourn, good schedules repeat exactly that gap, so the grid must hold such runs."""
        if not self.gap_kinks.size:
            return super().grid(size)
        grid, gap = super().grid(int(size * _FIXED_GRID_GROWTH)), self.gap_kinks[0]
        units = gap * 2 ** np.ceil(np.log2(np.gradient(grid) / gap))
        rounded = grid[-1] - units * np.round((grid[-1] - grid) / units)
        kept = np.isin(grid, self.kinks) | (units > 2 * gap)
        return np.union1d(np.append(rounded[~kept], grid[kept]).clip(grid[0]), grid[[0, -1]])

    def _band(self, times: Floats, ages: Floats, first: Ints, truncate: bool = True) -> _TestBand:
        """The tests within the longest sojourn after each age. `truncate` drops those after near-certain detection."""
        depth = max(int((np.searchsorted(times, ages + self._max_lag, side="right") - first).max()), 1)
        return _TestBand.of(times, first, memory(self.problem.miss, depth) if truncate else depth)

    def _delay_factor(self, ages: Floats, times: Floats) -> Floats | float:
        return times - np.maximum(ages, self.problem.start) if self.objective_weights.per_delay else 1.0

    def _cost_to_go(self, ages: Floats, times: Floats) -> Floats:
        """What each onset would still cost with no test, from each time in its row on. The last is the horizon."""
        weights, problem = self.objective_weights, self.problem
        surfaced = 0.0 if problem.sojourn is NEVER else weights.surfaced
        by_parts = bool(surfaced) and not (problem.leaving.atoms or weights.lead_time)  # the sojourn's density is slow
        is_constant = problem.leaving is NEVER and not weights.discount_rate and not weights.per_delay
        amounts = np.zeros((ages.size, times.shape[1] + 1))
        for block in self.lags.blocks(*times.shape) if weights.delay or (surfaced and not is_constant) else ():
            panels = self.lags.panels(ages[block], times[block], weights.lead_time, from_first_time=True)
            at, hidden = panels.hidden
            growth = weights.per_delay - self._delay_factor(panels.onsets, at) * self.decay_rate(at) if by_parts else 0
            amounts[block] = panels.by_interval(hidden * (weights.delay + surfaced * growth) * self.discount(at))
            amounts[block, -1] += weights.delay * panels.tail
            if surfaced and not by_parts:
                at, surfacing = panels.surfacing
                costs = surfaced * surfacing * self._delay_factor(panels.onsets, at) * self.discount(at)
                amounts[block] += panels.by_interval(costs)
        to_go = np.cumsum(amounts[:, ::-1], axis=1)[:, -2:0:-1]
        if by_parts:
            boundary = surfaced * self._delay_factor(ages[:, None], times) * self.presence(times)
            boundary *= problem.sojourn.survival(times - ages[:, None])
            to_go += boundary[:, :-1] - boundary[:, -1:]
        return to_go

    @cached_property
    def base(self) -> float:
        """The value of no screening."""
        if self.objective_weights.lead_time:
            return 0.0
        panels, problem = self.onsets.panels(np.empty(0)), self.problem
        ages = panels.ages.ravel()
        times = np.column_stack((np.maximum(ages, problem.start), np.full(ages.size, problem.horizon)))
        return float(panels.weights.ravel() @ self._cost_to_go(ages, times)[:, 0])

    def _chi(self, ages: Floats, band: _TestBand) -> Floats:
        """χ for each onset and each test that it reaches."""
        weights, problem, p = self.objective_weights, self.problem, self.problem.sensitivity
        times = np.maximum(band.take(band.times, problem.horizon), ages[:, None])
        to_go = self._cost_to_go(ages, np.column_stack((times, np.maximum(ages, max(problem.horizon, band.times[-1])))))
        hidden = problem.sojourn.survival(times - ages[:, None]) * band.take(self.presence(band.times))
        test_cost = weights.inspection + p * weights.detected * self._delay_factor(ages[:, None], times)
        return np.where(band.indices < band.times.size, test_cost * hidden - p * to_go, 0.0)

    def _chi_by_panel(self, panels: OnsetPanels, times: Floats, truncate: bool = True) -> tuple[_TestBand, Floats]:
        band = self._band(times, panels.edges[1:], np.searchsorted(times, panels.edges[1:]), truncate)
        used = (panels.weights > 0) & (band.indices[:, :1] < times.size)
        chi = np.zeros((*used.shape, band.indices.shape[1]))
        if used.any():
            chi[used] = self._chi(panels.ages[used], _TestBand(times, band.indices[np.nonzero(used)[0]]))
        return band, (panels.weights[:, None] @ chi)[:, 0]

    def _value(self, panels: OnsetPanels, times: Floats) -> float:
        chi = self._chi_by_panel(panels, times)[1].sum(axis=0)
        return self.base + float(chi @ self.problem.miss ** np.arange(chi.size) + np.sum(self.sound_cost(times)))

    def value(self, times: Floats) -> float:
        return self._value(self.onsets.panels(times, _ORDER), times) if times.size else self.base

    def pair_costs(self, grid: Floats) -> PairCosts:
        panels = self.onsets.panels(grid, _PAIR_ORDER, split_by_lag=bool(self.gap_kinks.size))
        band, chi = self._chi_by_panel(panels, grid, truncate=False)
        by_first_test = np.zeros((grid.size + 1, grid.size + 1))
        np.add.at(by_first_test, (band.indices[:, :1], band.indices), chi)
        up_to = np.cumsum(by_first_test[:-1, :-1], axis=0)
        single = up_to.diagonal() + self.sound_cost(grid)
        return PairCosts(self.base, single, -self.problem.sensitivity * up_to, self.problem.miss)

    def _drift(self, delay_factor: Floats | float, decay_rate: Floats, survival: Floats, density: Floats) -> Floats:
        """∂χ/∂t divided by `presence` at t, from the sojourn's survival and density at each lag."""
        weights, p = self.objective_weights, self.problem.sensitivity
        test_cost = weights.inspection + p * weights.detected * delay_factor
        while_hidden = p * (weights.delay + weights.per_delay * weights.detected) - test_cost * decay_rate
        return while_hidden * survival + (p * weights.surfaced * delay_factor - test_cost) * density

    def _sojourn_at(self, panels: OnsetPanels, times: Floats) -> tuple[Floats, Floats]:
        """Its survival and density. The density is scaled to each panel's exact mass, since it may be infinite at 0."""
        sojourn, edges = self.problem.sojourn, panels.edges
        lags = (times[:, None] - panels.ages[..., None]).clip(0)
        survival = sojourn.survival(lags)
        if (rate := self.problem.sojourn_rate) is not None:
            return survival, survival * rate
        density = sojourn.density(lags.clip(1e-14 * self.problem.horizon))
        logs = (sojourn.log_survival((times - ends[:, None]).clip(0)) for ends in (edges[1:], edges[:-1]))
        estimate = unit_rule(_ORDER)[1] @ density[:, :_ORDER] * np.diff(edges)[:, None]
        density[:, :_ORDER] *= np.where(estimate > 0, mass_between(*logs) / estimate, 0.0)[:, None]
        return survival, density

    def _gradient(self, panels: OnsetPanels, times: Floats) -> Floats:
        problem = self.problem
        band = self._band(times, panels.edges[1:], np.searchsorted(times, panels.edges[1:]))
        reached, decay_rate = band.take(times, problem.horizon), band.take(self.decay_rate(times))[:, None]
        factor = self._delay_factor(panels.ages[..., None], reached[:, None])
        drift = (panels.weights[:, None] @ self._drift(factor, decay_rate, *self._sojourn_at(panels, reached)))[:, 0]
        earlier_onsets = band.totals(drift * problem.miss ** np.arange(drift.shape[1])) * self.presence(times)
        depth = self._band(times, times, np.arange(times.size)).indices.shape[1]
        chi = self._chi(times, _TestBand.of(times, np.arange(times.size), depth + 1))  # for onsets at the tests
        later, density = -problem.sensitivity * problem.miss ** np.arange(depth), self.onsets.density(times)
        gradient: Floats = earlier_onsets + density * (chi[:, 0] + chi[:, 1:] @ later)
        return gradient + self.sound_gradient(times, density)

    def derivatives(self, times: Floats) -> Derivatives:
        problem, panels = self.problem, self.onsets.panels(times, _ORDER)
        gradient = self._gradient(panels, times)
        lags = (times - times[:, None]).clip(1e-9 * problem.horizon)
        sojourn = problem.sojourn.survival(lags), problem.sojourn.density(lags)
        drift = self._drift(self._delay_factor(times[:, None], times), self.decay_rate(times), *sojourn)
        hessian = np.zeros((times.size, times.size))
        hessian[:-1, 1:] = -problem.sensitivity * miss_powers(problem.miss, times.size - 1)
        hessian *= self.onsets.density(times)[:, None] * (drift * self.presence(times))
        hessian += hessian.T
        # The diagonal follows from how the gradient changes when every time shifts together.
        shift = _STEP * min(problem.horizon - problem.start, float(np.ptp(times)) / times.size or problem.horizon)
        shift = max(shift, 1e-11 * problem.horizon)
        change = self._gradient(self.onsets.panels(times + shift, _ORDER), times + shift) - gradient
        np.fill_diagonal(hessian, change / shift - hessian.sum(axis=1))
        return Derivatives(self._value(panels, times), gradient, hessian)
