"""Quadrature over the age at onset, given what is known at the start."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.distributions import After, Distribution, Exponential, Fixed, Uniform
from engine.distributions.panels import measure, resolve
from engine.models.screening.problem import NEVER, Problem

_MIN_LIKELY = 1e-200
_MAX_CUTS = 4_000


@dataclass(frozen=True)
class Nodes:
    """`ages` and `weights` have a row for each panel between `edges`."""

    edges: Floats
    ages: Floats
    weights: Floats


@dataclass(frozen=True)
class Onsets:
    problem: Problem
    tolerance: float = 1e-9

    @cached_property
    def _log_sound(self) -> float:
        return self.problem.onset.log_survival_at(self.problem.start)

    @cached_property
    def future(self) -> Distribution:
        """The onset of someone sound at the start."""
        problem = self.problem
        return (
            problem.onset if not problem.start or self._log_sound == -math.inf else After(problem.onset, problem.start)
        )

    @cached_property
    def _longest_lag(self) -> Floats:
        """Edges that resolve the sojourn to its end."""
        sojourn = self.problem.sojourn
        if sojourn is NEVER:
            return np.zeros(1)
        if isinstance(sojourn, Exponential):
            return np.array([0, 2, 5, 9, 14, 21, 30, 42], dtype=np.float64) / sojourn.rate
        if isinstance(sojourn, Fixed | Uniform):
            return np.array([0.0, *sojourn.knots])
        edges: Floats = resolve(sojourn, 0.0, math.inf, self.tolerance)
        if sojourn.tail_index == math.inf:
            onward = np.cumsum((sojourn.survival(edges[:-1]) * np.diff(edges))[::-1])[::-1]
            edges = edges[: 1 + (onward > 1e-3 * self.tolerance * onward[0]).sum()]
        if sojourn.survival_at(horizon := self.problem.horizon) > 1e-4:  # a long tail would set too coarse a scale
            edges = np.union1d(resolve(sojourn, 0.0, horizon, self.tolerance), edges[edges > horizon])
        return edges

    @cached_property
    def lags(self) -> Floats:
        """Edges that resolve the sojourn, further into its tail if the subject is a rare survivor."""
        if self.chance > 1e-3 or self.problem.sojourn is NEVER:
            return self._longest_lag
        return self._deep_lags(-math.log(self.chance))

    def _deep_lags(self, level: float) -> Floats:
        deep = self.problem.sojourn.inverse(np.arange(4, level + 34, 4))
        return np.union1d(self._longest_lag, deep[deep < np.inf])

    @cached_property
    def past_edges(self) -> Floats:
        problem, start = self.problem, self.problem.start
        if not start:
            return np.zeros(1)
        edges = np.union1d(resolve(problem.onset, 0.0, start, self.tolerance), problem.history.times)
        if self._log_sound < -6:  # few are still sound, so the tails of both distributions matter
            deep = problem.onset.inverse(np.arange(4, min(-self._log_sound, 500), 4))
            lags = self._deep_lags(min(-self._log_sound, 460))
            edges = np.union1d(edges, np.concatenate((deep, start - lags)).clip(0, start))
        return edges

    @cached_property
    def future_edges(self) -> Floats:
        return resolve(self.future, self.problem.start, self.problem.horizon, self.tolerance)

    @cached_property
    def _hidden(self) -> float:
        problem, start = self.problem, self.problem.start
        if not start:
            return 0.0
        edges = _cut(self.past_edges, np.array([start]), self._longest_lag, 1.0, problem.sojourn.knots)
        ages, weights = measure(problem.onset, edges)
        hidden = (
            weights * problem.history.unseen(edges[1:], problem.miss)[:, None] * problem.sojourn.survival(start - ages)
        )
        return float(hidden.sum())

    @cached_property
    def chance(self) -> float:
        """That nothing has surfaced or been found by the start."""
        chance = math.exp(self._log_sound) + self._hidden
        if not chance > _MIN_LIKELY:
            detail = "by this age the fault is sure to have surfaced or been found: check it against the onset's unit"
            raise Refusal("/start", detail)
        return chance

    @property
    def hidden_at_start(self) -> float:
        return self._hidden / self.chance

    def sound(self, times: Floats) -> Floats:
        return np.exp(self.problem.onset.log_survival(times)) / self.chance

    def density(self, times: Floats) -> Floats:
        """At or after the start."""
        return self.problem.onset.density(np.maximum(times, 1e-14 * self.problem.horizon)) / self.chance

    def nodes(self, times: Floats, lag_behind: Floats | None = None, order: int = 8) -> Nodes:
        """Split at each of `times`, and behind each (or each of `lag_behind`) wherever the sojourn changes quickly."""
        problem = self.problem
        edges = np.unique(np.concatenate((self.past_edges, self.future_edges, times)))
        if problem.sojourn is not NEVER:
            exits = [knot for knot in problem.leaving.atoms if knot < problem.horizon]
            tests = times if lag_behind is None else lag_behind
            edges = _cut(
                edges, np.array([problem.start, *exits, problem.horizon]), self.lags, 1.0, problem.sojourn.knots
            )
            edges = _cut(edges, tests, self.lags, problem.miss, problem.sojourn.knots)
        ages, weights = measure(problem.onset, edges, order)
        if problem.start:
            weights *= problem.history.unseen(edges[1:], problem.miss)[:, None] / self.chance
        held = np.flatnonzero(weights.sum(axis=1) > 1e-300)
        kept = slice(held[0], held[-1] + 1) if held.size else slice(0, 1)
        return Nodes(edges[kept.start : kept.stop + 1], ages[kept], weights[kept])


def _cut(edges: Floats, marks: Floats, lags: Floats, miss: float, knots: tuple[float, ...]) -> Floats:
    """Adds each mark less each lag, where the panel that holds it is too wide for the sojourn at that lag."""
    if lags.size < 2 or not marks.size or edges.size < 2:
        return edges
    widths = np.diff(lags)
    fineness = np.minimum(widths, np.append(widths[1:], np.inf))
    if knots:
        fineness[np.isin(lags[1:], knots)] = 0.0
    cuts = marks[:, None] - lags[1:]
    panel = np.searchsorted(edges, cuts).clip(1, edges.size - 1)
    wanted = (cuts > edges[0]) & (edges[panel] - edges[panel - 1] > 1.5 * fineness)
    if miss < 1:  # a test hardly matters to an onset that many earlier tests have met
        wanted &= miss ** (np.arange(marks.size)[:, None] - np.searchsorted(marks, cuts, side="right")) > 1e-9
    chosen = cuts[wanted]
    if chosen.size > _MAX_CUTS:
        chosen = chosen[np.argsort(-np.broadcast_to(widths, cuts.shape)[wanted], kind="stable")[:_MAX_CUTS]]
    return np.union1d(edges, chosen)
