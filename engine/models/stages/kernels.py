"""The sojourns of the hidden stages as piecewise polynomials, fitted once for any number of policies."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.distributions.panels import survival_integral
from engine.models.stages.convolution import Kernel
from engine.models.stages.folding import Fold
from engine.models.stages.problem import Branch, Problem, Stage
from engine.numerics.piecewise_polynomial import Curve, Precision, just_before, ladder


@dataclass(frozen=True)
class Kernels:
    """Good for ages up to `span`. With a `fold`, the schedule repeats for ever."""

    problem: Problem
    span: float
    precision: Precision
    fold: Fold | None = None

    def stays(self, index: int) -> tuple[tuple[Kernel, ...], float]:
        """A stage's survivals, folded if no test can end the stay, and the mean number of periods that removes."""
        stage, fold = self.problem.stages[index], self.fold
        if fold is None or stage.positive_probability > 0:
            return self.survivals[index], 0.0
        rest = Fold(fold.first + fold.gap, fold.gap)
        removed = sum(way.probability * rest.starts_reached(way, way.area, ties_count=True) for way in stage.branches)
        return tuple(self._folded(branch, fold) for branch in stage.branches), removed

    def _folded(self, branch: Branch, fold: Fold) -> Kernel:
        cdf = fold.cdf(branch, self.span, self.precision)
        atoms = np.unique(fold(np.array(branch.sojourn.atoms)))
        knots = np.append(atoms, (fold.first, fold.first + fold.gap))
        survival = Curve.through(cdf.edges, 1 - cdf.values_on(cdf.edges))
        return Kernel(survival, knots, atoms, 1.0, min(branch.mean, fold.first + fold.gap))

    @cached_property
    def survivals(self) -> Mapping[int, tuple[Kernel, ...]]:
        """By stage and branch."""
        return {
            index: tuple(self._fit(branch.sojourn.survival, [branch]) for branch in stage.branches)
            for index, stage in self.problem.hidden.items()
        }

    @cached_property
    def leads(self) -> Mapping[int, Kernel]:
        """E[time left until failure; still in the stage] by age, for the stages in which that is finite."""
        hidden, left = self.problem.hidden, self.problem.time_left
        return {index: self._lead(stage) for index, stage in hidden.items() if left[index] < math.inf}

    def _lead(self, stage: Stage) -> Kernel:
        def time_left(age: Floats) -> Floats:
            total = np.zeros(age.shape)
            for branch in stage.branches:
                afterwards = branch.sojourn.survival(age) * self.problem.time_left[branch.to]
                total += branch.probability * (branch.area.onward_from(age) + afterwards)
            return total

        return self._fit(time_left, stage.branches)

    def _fit(self, function: Callable[[Floats], Floats], branches: Sequence[Branch]) -> Kernel:
        reach = min(self.span, max(branch.spent_by(self.precision.tolerance / 100) for branch in branches))
        knots = np.unique([knot for branch in branches for knot in branch.sojourn.knots if knot < reach])
        atoms = np.unique([atom for branch in branches for atom in branch.sojourn.atoms if atom < reach])
        size = float(function(np.zeros(1))[0])
        breadth = max(survival_integral(branch.sojourn, 0.0, reach).total for branch in branches)
        edges = np.union1d(knots, ladder(min(branch.median for branch in branches), reach))
        curve = self.precision.curve(lambda age, before: function(just_before(age, before)), edges, size, breadth)
        return Kernel(curve, knots, atoms, size, breadth)
