"""The objective for any sojourn, by quadrature over onsets. Each onset meets only the next few tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.core.misses import memory, miss_powers
from engine.distributions import Exponential
from engine.distributions.base import mass_between
from engine.distributions.softening import BLUR, softened
from engine.models.screening.lag_quadrature import Lags
from engine.models.screening.objective import ScreeningObjective
from engine.models.screening.objective_weights import ObjectiveWeights
from engine.models.screening.onset_quadrature import Nodes, Onsets
from engine.models.screening.problem import NEVER
from engine.numerics.quadrature import unit_rule
from engine.search.objective import Derivatives, PairCosts

_ORDER = 6
_QUICK_EDGES = 45


@dataclass(frozen=True)
class _Band:
    """For each row, the numbers of the tests that it meets; past the last test, a number that stands for none."""

    times: Floats
    numbers: Ints

    @classmethod
    def of(cls, times: Floats, first: Ints, depth: int) -> "_Band":
        return cls(times, np.minimum(first[:, None] + np.arange(depth), times.size))

    def pick(self, values: Floats, filler: float = 0.0) -> Floats:
        return np.append(values, filler)[self.numbers]

    def rows(self, chosen: Ints) -> "_Band":
        return _Band(self.times, self.numbers[chosen])

    def totals(self, values: Floats) -> Floats:
        """For each test, the sum over the rows that meet it."""
        return np.bincount(self.numbers.ravel(), values.ravel(), self.times.size + 1)[:-1].astype(float)


class AnySojourn(ScreeningObjective):
    def __init__(self, objective_weights: ObjectiveWeights, deadline: Deadline) -> None:
        sojourn = objective_weights.problem.sojourn
        self.gap_kinks = np.array(sojourn.atoms) * (1 - BLUR / 2)
        problem = (
            replace(objective_weights.problem, sojourn=softened(sojourn))
            if sojourn.atoms
            else objective_weights.problem
        )
        super().__init__(replace(objective_weights, problem=problem), Lags(Onsets(problem, tolerance=3e-7), deadline))
        early, late = sojourn.inverse(np.array([0.1, 2.3]))
        self.multimodal |= bool(late < 4 * early)  # a sharp sojourn is nearly a fixed one
        self.expensive = bool(self.gap_kinks.size) or self.onsets.lags.size + self.lags.ages.size > _QUICK_EDGES
        self.noise = 1e-8 if self.expensive else 1e-9
        self.table_size = 360 if self.gap_kinks.size and self.onsets.lags.size < 8 else self.table_size
        self._reach = self.onsets.lags[-1] if sojourn.tail_index == np.inf else np.inf

    def grid(self, size: int) -> Floats:
        """With a fixed sojourn, good schedules are chains of that very gap, so the grid must hold such chains."""
        if not self.gap_kinks.size:
            return super().grid(size)
        grid, crease = super().grid(size * 4 // 3), self.gap_kinks[0]
        units = crease * 2 ** np.ceil(np.log2(np.gradient(grid) / crease))
        chained = grid[-1] - units * np.round((grid[-1] - grid) / units)
        kept = np.isin(grid, self.kinks) | (units > 2 * crease)
        return np.union1d(np.append(chained[~kept], grid[kept]).clip(grid[0]), grid[[0, -1]])

    def _band(self, times: Floats, ages: Floats, first: Ints, forgets: bool = True) -> _Band:
        """Wide enough for the longest sojourn after each of `ages`, unless by then a fault has surely been found."""
        depth = max(int((np.searchsorted(times, ages + self._reach, side="right") - first).max()), 1)
        return _Band.of(times, first, memory(self.problem.miss, depth) if forgets else depth)

    def _aging(self, ages: Floats, times: Floats) -> Floats | float:
        return times - np.maximum(ages, self.problem.start) if self.objective_weights.by_age else 1.0

    def _onward(self, ages: Floats, marks: Floats) -> Floats:
        """What each onset would still cost with no test, from each mark in its row on. The last is the horizon."""
        objective_weights, problem = self.objective_weights, self.problem
        surfaced = 0.0 if problem.sojourn is NEVER else objective_weights.surfaced
        by_parts = bool(surfaced) and not problem.leaving.atoms  # spares the sojourn's density, which is the dear part
        is_level = problem.leaving is NEVER and not objective_weights.discount_rate and not objective_weights.by_age
        amounts = np.zeros((ages.size, marks.shape[1] + 1))
        for block in self.lags.blocks(*marks.shape) if objective_weights.delay or (surfaced and not is_level) else ():
            course = self.lags.course(ages[block], marks[block], objective_weights.endless, from_first_mark=True)
            at, weights = course.hidden
            growth = (
                objective_weights.by_age - self._aging(course.onsets, at) * objective_weights.fading(at)
                if by_parts
                else 0.0
            )
            amounts[block] = course.by_stretch(
                weights * (objective_weights.delay + surfaced * growth) * objective_weights.discount(at)
            )
            amounts[block, -1] += course.beyond
            if surfaced and not by_parts:
                at, weights = course.surfacing
                priced = surfaced * weights * self._aging(course.onsets, at) * objective_weights.discount(at)
                amounts[block] += course.by_stretch(priced)
        onward = np.cumsum(amounts[:, ::-1], axis=1)[:, -2:0:-1]
        if by_parts:
            held = surfaced * self._aging(ages[:, None], marks) * objective_weights.weight(marks)
            held *= problem.sojourn.survival(marks - ages[:, None])
            onward += held[:, :-1] - held[:, -1:]
        return onward

    @cached_property
    def base(self) -> float:
        """The value of no screening."""
        if self.objective_weights.endless:
            return 0.0
        nodes, problem = self.onsets.nodes(np.empty(0)), self.problem
        ages = nodes.ages.ravel()
        marks = np.column_stack((np.maximum(ages, problem.start), np.full(ages.size, problem.horizon)))
        return float(nodes.weights.ravel() @ self._onward(ages, marks)[:, 0])

    def _added(self, ages: Floats, band: _Band) -> Floats:
        """χ for each onset and each test that it meets."""
        objective_weights, problem, hit = self.objective_weights, self.problem, self.problem.sensitivity
        times = np.maximum(band.pick(band.times, problem.horizon), ages[:, None])
        onward = self._onward(ages, np.column_stack((times, np.maximum(ages, max(problem.horizon, band.times[-1])))))
        hidden = problem.sojourn.survival(times - ages[:, None]) * band.pick(objective_weights.weight(band.times))
        added = (
            objective_weights.inspection + hit * objective_weights.detected * self._aging(ages[:, None], times)
        ) * hidden - hit * onward
        return np.where(band.numbers < band.times.size, added, 0.0)

    def _by_panel(self, nodes: Nodes, times: Floats, forgets: bool = True) -> tuple[_Band, Floats]:
        """χ summed over each panel."""
        band = self._band(times, nodes.edges[1:], np.searchsorted(times, nodes.edges[1:]), forgets)
        held = (nodes.weights > 0) & (band.numbers[:, :1] < times.size)
        added = np.zeros((*held.shape, band.numbers.shape[1]))
        if held.any():
            added[held] = self._added(nodes.ages[held], band.rows(np.nonzero(held)[0]))
        return band, (nodes.weights[:, None] @ added)[:, 0]

    def _value(self, nodes: Nodes, times: Floats) -> float:
        added = self._by_panel(nodes, times)[1].sum(axis=0)
        return self.base + float(added @ self.problem.miss ** np.arange(added.size) + np.sum(self.sound_tests(times)))

    def value(self, times: Floats) -> float:
        return self._value(self.onsets.nodes(times, order=_ORDER), times) if times.size else self.base

    def pair_costs(self, grid: Floats) -> PairCosts:
        nodes = self.onsets.nodes(grid, grid if self.gap_kinks.size else grid[:0], order=3)
        band, panels = self._by_panel(nodes, grid, forgets=False)
        gained = np.zeros((grid.size + 1, grid.size + 1))
        np.add.at(gained, (band.numbers[:, :1], band.numbers), panels)
        up_to = np.cumsum(gained[:-1, :-1], axis=0)
        single = up_to.diagonal() + self.sound_tests(grid)
        return PairCosts(self.base, single, -self.problem.sensitivity * up_to, self.problem.miss)

    def _drift(self, aging: Floats | float, fading: Floats, hidden: Floats, surfacing: Floats) -> Floats:
        """∂χ/∂t over the weight at t, from the sojourn's survival and density at each lag."""
        objective_weights, hit = self.objective_weights, self.problem.sensitivity
        at_test = objective_weights.inspection + hit * objective_weights.detected * aging
        while_hidden = (
            hit * (objective_weights.delay + objective_weights.by_age * objective_weights.detected) - at_test * fading
        )
        return while_hidden * hidden + (hit * objective_weights.surfaced * aging - at_test) * surfacing

    def _sojourn_at(self, nodes: Nodes, times: Floats) -> tuple[Floats, Floats]:
        """Its survival and density. The density is scaled to each panel's exact mass, since it may be infinite at 0."""
        sojourn = self.problem.sojourn
        lags = (times[:, None] - nodes.ages[..., None]).clip(0)
        hidden = sojourn.survival(lags)
        if isinstance(sojourn, Exponential) or sojourn is NEVER:
            return hidden, hidden * (sojourn.rate if isinstance(sojourn, Exponential) else 0.0)
        density = sojourn.density(lags.clip(1e-14 * self.problem.horizon))
        exact = mass_between(
            *(sojourn.log_survival((times - ends[:, None]).clip(0)) for ends in (nodes.edges[1:], nodes.edges[:-1]))
        )
        found = unit_rule(_ORDER)[1] @ density[:, :_ORDER] * np.diff(nodes.edges)[:, None]
        density[:, :_ORDER] *= np.where(found > 0, exact / found, 0.0)[:, None]
        return hidden, density

    def _gradient(self, nodes: Nodes, times: Floats) -> Floats:
        objective_weights, problem = self.objective_weights, self.problem
        band = self._band(times, nodes.edges[1:], np.searchsorted(times, nodes.edges[1:]))
        met = band.pick(times, problem.horizon)
        aging, fading = (
            self._aging(nodes.ages[..., None], met[:, None]),
            band.pick(objective_weights.fading(times))[:, None],
        )
        drift = (nodes.weights[:, None] @ self._drift(aging, fading, *self._sojourn_at(nodes, met)))[:, 0]
        drifting = band.totals(drift * problem.miss ** np.arange(drift.shape[1])) * objective_weights.weight(times)
        own = self._band(times, times, np.arange(times.size))
        added = self._added(times, _Band.of(times, np.arange(times.size), own.numbers.shape[1] + 1))
        later = -problem.sensitivity * problem.miss ** np.arange(added.shape[1] - 1)
        density = self.onsets.density(times)
        gradient: Floats = drifting + density * (added[:, 0] + added[:, 1:] @ later)
        return gradient + self.sound_slopes(times, density)

    def derivatives(self, times: Floats) -> Derivatives:
        problem, objective_weights, nodes = self.problem, self.objective_weights, self.onsets.nodes(times, order=_ORDER)
        gradient = self._gradient(nodes, times)
        lags = (times - times[:, None]).clip(1e-9 * problem.horizon)
        sojourn = problem.sojourn.survival(lags), problem.sojourn.density(lags)
        drift = self._drift(
            self._aging(times[:, None], times), objective_weights.fading(times), *sojourn
        ) * objective_weights.weight(times)
        hessian = np.zeros((times.size, times.size))
        hessian[:-1, 1:] = -problem.sensitivity * miss_powers(problem.miss, times.size - 1)
        hessian *= self.onsets.density(times)[:, None] * drift
        hessian += hessian.T
        # The diagonal follows from how the gradient changes when every time shifts together.
        shift = 1e-6 * min(problem.horizon - problem.start, float(np.ptp(times)) / times.size or problem.horizon)
        shift = max(shift, 1e-11 * problem.horizon)
        change = self._gradient(self.onsets.nodes(times + shift, order=_ORDER), times + shift) - gradient
        np.fill_diagonal(hessian, change / shift - hessian.sum(axis=1))
        return Derivatives(self._value(nodes, times), gradient, hessian)
