"""What the search needs of a screening problem, whichever way its integrals are computed.

Let χ(u, t) be what a test at t adds, on average, for a fault that began at u and that no earlier test has found: the
cost of the test, and with probability p the cost of a detection less all that the fault would still have cost. The
objective is that of no screening, plus the tests of sound subjects, plus χ summed over tests and averaged over onsets.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.models.screening.problem import NEVER, Goal, Problem
from engine.models.screening.sojourn_quadrature import SojournQuadrature
from engine.search import Objective
from engine.search.grids import GridDensity

_JUST_BEFORE = 1 - 1e-10  # a test at the very age of leaving is too late
_TYPICAL_LAGS = np.array([0.3, 1.5])  # cumulative hazards of the sojourn at which a test is most useful


@dataclass(frozen=True)
class ObjectiveWeights:
    """Each objective, and each metric, as a weighted sum of the same few expectations."""

    inspection: float = 0.0
    sound_inspection: float = 0.0  # with its false alarms
    detected: float = 0.0
    surfaced: float = 0.0
    delay: float = 0.0
    discount_rate: float = 0.0
    per_delay: bool = False  # `detected` and `surfaced` apply per unit of time that the fault was hidden
    lead_time: bool = False  # only the delay and the surfacing that are avoided count, and they count past the horizon

    @classmethod
    def of(cls, problem: Problem, goal: Goal) -> "ObjectiveWeights":
        """The weights for `goal`, signed so that lower is better."""
        costs = problem.costs
        sound = costs.inspection + (1 - problem.specificity) * costs.false_alarm
        return {
            "delay": cls(delay=1.0),
            "resolved_delay": cls(detected=1.0, surfaced=1.0, per_delay=True),
            "detection": cls(detected=-1.0),
            "lead_time": cls(delay=1.0, lead_time=True),
            "cost": cls(costs.inspection, sound, costs.detected, costs.surfaced, costs.delay, problem.discount_rate),
        }[goal]

    @classmethod
    def of_metric(cls, problem: Problem, metric: str) -> "ObjectiveWeights":
        """The weights whose objective is this field of the metrics."""
        return {
            "detection_probability": cls(detected=1.0),
            "surfaced_probability": cls(surfaced=1.0),
            "expected_delay": cls.of(problem, "delay"),
            "expected_resolved_delay": cls.of(problem, "resolved_delay"),
            "expected_lead_time": cls(delay=-1.0, lead_time=True),
            "overdiagnosis_probability": cls()
            if problem.leaving is NEVER
            else cls(detected=1, surfaced=1, lead_time=True),
            "expected_inspections": cls(1.0, 1.0),
            "expected_false_alarms": cls(sound_inspection=1 - problem.specificity),
            "expected_cost": cls.of(problem, "cost"),
        }[metric]


class ScreeningObjective(Objective):
    has_hessian = True

    def __init__(self, weights: ObjectiveWeights, lags: SojournQuadrature) -> None:
        self.objective_weights, self.lags, self.onsets = weights, lags, lags.onsets
        self.problem = problem = lags.problem
        onset, sojourn, leaving = problem.onset, problem.sojourn, problem.leaving
        self.multimodal = not (
            onset.is_smooth_unimodal and (sojourn is NEVER or sojourn.is_smooth_unimodal) and not leaving.atoms
        )
        self.multimodal |= weights.per_delay or bool(problem.history.times)
        self.left_discontinuities = np.array(onset.atoms)
        self.right_discontinuities = np.array(leaving.atoms) * _JUST_BEFORE
        surfacings = [atom + knot for atom in onset.atoms for knot in sojourn.knots]
        kinks = np.unique(np.concatenate((onset.knots, leaving.knots, surfacings, self.right_discontinuities)))
        self.kinks = kinks[(kinks > problem.start) & (kinks <= problem.horizon)]

    @cached_property
    def _grid_density(self) -> GridDensity:
        problem = self.problem
        lags = problem.sojourn.inverse(_TYPICAL_LAGS).clip(max=problem.horizon).tolist()
        edges = np.union1d(self.onsets.past_edges, self.onsets.future_edges)
        return GridDensity.of(problem.onset, edges, problem.start, problem.horizon, lags)

    def grid(self, size: int) -> Floats:
        grid, jumps = self._grid_density.grid(size), self.right_discontinuities
        return np.union1d(grid, jumps[(jumps > grid[0]) & (jumps < grid[-1])]) if jumps.size else grid

    def discount(self, times: Floats) -> Floats | float:
        """The discount factor at each age, or 1 if this objective is not discounted."""
        return self.problem.discount(times) if self.objective_weights.discount_rate else 1.0

    def presence(self, times: Floats) -> Floats:
        """The probability of being present at each age, times the discount factor."""
        return self.problem.present(times) * self.discount(times)

    def decay_rate(self, times: Floats) -> Floats:
        """The relative rate per unit time at which `presence` falls, at each age."""
        if self.problem.leaving is NEVER:
            return np.full(times.shape, self.objective_weights.discount_rate)
        hazards = self.problem.leaving.hazard(np.maximum(times, 1e-14 * self.problem.horizon))
        return np.where(hazards < np.inf, hazards, 0.0) + self.objective_weights.discount_rate

    def sound_cost(self, times: Floats) -> Floats | float:
        """What each test adds to the objective by testing sound subjects."""
        cost = self.objective_weights.sound_inspection
        return cost and cost * self.presence(times) * self.onsets.sound(times)

    def sound_gradient(self, times: Floats, density: Floats) -> Floats | float:
        """The derivative of `sound_cost` in each time, given the onset's density there."""
        cost = self.objective_weights.sound_inspection
        return cost and -cost * self.presence(times) * (density + self.decay_rate(times) * self.onsets.sound(times))
