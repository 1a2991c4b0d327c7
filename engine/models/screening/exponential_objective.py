"""The objective when the sojourn is exponential, with rate λ, or never ends (λ = 0).

Then χ(u, t) = e^(−λ(t − u))·ψ(t). Let h(s) be the probability of a hidden fault at s, with no test since the start.
Both ψ and h are tabulated once at the edges of panels, and read between them by one short Gauss rule.
"""

import math
from collections.abc import Callable

import numpy as np

from engine.core import Floats
from engine.core.misses import miss_powers
from engine.distributions.panels import probability_rule
from engine.models.screening.objective import ObjectiveWeights, ScreeningObjective
from engine.models.screening.problem import NEVER
from engine.models.screening.sojourn_quadrature import SojournQuadrature
from engine.numerics.quadrature import unit_rule
from engine.search import Derivatives, PairCosts
from engine.search.grids import subdivided

_ORDER = 5  # enough for panels that are at most one mean sojourn wide
_MANY_TIMES = 300  # in all rows: from here it pays to find the distinct ones
_STEP = 1e-8  # of the finite difference for the Hessian's diagonal, relative to the time


def _decayed_sums(gains: Floats, decays: Floats, first: float) -> Floats:
    sums = [first]
    for gain, decay in zip(gains.tolist(), decays.tolist(), strict=True):
        sums.append(sums[-1] * decay + gain)
    return np.array(sums)


class ExponentialObjective(ScreeningObjective):
    vectorised = True
    noise = 1e-11

    def __init__(self, weights: ObjectiveWeights, lags: SojournQuadrature, rate: float) -> None:
        super().__init__(weights, lags)
        self.rate = rate
        problem, onsets = self.problem, self.onsets
        start, horizon = problem.start, problem.horizon
        even = np.linspace(start, horizon, 2 + int(rate * (horizon - start) / 2))
        edges = np.unique(np.concatenate((onsets.future_edges, even, lags.age_edges[lags.age_edges < horizon])))
        self.edges = edges = np.unique(subdivided(edges, 2))
        self.cost_rate = weights.delay + rate * weights.surfaced  # of a hidden fault, per unit time
        self.test_cost = weights.inspection + problem.sensitivity * weights.detected  # of testing a hidden fault
        decays = np.exp(-rate * np.diff(edges))
        ages, masses = probability_rule(problem.onset, edges)
        masses /= onsets.record_probability
        begun = (masses * np.exp(-rate * (edges[1:, None] - ages))).sum(axis=1)
        self._hidden_at_edges = _decayed_sums(begun, decays, onsets.hidden_at_start)
        within = self._decayed_integral(self.presence, edges[:-1], edges[1:], True)
        self._residual_at_edges = _decayed_sums(within[::-1], decays[::-1], self._residual_at_horizon())[::-1]
        unscreened = onsets.hidden_at_start * self._residual_at_edges[0] + (masses * self._residual(ages)).sum()
        self.base = 0.0 if weights.lead_time else self.cost_rate * float(unscreened)

    def _residual_at_horizon(self) -> float:
        if not self.objective_weights.lead_time:
            return 0.0
        horizon = np.array([self.problem.horizon])
        panels = self.lags.panels(horizon, horizon, with_tail=True)
        return float(panels.hidden[1].sum() + panels.tail[0])

    def _decayed_integral(
        self, function: Callable[[Floats], Floats], lower: Floats, upper: Floats, from_lower: bool
    ) -> Floats:
        """∫ function(t)·e^(−λ·d) dt over each [lower, upper], where d is the distance from `lower` or to `upper`."""
        nodes, weights = unit_rule(_ORDER)
        widths = upper - lower
        offsets = widths[..., None] * nodes
        values = function(lower[..., None] + offsets)
        if self.rate:
            values = values * np.exp(-self.rate * (offsets if from_lower else offsets[..., ::-1]))
        return values @ weights * widths

    def _hidden(self, times: Floats) -> Floats:
        """h at each time."""
        edge = np.searchsorted(self.edges, times, side="right") - 1
        lower = self.edges[edge]
        since = self._decayed_integral(self.onsets.density, lower, times, False)
        return self._hidden_at_edges[edge] * np.exp(self.rate * (lower - times)) + since

    def _residual(self, times: Floats) -> Floats:
        """The mean time for which a fault hidden at each time would stay hidden, weighted by `presence`."""
        if self.problem.leaving is NEVER and not self.objective_weights.discount_rate:
            left = self.problem.horizon - times
            if self.rate and self.objective_weights.lead_time:
                return np.full(times.shape, 1 / self.rate)
            return np.expm1(-self.rate * left) / -self.rate if self.rate else left
        edge = np.minimum(np.searchsorted(self.edges, times, side="left"), self.edges.size - 1)
        upper = self.edges[edge]
        until = self._decayed_integral(self.presence, times, upper, True)
        return self._residual_at_edges[edge] * np.exp(self.rate * (times - upper)) + until

    def _psi(self, times: Floats) -> Floats:
        saving = self.problem.sensitivity * self.cost_rate
        psi = -saving * self._residual(times) if self.cost_rate else np.zeros(times.shape)
        return psi + self.test_cost * self.presence(times) if self.test_cost else psi

    def value(self, times: Floats) -> float:
        return float(self.values(times[None])[0])

    def values(self, schedules: Floats) -> Floats:
        problem, times, places = self.problem, schedules, None
        if schedules.size > _MANY_TIMES and (schedules[0] == schedules[len(schedules) // 2]).any():
            times, places = np.unique(schedules, return_inverse=True)  # neighbours of one schedule share most times
        terms = self._hidden(times), self._psi(times), self.sound_cost(times)
        hidden, psi, sound = terms if places is None else (np.take(each + 0 * times, places) for each in terms)
        # Faults already found that would still be hidden: a linear recurrence, summed by recursive doubling.
        decays = np.exp(self.rate * (schedules[:, :-1] - schedules[:, 1:]))
        found, factors, span = problem.sensitivity * hidden[:, :-1] * decays, problem.miss * decays, 1
        while span < found.shape[1] and problem.miss**span > 1e-17:
            found[:, span:] += factors[:, span:] * found[:, :-span]
            factors[:, span:] = factors[:, span:] * factors[:, :-span]
            span *= 2
        hidden[:, 1:] -= found
        values: Floats = self.base + (hidden * psi + sound).sum(axis=1)
        return values

    def _decays(self, times: Floats) -> Floats:
        return np.exp(self.rate * np.minimum(times[:, None] - times, 0.0))

    def pair_costs(self, grid: Floats) -> PairCosts:
        hidden, psi = self._hidden(grid), self._psi(grid)
        pair = -self.problem.sensitivity * hidden[:, None] * self._decays(grid) * psi
        return PairCosts(self.base, hidden * psi + self.sound_cost(grid), pair, self.problem.miss)

    def derivatives(self, times: Floats) -> Derivatives:
        problem, rate, count = self.problem, self.rate, times.size
        hidden, psi, step = self._hidden(times), self._psi(times), _STEP * np.maximum(times, 1e-9 * problem.horizon)
        both = np.array([times, times + step])
        density, saving = self.onsets.density(both), problem.sensitivity * self.cost_rate
        drift = self.presence(both) * (saving - self.test_cost * (rate + self.decay_rate(both)))  # ψ′ − λψ
        sound = self.sound_gradient(both, density) + np.zeros(both.shape)
        coupling = np.zeros((count, count))
        coupling[:-1, 1:] = -problem.sensitivity * miss_powers(problem.miss, count - 1)
        coupling *= self._decays(times)
        tested, net = hidden + hidden @ coupling, psi + coupling @ psi  # h less earlier finds, ψ less later ones
        gradient = sound[0] + density[0] * net + drift[0] * tested
        hessian = density[0][:, None] * coupling * drift[0]
        hessian += hessian.T
        change = (sound[1] - sound[0] + (density[1] - density[0]) * net + (drift[1] - drift[0]) * tested) / step
        hessian.flat[:: count + 1] = change + 2 * density[0] * drift[0] + rate * (density[0] * net - drift[0] * tested)
        value = self.base + float(tested @ psi + np.sum(self.sound_cost(times)))
        return Derivatives(value if math.isfinite(value) else math.inf, gradient, hessian)
