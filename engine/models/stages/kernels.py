"""The sojourns of the hidden stages as piecewise polynomials, fitted once for any number of policies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.distributions.panels import survival_integral
from engine.models.stages.convolution import Kernel
from engine.models.stages.folding import Fold
from engine.models.stages.problem import Branch, Problem, Stage
from engine.numerics.piecewise_polynomial import ChebyshevFitter, Piecewise, geometric_edges, just_before

SPAN_MARGIN = 1.01  # curves are fitted a little past the last time at which they are read
_TAIL_MARGIN = 100  # a kernel is followed until what is left is this far below the tolerance


@dataclass(frozen=True)
class Kernels:
    """Valid for ages up to `span`. With a `fold`, the schedule repeats for ever."""

    problem: Problem
    span: float
    fitter: ChebyshevFitter
    fold: Fold | None = None

    def folded_survivals(self, index: int) -> tuple[tuple[Kernel, ...], float]:
        """A stage's survivals by branch, folded if no test can end the stay, and the mean number of periods removed."""
        stage, fold = self.problem.stages[index], self.fold
        if fold is None or stage.positive_probability > 0:
            return self.survivals[index], 0.0
        rest = Fold(fold.first + fold.gap, fold.gap)
        removed = sum(b.probability * rest.periods_begun(b, b.area, ties_count=True) for b in stage.branches)
        return tuple(self._folded(branch, fold) for branch in stage.branches), removed

    def _folded(self, branch: Branch, fold: Fold) -> Kernel:
        cdf = fold.cdf(branch, self.span, self.fitter)
        atoms = np.unique(fold(np.array(branch.sojourn.atoms)))
        knots = np.append(atoms, (fold.first, fold.first + fold.gap))
        survival = Piecewise.interpolate(cdf.edges, 1 - cdf.values_on(cdf.edges))
        return Kernel(survival, knots, atoms, 1.0, min(branch.mean, fold.first + fold.gap))

    @cached_property
    def survivals(self) -> Mapping[int, tuple[Kernel, ...]]:
        """The survival functions of the sojourns, by stage and branch."""
        return {
            index: tuple(self._fit(branch.sojourn.survival, [branch]) for branch in stage.branches)
            for index, stage in self.problem.hidden.items()
        }

    @cached_property
    def lead_times(self) -> Mapping[int, Kernel]:
        """E[time left until failure; still in the stage] by age, for the stages in which that is finite."""
        hidden, left = self.problem.hidden, self.problem.time_left
        return {index: self._lead_time(stage) for index, stage in hidden.items() if left[index] < math.inf}

    def _lead_time(self, stage: Stage) -> Kernel:
        def time_left(age: Floats) -> Floats:
            total = np.zeros(age.shape)
            for branch in stage.branches:
                afterwards = branch.sojourn.survival(age) * self.problem.time_left[branch.to]
                total += branch.probability * (branch.area.onward_from(age) + afterwards)
            return total

        return self._fit(time_left, stage.branches)

    def _fit(self, function: Callable[[Floats], Floats], branches: Sequence[Branch]) -> Kernel:
        tail = self.fitter.tolerance / _TAIL_MARGIN
        max_age = min(self.span, max(branch.truncation_age(tail) for branch in branches))
        knots = np.unique([knot for branch in branches for knot in branch.sojourn.knots if knot < max_age])
        atoms = np.unique([atom for branch in branches for atom in branch.sojourn.atoms if atom < max_age])
        scale = float(function(np.zeros(1))[0])
        width = max(survival_integral(branch.sojourn, 0.0, max_age).total for branch in branches)
        edges = np.union1d(knots, geometric_edges(min(branch.median for branch in branches), max_age))
        curve = self.fitter.fit(lambda age, before: function(just_before(age, before)), edges, scale, width)
        return Kernel(curve, knots, atoms, scale, width)
