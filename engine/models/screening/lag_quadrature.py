"""Quadrature over the time that a fault spends hidden, for many ages at onset at once."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.distributions import Exponential
from engine.distributions.panels import measure, resolve, survival_integral
from engine.models.screening.onset_quadrature import Onsets
from engine.models.screening.problem import NEVER, Problem
from engine.numerics.quadrature import rule

_ORDER = 6
_GRACE = 2.0  # seconds past the deadline in which a price that is under way may finish
_TOO_MUCH = "this is too much to work out in the time limit: use fewer knots, components or tests"
_BLOCK = 60_000  # panels at a time, which bounds the memory


@dataclass(frozen=True)
class Course:
    """Panels of lag for many onsets, none straddling a mark. Arrays run over panels, then nodes."""

    problem: Problem
    onsets: Floats  # the age at onset that each panel belongs to, as a column
    ends: Floats  # its two ends
    stretch: Ints  # its flat place in the table that `by_stretch` fills
    table: tuple[int, int]
    beyond: Floats  # for each onset, ∫ A·G dt past its last panel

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
        """Ages and weights for ∫ A dG: the chance of surfacing while present."""
        sojourn = self.problem.sojourn
        if isinstance(sojourn, Exponential) or sojourn is NEVER:
            return self.hidden[0], self.hidden[1] * (sojourn.rate if isinstance(sojourn, Exponential) else 0.0)
        lags, weights = (each[:, 0] for each in measure(sojourn, self.ends, _ORDER))
        if sojourn.atoms:
            return lags + self.onsets, weights * self.problem.present(lags + self.onsets)
        return self._nodes[2], weights * self._nodes[3]

    def by_stretch(self, weights: Floats) -> Floats:
        """Sums for each onset: before the first mark, between each two, and after the last."""
        sums = np.bincount(self.stretch, weights @ np.ones(weights.shape[-1]), math.prod(self.table))
        return sums.astype(float, copy=False).reshape(self.table)


@dataclass(frozen=True)
class Lags:
    onsets: Onsets
    deadline: Deadline = Deadline()  # noqa: RUF009 (frozen)

    @cached_property
    def ages(self) -> Floats:
        """Edges that resolve the competing risk and the discount."""
        problem = self.onsets.problem
        span = problem.horizon - problem.start
        steps = np.arange(2.0, min(problem.discount_rate * span, 40.0), 2.0) / (problem.discount_rate or 1.0)
        if problem.leaving is NEVER:
            return problem.start + steps
        edges = resolve(problem.leaving, problem.start, math.inf, 10 * self.onsets.tolerance)
        if problem.leaving.tail_index == math.inf:
            edges = edges[: 1 + np.count_nonzero(problem.leaving.log_survival(edges) > -35)]
        return np.union1d(problem.start + steps, edges[1:])

    def blocks(self, onsets: int, marks: int) -> Iterator[slice]:
        size = max(_BLOCK // (marks + self.ages.size + self._followed.size), 8)
        for first in range(0, onsets, size):
            if time.monotonic() > self.deadline.expires_at + _GRACE:
                raise Refusal("/sojourn", _TOO_MUCH)
            yield slice(first, first + size)

    @cached_property
    def _followed(self) -> Floats:
        """The sojourn's edges, up to where everyone has left or, if nobody leaves, where all onsets are alike."""
        problem, lags = self.onsets.problem, self.onsets.lags
        if problem.leaving is not NEVER and problem.leaving.tail_index < math.inf:
            return lags
        return lags[: np.searchsorted(lags, max(problem.horizon, self.ages[-1:].sum())) + 1]

    @cached_property
    def _unfollowed(self) -> float:
        problem = self.onsets.problem
        is_cut = problem.leaving is NEVER and self._followed.size < self.onsets.lags.size
        return survival_integral(problem.sojourn, self._followed[-1]).total if is_cut else 0.0

    def course(self, onsets: Floats, marks: Floats, endless: bool, from_first_mark: bool = False) -> Course:
        """To the last mark or for ever; from the first mark, or else from the later of the onset and the start.

        The marks are shared, or each onset has a row of its own.
        """
        problem, lags, ages = self.onsets.problem, self._followed, self.ages
        born, youngest = onsets[:, None], onsets.min()
        if not endless:
            lags, ages = lags[lags < marks.max() - youngest], ages[ages < marks.max()]
        if problem.sojourn.tail_index == math.inf:
            ages = ages[ages < onsets.max() + self.onsets.lags[-1]]
        parts = (np.broadcast_to(lags, (onsets.size, lags.size)), ages[ages > youngest] - born, marks - born)
        opening = np.maximum((marks[..., :1] if from_first_mark else problem.start) - born, 0.0)
        edges = np.maximum(np.concatenate(parts, axis=1), opening)
        if not endless:
            edges = np.minimum(edges, np.maximum(marks[..., -1:] - born, 0.0))
        if problem.sojourn.tail_index == math.inf:
            edges = np.minimum(edges, self.onsets.lags[-1])
        order = np.argsort(edges, axis=1, kind="stable")
        passed = np.cumsum(order[:, :-1] >= edges.shape[1] - marks.shape[-1], axis=1)
        edges.sort(axis=1)
        row, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
        ends = np.column_stack((edges[row, column], edges[row, column + 1]))
        table = onsets.size, marks.shape[-1] + 1
        stretch = passed[row, column] + table[1] * row
        return Course(problem, born[row], ends, stretch, table, self._beyond(onsets, edges[:, -1], endless))

    def _beyond(self, onsets: Floats, last: Floats, endless: bool) -> Floats:
        problem = self.onsets.problem
        excess = problem.sojourn.tail_index + problem.competing_risk.tail_index - 1
        if not endless or excess <= 0:
            return np.zeros(onsets.size)
        if self._unfollowed or excess == math.inf:
            return np.full(onsets.size, self._unfollowed)
        return last * problem.sojourn.survival(last) * problem.present(last + onsets) / excess
