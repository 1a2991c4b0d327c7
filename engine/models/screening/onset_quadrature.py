"""Quadrature over the age at onset, given what is known at the start."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats, Refusal
from engine.distributions import Exponential, Fixed, LeftTruncated, Uniform
from engine.distributions.panels import panel_edges, probability_rule
from engine.models.screening.problem import NEVER, Problem
from engine.numerics.quadrature import ORDER

_MAX_SPLITS = 4_000  # added to the panels at once, which bounds the work
_EXPONENTIAL_EDGES: Floats = np.array([0.0, 2, 5, 9, 14, 21, 30, 42])  # in mean sojourns, wider as survival falls
_LONG_TAIL = 1e-4  # a sojourn that outlasts the horizon this often would set too coarse a scale before it
_RARE_RECORD = 1e-3  # below this probability of the record, the sojourn's far tail matters
_RARELY_SOUND = 6  # above this cumulative hazard of onset at the start, the onset's far tail matters too
_TAIL_STEP = 4  # of cumulative hazard, between edges in a far tail
_TAIL_MARGIN = 34  # of cumulative hazard past the record's: exp(−34) is rounding error
_MAX_WIDTH_RATIO = 1.5  # of a panel of onset to the sojourn's panel at that lag
_NEGLIGIBLE = 1e-9  # a fault that is this unlikely to reach a test needs no split for it


@dataclass(frozen=True)
class OnsetPanels:
    """Nodes (`ages`) and `weights`, with a row for each panel between `edges`."""

    edges: Floats
    ages: Floats
    weights: Floats


@dataclass(frozen=True)
class OnsetQuadrature:
    problem: Problem
    tolerance: float

    @cached_property
    def _log_sound(self) -> float:
        return self.problem.onset.log_survival_at(self.problem.start)

    @cached_property
    def _sojourn_edges(self) -> Floats:
        sojourn = self.problem.sojourn
        if sojourn is NEVER:
            return np.zeros(1)
        if isinstance(sojourn, Exponential):
            return _EXPONENTIAL_EDGES / sojourn.rate
        if isinstance(sojourn, Fixed | Uniform):
            return np.array([0.0, *sojourn.knots])
        edges: Floats = panel_edges(sojourn, 0.0, math.inf, self.tolerance)
        if sojourn.tail_index == math.inf:
            remaining = np.cumsum((sojourn.survival(edges[:-1]) * np.diff(edges))[::-1])[::-1]
            edges = edges[: 1 + (remaining > 1e-3 * self.tolerance * remaining[0]).sum()]
        if sojourn.survival_at(horizon := self.problem.horizon) > _LONG_TAIL:
            edges = np.union1d(panel_edges(sojourn, 0.0, horizon, self.tolerance), edges[edges > horizon])
        return edges

    @cached_property
    def lag_edges(self) -> Floats:
        """Lags between which the sojourn is smooth. They reach further into its tail if the record is rare."""
        if self.record_probability > _RARE_RECORD or self.problem.sojourn is NEVER:
            return self._sojourn_edges
        return self._far_lag_edges(-math.log(self.record_probability))

    def _far_lag_edges(self, level: float) -> Floats:
        far = self.problem.sojourn.inverse(np.arange(_TAIL_STEP, level + _TAIL_MARGIN, _TAIL_STEP))
        return np.union1d(self._sojourn_edges, far[far < np.inf])

    @cached_property
    def past_edges(self) -> Floats:
        """Ages from 0 to the start between which the onset is smooth and no test was made."""
        problem, start = self.problem, self.problem.start
        if not start:
            return np.zeros(1)
        edges = np.union1d(panel_edges(problem.onset, 0.0, start, self.tolerance), problem.history.times)
        if -self._log_sound > _RARELY_SOUND:  # the caps on the levels keep clear of underflow
            far = problem.onset.inverse(np.arange(_TAIL_STEP, min(-self._log_sound, 500), _TAIL_STEP))
            lags = self._far_lag_edges(min(-self._log_sound, 460))
            edges = np.union1d(edges, np.concatenate((far, start - lags)).clip(0, start))
        return edges

    @cached_property
    def future_edges(self) -> Floats:
        """Ages from the start to the horizon between which the onset is smooth."""
        onset, start = self.problem.onset, self.problem.start
        future = LeftTruncated(onset, start) if start and self._log_sound > -math.inf else onset
        return panel_edges(future, start, self.problem.horizon, self.tolerance)

    @cached_property
    def _hidden(self) -> float:
        problem, start = self.problem, self.problem.start
        if not start:
            return 0.0
        edges = _split(self.past_edges, np.array([start]), self._sojourn_edges, 1.0, problem.sojourn.knots)
        ages, weights = probability_rule(problem.onset, edges)
        missed = weights * problem.history.unseen(edges[1:], problem.miss)[:, None]
        return float((missed * problem.sojourn.survival(start - ages)).sum())

    @cached_property
    def record_probability(self) -> float:
        """The probability that nothing has surfaced or been found by the start. All else is conditional on that."""
        probability = math.exp(self._log_sound) + self._hidden
        if not probability > 1e-200:
            detail = "by this age the fault is sure to have surfaced or been found: check it against the onset's unit"
            raise Refusal("/start", detail)
        return probability

    @property
    def hidden_at_start(self) -> float:
        return self._hidden / self.record_probability

    def sound(self, times: Floats) -> Floats:
        """The probability of no onset by each age from the start on."""
        return self.problem.onset.survival(times) / self.record_probability

    def density(self, times: Floats) -> Floats:
        """The onset's density, per unit time, at each age from the start on."""
        return self.problem.onset.density(np.maximum(times, 1e-14 * self.problem.horizon)) / self.record_probability

    def panels(self, times: Floats, order: int = ORDER, split_by_lag: bool = True) -> OnsetPanels:
        """Panels for ∫ dF, split at each test and, with `split_by_lag`, before it where the sojourn changes fast."""
        problem, knots = self.problem, self.problem.sojourn.knots
        edges = np.unique(np.concatenate((self.past_edges, self.future_edges, times)))
        if problem.sojourn is not NEVER:
            exits = [atom for atom in problem.leaving.atoms if atom < problem.horizon]
            edges = _split(edges, np.array([problem.start, *exits, problem.horizon]), self.lag_edges, 1.0, knots)
            edges = _split(edges, times, self.lag_edges, problem.miss, knots) if split_by_lag else edges
        ages, weights = probability_rule(problem.onset, edges, order)
        if problem.start:
            weights *= problem.history.unseen(edges[1:], problem.miss)[:, None] / self.record_probability
        used = np.flatnonzero(weights.sum(axis=1) > 1e-300)
        kept = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
        return OnsetPanels(edges[kept.start : kept.stop + 1], ages[kept], weights[kept])


def _split(edges: Floats, times: Floats, lags: Floats, miss: float, knots: tuple[float, ...]) -> Floats:
    """`edges`, and each time minus each lag where the panel that holds it is too wide for the sojourn at that lag."""
    if lags.size < 2 or not times.size or edges.size < 2:
        return edges
    widths = np.diff(lags)
    needed = np.minimum(widths, np.append(widths[1:], np.inf))
    if knots:
        needed[np.isin(lags[1:], knots)] = 0.0
    splits = times[:, None] - lags[1:]
    panel = np.searchsorted(edges, splits).clip(1, edges.size - 1)
    wanted = (splits > edges[0]) & (edges[panel] - edges[panel - 1] > _MAX_WIDTH_RATIO * needed)
    if miss < 1:
        wanted &= miss ** (np.arange(times.size)[:, None] - np.searchsorted(times, splits, side="right")) > _NEGLIGIBLE
    chosen = splits[wanted]
    if chosen.size > _MAX_SPLITS:
        chosen = chosen[np.argsort(-np.broadcast_to(widths, splits.shape)[wanted], kind="stable")[:_MAX_SPLITS]]
    return np.union1d(edges, chosen)
