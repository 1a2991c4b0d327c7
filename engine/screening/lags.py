"""Quadrature over the time that a fault spends hidden, for many ages at onset at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.distributions import Exponential
from engine.quadrature import measure, resolve, rule
from engine.screening.onsets import Onsets
from engine.screening.problem import NEVER, Problem

_ORDER = 6
_BLOCK = 60_000  # panels at a time, which bounds the memory


@dataclass(frozen=True)
class Course:
    """Panels of age for each onset, none straddling a mark. Arrays run over onsets, panels and nodes."""

    problem: Problem
    onsets: Floats
    edges: Floats  # as lags
    stretch: Ints  # for each panel, the flat number of its onset and of the stretch between marks that holds it
    stretches: int

    @cached_property
    def hidden(self) -> tuple[Floats, Floats]:
        """Ages and weights for ∫ A·G dt: the time spent present and hidden."""
        lags, weights = rule(self.edges[:, :-1], self.edges[:, 1:], _ORDER)
        return self._while_present(lags, weights * self.problem.sojourn.survival(lags))

    @cached_property
    def surfacing(self) -> tuple[Floats, Floats]:
        """Ages and weights for ∫ A dG: the chance of surfacing while present."""
        sojourn = self.problem.sojourn
        if isinstance(sojourn, Exponential) or sojourn is NEVER:
            return self.hidden[0], self.hidden[1] * (sojourn.rate if isinstance(sojourn, Exponential) else 0.0)
        return self._while_present(*measure(sojourn, self.edges, _ORDER))

    def _while_present(self, lags: Floats, weights: Floats) -> tuple[Floats, Floats]:
        ages = lags + self.onsets[:, None, None]
        return ages, weights if self.problem.leaving is NEVER else weights * self.problem.leaving.survival(ages)

    def by_stretch(self, weights: Floats) -> Floats:
        """Sums for each onset: before the first mark, between each two, and after the last."""
        panels = weights @ np.ones(weights.shape[-1])
        sums = np.bincount(self.stretch.ravel(), panels.ravel(), self.onsets.size * self.stretches)
        return sums.astype(float, copy=False).reshape(-1, self.stretches)


@dataclass(frozen=True)
class Lags:
    onsets: Onsets

    @cached_property
    def ages(self) -> Floats:
        """Edges that resolve the competing risk and the discount."""
        problem = self.onsets.problem
        span = problem.horizon - problem.start
        steps = np.arange(2.0, min(problem.discount_rate * span, 40.0), 2.0) / (problem.discount_rate or 1.0)
        if problem.leaving is NEVER:
            return problem.start + steps
        edges = resolve(problem.leaving, problem.start, math.inf, 1e-8)
        if problem.leaving.tail_index == math.inf:
            edges = edges[: 1 + np.count_nonzero(problem.leaving.log_survival(edges) > -35)]
        return np.union1d(problem.start + steps, edges[1:])

    def blocks(self, onsets: int, marks: int) -> Iterator[slice]:
        size = max(_BLOCK // (marks + self.ages.size + self.onsets.lags.size), 8)
        return (slice(first, first + size) for first in range(0, onsets, size))

    def course(self, onsets: Floats, marks: Floats, endless: bool) -> Course:
        """From the onset or the start, whichever is later, to the last mark or for ever."""
        problem, lags, ages = self.onsets.problem, self.onsets.lags, self.ages
        born = onsets[:, None]
        if not endless:
            lags, ages = lags[lags < marks[-1] - onsets.min()], ages[ages < marks[-1]]
        parts = (np.broadcast_to(lags, (onsets.size, lags.size)), ages[ages > onsets.min()] - born, marks - born)
        edges = np.maximum(np.concatenate(parts, axis=1), np.maximum(problem.start - born, 0.0))
        if not endless:
            edges = np.minimum(edges, np.maximum(marks[-1] - born, 0.0))
        order = np.argsort(edges, axis=1, kind="stable")
        passed = np.cumsum(order[:, :-1] >= edges.shape[1] - marks.size, axis=1)
        stretch = passed + (marks.size + 1) * np.arange(onsets.size)[:, None]
        return Course(problem, onsets, np.sort(edges, axis=1), stretch, marks.size + 1)

    def beyond(self, course: Course) -> Floats:
        """∫ A·G dt past the last panel of an endless course, which counts only where the tail is a power."""
        problem, last = course.problem, course.edges[:, -1]
        excess = problem.sojourn.tail_index + problem.competing_risk.tail_index - 1
        return last * problem.sojourn.survival(last) * problem.present(last + course.onsets) / excess
