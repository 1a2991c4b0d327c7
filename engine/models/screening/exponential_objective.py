"""The objective when the sojourn is exponential, of rate λ, or never ends (λ = 0).

Then χ(u, t) = e^(−λ(t − u))·ψ(t), and the faults hidden at s with no test since the start, h(s), merely decay after s.
Both ψ and h are tabulated once at the edges of panels, and read between them by one short Gauss rule.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.misses import miss_powers
from engine.distributions import Exponential
from engine.distributions.panels import measure
from engine.models.screening.lag_quadrature import Lags
from engine.models.screening.objective import ScreeningObjective
from engine.models.screening.objective_weights import ObjectiveWeights
from engine.models.screening.problem import NEVER
from engine.models.screening.quadrature_objective import AnySojourn
from engine.numerics.quadrature import unit_rule
from engine.search.objective import Derivatives, PairCosts

_ORDER = 5
_MAX_PANELS = 20_000


def objective_for(objective_weights: ObjectiveWeights, lags: Lags) -> ScreeningObjective:
    problem = objective_weights.problem
    rate = problem.sojourn.rate if isinstance(problem.sojourn, Exponential) else 0.0
    if (
        objective_weights.by_age
        or not (rate or problem.sojourn is NEVER)
        or rate * (problem.horizon - problem.start) > _MAX_PANELS
    ):
        return AnySojourn(objective_weights, lags.deadline)
    return Memoryless(objective_weights, lags, rate)


def _decayed_sums(gains: Floats, decays: Floats, first: float) -> Floats:
    sums = [first]
    for gain, decay in zip(gains.tolist(), decays.tolist(), strict=True):
        sums.append(sums[-1] * decay + gain)
    return np.array(sums)


class Memoryless(ScreeningObjective):
    vectorised = True
    noise = 1e-11

    def __init__(self, objective_weights: ObjectiveWeights, lags: Lags, rate: float) -> None:
        super().__init__(objective_weights, lags)
        self.rate = rate
        problem, onsets = self.problem, self.onsets
        start, horizon = problem.start, problem.horizon
        even = np.linspace(start, horizon, 2 + int(rate * (horizon - start) / 2))
        edges = np.unique(np.concatenate((onsets.future_edges, even, lags.ages[lags.ages < horizon])))
        self.edges = edges = np.unique(np.interp(np.arange(2 * edges.size - 1) / 2, np.arange(edges.size), edges))
        self.flow = (
            objective_weights.delay + rate * objective_weights.surfaced
        )  # what a hidden fault costs in each unit of time
        self.at_test = objective_weights.inspection + problem.sensitivity * objective_weights.detected
        decays = np.exp(-rate * np.diff(edges))
        ages, weights = measure(problem.onset, edges)
        weights /= onsets.chance
        begun = (weights * np.exp(-rate * (edges[1:, None] - ages))).sum(axis=1)
        self._hidden_at_edges = _decayed_sums(begun, decays, onsets.hidden_at_start)
        lasting = self._decayed_integral(objective_weights.weight, edges[:-1], edges[1:], True)
        self._lasting_at_edges = _decayed_sums(lasting[::-1], decays[::-1], self._past_horizon())[::-1]
        untested = onsets.hidden_at_start * self._lasting_at_edges[0] + (weights * self._lasting(ages)).sum()
        self.base = 0.0 if objective_weights.endless else self.flow * float(untested)

    def _past_horizon(self) -> float:
        if not self.objective_weights.endless:
            return 0.0
        horizon = np.array([self.problem.horizon])
        course = self.lags.course(horizon, horizon, endless=True)
        return float(course.hidden[1].sum() + course.beyond[0])

    def _decayed_integral(
        self, function: Callable[[Floats], Floats], lower: Floats, upper: Floats, from_lower: bool
    ) -> Floats:
        nodes, weights = unit_rule(_ORDER)
        widths = upper - lower
        into = widths[..., None] * nodes
        values = function(lower[..., None] + into)
        if self.rate:
            values = values * np.exp(-self.rate * (into if from_lower else into[..., ::-1]))
        integral: Floats = values @ weights * widths
        return integral

    def _hidden(self, times: Floats) -> Floats:
        """h at each time."""
        edge = np.searchsorted(self.edges, times, side="right") - 1
        lower = self.edges[edge]
        since = self._decayed_integral(self.onsets.density, lower, times, False)
        return self._hidden_at_edges[edge] * np.exp(self.rate * (lower - times)) + since

    def _lasting(self, times: Floats) -> Floats:
        """How long a fault hidden at each time would stay so, by weight."""
        if self._is_unweighted:
            left = self.problem.horizon - times
            if not self.rate:
                return left
            return (
                np.full(times.shape, 1 / self.rate)
                if self.objective_weights.endless
                else np.expm1(-self.rate * left) / -self.rate
            )
        edge = np.minimum(np.searchsorted(self.edges, times, side="left"), self.edges.size - 1)
        upper = self.edges[edge]
        until = self._decayed_integral(self.objective_weights.weight, times, upper, True)
        return self._lasting_at_edges[edge] * np.exp(self.rate * (times - upper)) + until

    @cached_property
    def _is_unweighted(self) -> bool:
        return self.problem.leaving is NEVER and not self.objective_weights.discount_rate

    def _added(self, times: Floats) -> Floats:
        """ψ at each time."""
        added = -self.problem.sensitivity * self.flow * self._lasting(times) if self.flow else np.zeros(times.shape)
        return added + self.at_test * self.objective_weights.weight(times) if self.at_test else added

    def value(self, times: Floats) -> float:
        return float(self.values(times[None])[0])

    def values(self, schedules: Floats) -> Floats:
        problem, hidden = self.problem, self._hidden(schedules)
        # Faults already found that would still be hidden: a linear recurrence, summed by doubling its span.
        decays = np.exp(self.rate * (schedules[:, :-1] - schedules[:, 1:]))
        found, factors, span = problem.sensitivity * hidden[:, :-1] * decays, problem.miss * decays, 1
        while span < found.shape[1] and problem.miss**span > 1e-17:
            found[:, span:] += factors[:, span:] * found[:, :-span]
            factors[:, span:] = factors[:, span:] * factors[:, :-span]
            span *= 2
        hidden[:, 1:] -= found
        values: Floats = self.base + (hidden * self._added(schedules) + self.sound_tests(schedules)).sum(axis=1)
        return values

    def _decays(self, times: Floats) -> Floats:
        return np.exp(self.rate * np.minimum(times[:, None] - times, 0.0))

    def pair_costs(self, grid: Floats) -> PairCosts:
        hidden, added = self._hidden(grid), self._added(grid)
        pair = -self.problem.sensitivity * hidden[:, None] * self._decays(grid) * added
        return PairCosts(self.base, hidden * added + self.sound_tests(grid), pair, self.problem.miss)

    def derivatives(self, times: Floats) -> Derivatives:
        problem, objective_weights, rate, count = self.problem, self.objective_weights, self.rate, times.size
        hidden, added, step = self._hidden(times), self._added(times), 1e-8 * np.maximum(times, 1e-9 * problem.horizon)
        both = np.array([times, times + step])
        density = self.onsets.density(both)
        drift = objective_weights.weight(both) * (
            problem.sensitivity * self.flow - self.at_test * (rate + objective_weights.fading(both))
        )
        sound = self.sound_slopes(both, density) + np.zeros(both.shape)  # `drift` is ψ′ − λψ
        later = np.zeros((count, count))
        later[:-1, 1:] = -problem.sensitivity * miss_powers(problem.miss, count - 1)
        later *= self._decays(times)
        met, ahead = hidden + hidden @ later, added + later @ added
        gradient = sound[0] + density[0] * ahead + drift[0] * met
        hessian = density[0][:, None] * later * drift[0]
        hessian += hessian.T
        bend = (sound[1] - sound[0] + (density[1] - density[0]) * ahead + (drift[1] - drift[0]) * met) / step
        hessian.flat[:: count + 1] = bend + 2 * density[0] * drift[0] + rate * (density[0] * ahead - drift[0] * met)
        value = self.base + float(met @ added + np.sum(self.sound_tests(times)))
        return Derivatives(value if math.isfinite(value) else math.inf, gradient, hessian)
