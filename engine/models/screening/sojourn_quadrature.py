"""Quadrature over the sojourn, by lag (the time since onset), for many ages at onset at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Deadline, Floats, Ints, Refusal
from engine.distributions.panels import panel_edges, probability_rule, survival_integral
from engine.models.screening.onset_quadrature import OnsetQuadrature
from engine.models.screening.problem import NEVER, Problem
from engine.numerics.quadrature import rule

_ORDER, _TOLERANCE = 6, 1e-9  # nodes in a panel, and the default error in its probability
_GRACE_SECONDS = 2.0  # past the deadline in which an evaluation that is under way may finish
_TOO_MUCH = "this is too much to work out in the time limit: use fewer knots, components or tests"
_BLOCK, _MIN_BLOCK_ONSETS = 60_000, 8  # panels at a time, which bounds the memory
_DISCOUNT_STEP, _MAX_DISCOUNT = 2.0, 40.0  # in the discount's exponent: per panel, and where nothing is left
_ALL_LEFT = 35  # the cumulative hazard of leaving past which only rounding error is left


@dataclass(frozen=True)
class LagPanels:
    """Panels of lag for many onsets, each within one interval between given times. Arrays run over panels, nodes."""

    problem: Problem
    onsets: Floats  # the age at onset of each panel, as a column
    ends: Floats  # its two ends
    cells: Ints  # its flat index in the table that `by_interval` fills
    shape: tuple[int, int]  # of that table
    tail: Floats  # for each onset, ∫ A·G dt past its last panel

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats, Floats | float]:
        lags, weights = rule(self.ends[:, 0], self.ends[:, 1], _ORDER)
        ages = lags + self.onsets
        return lags, weights, ages, 1.0 if self.problem.leaving is NEVER else self.problem.leaving.survival(ages)

    @cached_property
    def hidden(self) -> tuple[Floats, Floats]:
        """Ages and weights for ∫ A·G dt: the time spent present and hidden."""
        lags, weights, ages, present = self._nodes
        return ages, weights * self.problem.sojourn.survival(lags) * present

    @cached_property
    def surfacing(self) -> tuple[Floats, Floats]:
        """Ages and weights for ∫ A dG: the probability of surfacing while present."""
        if (rate := self.problem.sojourn_rate) is not None:
            return self.hidden[0], self.hidden[1] * rate
        lags, weights = (each[:, 0] for each in probability_rule(self.problem.sojourn, self.ends, _ORDER))
        if self.problem.sojourn.atoms:
            return lags + self.onsets, weights * self.problem.present(lags + self.onsets)
        return self._nodes[2], weights * self._nodes[3]

    def by_interval(self, weights: Floats) -> Floats:
        """Sums of `weights` by onset and interval: before the first time, between each two, and after the last."""
        sums = np.bincount(self.cells, weights @ np.ones(weights.shape[-1]), math.prod(self.shape))
        return sums.astype(float, copy=False).reshape(self.shape)


class SojournQuadrature:
    def __init__(self, problem: Problem, deadline: Deadline, tolerance: float = _TOLERANCE) -> None:
        self.problem, self.deadline, self.onsets = problem, deadline, OnsetQuadrature(problem, tolerance)

    @cached_property
    def age_edges(self) -> Floats:
        """Ages after the start between which the competing risk and the discount are smooth."""
        problem, rate = self.problem, self.problem.discount_rate
        exponent = min(rate * (problem.horizon - problem.start), _MAX_DISCOUNT)
        steps = problem.start + np.arange(_DISCOUNT_STEP, exponent, _DISCOUNT_STEP) / (rate or 1.0)
        if problem.leaving is NEVER:
            return steps
        edges = panel_edges(problem.leaving, problem.start, math.inf, 10 * self.onsets.tolerance)
        if problem.leaving.tail_index == math.inf:
            edges = edges[: 1 + np.count_nonzero(problem.leaving.log_survival(edges) > -_ALL_LEFT)]
        return np.union1d(steps, edges[1:])

    def blocks(self, onsets: int, times: int) -> Iterator[slice]:
        """Slices of the onsets whose panels fit in memory. Refuses once the time is up."""
        size = max(_BLOCK // (times + self.age_edges.size + self._lag_edges.size), _MIN_BLOCK_ONSETS)
        for first in range(0, onsets, size):
            if self.deadline.extended(_GRACE_SECONDS).expired:
                raise Refusal("/sojourn", _TOO_MUCH)
            yield slice(first, first + size)

    @cached_property
    def _lag_edges(self) -> Floats:
        """The sojourn's edges, up to where everyone has left or, if nobody leaves, where all onsets are alike."""
        problem, lags = self.problem, self.onsets.lag_edges
        if problem.leaving is not NEVER and problem.leaving.tail_index < math.inf:
            return lags
        return lags[: np.searchsorted(lags, max(problem.horizon, self.age_edges[-1:].sum())) + 1]

    @cached_property
    def _common_tail(self) -> float:
        problem = self.problem
        is_truncated = problem.leaving is NEVER and self._lag_edges.size < self.onsets.lag_edges.size
        return survival_integral(problem.sojourn, self._lag_edges[-1]).total if is_truncated else 0.0

    def panels(self, onsets: Floats, times: Floats, with_tail: bool, from_first_time: bool = False) -> LagPanels:
        """Panels from the first of `times`, or else from the later of onset and start, up to the last of `times` or,
        `with_tail`, for ever. The times are shared, or each onset has a row of its own."""
        problem, lags, ages, max_lag = self.problem, self._lag_edges, self.age_edges, self.onsets.lag_edges[-1]
        column, earliest = onsets[:, None], onsets.min()
        if not with_tail:
            lags, ages = lags[lags < times.max() - earliest], ages[ages < times.max()]
        if problem.sojourn.tail_index == math.inf:
            ages = ages[ages < onsets.max() + max_lag]
        parts = (np.broadcast_to(lags, (onsets.size, lags.size)), ages[ages > earliest] - column, times - column)
        min_lag = np.maximum((times[..., :1] if from_first_time else problem.start) - column, 0.0)
        edges = np.maximum(np.concatenate(parts, axis=1), min_lag)
        if not with_tail:
            edges = np.minimum(edges, np.maximum(times[..., -1:] - column, 0.0))
        if problem.sojourn.tail_index == math.inf:
            edges = np.minimum(edges, max_lag)
        order = np.argsort(edges, axis=1, kind="stable")
        interval = np.cumsum(order[:, :-1] >= edges.shape[1] - times.shape[-1], axis=1)
        edges.sort(axis=1)
        row, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
        ends = np.column_stack((edges[row, panel], edges[row, panel + 1]))
        shape = onsets.size, times.shape[-1] + 1
        tail = self._tail(onsets, edges[:, -1]) if with_tail else np.zeros(onsets.size)
        return LagPanels(problem, column[row], ends, interval[row, panel] + shape[1] * row, shape, tail)

    def _tail(self, onsets: Floats, last: Floats) -> Floats:
        """∫ A·G dt past each onset's `last` lag, by the power law of the tails; 0 where it diverges."""
        problem = self.problem
        excess = problem.sojourn.tail_index + problem.competing_risk.tail_index - 1
        if excess <= 0:
            return np.zeros(onsets.size)
        if self._common_tail or excess == math.inf:
            return np.full(onsets.size, self._common_tail)
        return last * problem.sojourn.survival(last) * problem.present(last + onsets) / excess
