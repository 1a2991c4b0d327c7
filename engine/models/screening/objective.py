"""What the search needs of a screening problem, however its integrals are done.

Write χ(u, t) for what a test at t adds, on average, for a fault begun at u that no earlier test has found: the test
itself, and with chance p the price of a detection less all that the fault would still have cost. The objective is
that of no screening, plus the tests of sound subjects, plus χ summed over tests and averaged over onsets.
"""

from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.models.screening.lag_quadrature import Lags
from engine.models.screening.objective_weights import ObjectiveWeights
from engine.models.screening.problem import NEVER
from engine.search.grids import GridDensity
from engine.search.objective import Objective

_JUST_BEFORE = 1 - 1e-10


class ScreeningObjective(Objective):
    has_hessian = True

    def __init__(self, objective_weights: ObjectiveWeights, lags: Lags) -> None:
        self.objective_weights, self.lags, self.onsets, self.problem = (
            objective_weights,
            lags,
            lags.onsets,
            objective_weights.problem,
        )
        onset, sojourn, leaving = self.problem.onset, self.problem.sojourn, self.problem.leaving
        start, horizon = self.problem.start, self.problem.horizon
        self.multimodal = not (onset.is_plain and (sojourn is NEVER or sojourn.is_plain) and not leaving.atoms)
        self.multimodal |= objective_weights.by_age or bool(self.problem.history.times)
        late = [atom + knot for atom in onset.atoms for knot in sojourn.knots]
        self.left_discontinuities, self.right_discontinuities = (
            np.array(onset.atoms),
            np.array(leaving.atoms) * _JUST_BEFORE,
        )
        kinks = np.unique(np.concatenate((onset.knots, leaving.knots, late, self.right_discontinuities)))
        self.kinks = kinks[(kinks > start) & (kinks <= horizon)]

    @cached_property
    def _spread(self) -> GridDensity:
        problem = self.problem
        lags = problem.sojourn.inverse(np.array([0.3, 1.5])).clip(max=problem.horizon).tolist()
        edges = np.union1d(self.onsets.past_edges, self.onsets.future_edges)
        return GridDensity.of(problem.onset, edges, problem.start, problem.horizon, lags)

    def grid(self, size: int) -> Floats:
        grid = self._spread.grid(size)
        return (
            np.union1d(
                grid,
                self.right_discontinuities[
                    (self.right_discontinuities > grid[0]) & (self.right_discontinuities < grid[-1])
                ],
            )
            if self.right_discontinuities.size
            else grid
        )

    def sound_tests(self, times: Floats) -> Floats | float:
        objective_weights = self.objective_weights
        return objective_weights.sound_inspection and objective_weights.sound_inspection * objective_weights.weight(
            times
        ) * self.onsets.sound(times)

    def sound_slopes(self, times: Floats, density: Floats) -> Floats | float:
        objective_weights = self.objective_weights
        if not objective_weights.sound_inspection:
            return 0.0
        return (
            -objective_weights.sound_inspection
            * objective_weights.weight(times)
            * (density + objective_weights.fading(times) * self.onsets.sound(times))
        )
