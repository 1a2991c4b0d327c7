"""What the search over ordered times is told about the model."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.distributions import Distribution, Fixed, Mixture
from engine.distributions.softening import BLUR, softened
from engine.models.stages.backward import Weights, gradient
from engine.models.stages.evaluate import Totals, shortest_time, watches_of
from engine.models.stages.forward import sweep
from engine.models.stages.kernels import Kernels
from engine.models.stages.one_stage import OneStage
from engine.models.stages.pair_costs import Sketch
from engine.models.stages.problem import Policy, Problem
from engine.models.stages.sound_stage import onsets_until, sound_inspections
from engine.numerics.piecewise_polynomial import Precision
from engine.search.grids import weighted_grid
from engine.search.objective import Derivatives, Objective, PairCosts

Goal = Literal["detection", "lead_time", "cost"]

_TOLERANCE = 1e-5  # of the fits, whose errors mostly cancel in an expectation
_MAX_ATOMS = 200
_FEW = 8
_OPEN_COUNT_GRID = 400
_MAX_CREASES = 12


def score(totals: Totals, goal: Goal) -> float:
    """Lower is better."""
    return totals.cost if goal == "cost" else -totals.detection if goal == "detection" else -totals.lead_time


class StagesObjective(Objective):
    """For schedules from 0 to `last`, of `count` tests if that is known."""

    expensive = True
    _latest: tuple[Floats, Totals] | None = None

    def __init__(self, problem: Problem, goal: Goal, last: float, count: int | None, deadline: Deadline) -> None:
        self.atoms, bends = _fixed_times(problem, last)
        self.gap_kinks = _fixed_spans(problem)
        if self.gap_kinks.size and not self.atoms.size:  # blurring would blunt the cliffs that atoms make
            problem, self.gap_kinks = _blurred(problem), self.gap_kinks * (1 - BLUR / 2)
        self.problem, self.goal, self.last = problem, goal, last
        self.table_size = _OPEN_COUNT_GRID if count is None else self.table_size
        self.noise = 2e-7 if count is None else 1e-8  # an open count is not worth growing for less
        self.weights = _weights(problem, goal)
        self.end = last
        if self.weights.failure:
            onset = max((way.ended_by(1e-9) for way in problem.onsets), default=0.0)
            settled = onset + problem.longest_path(lambda _, branch: branch.ended_by(1e-9))
            self.end = min(problem.horizon, max(last, min(settled, 1e100)))
        shortest = shortest_time(problem, last)
        self.nudge = (3e-8 if self.gap_kinks.size else 1e-6) * shortest
        # A failure that is rare and dear is a small difference of probabilities, and needs closer fits.
        self.dearness = max(problem.dearness, 1.0) if goal == "cost" else 1.0
        tolerance = min(max(1e-3 / self.dearness, 1e-8), _TOLERANCE)
        precision = Precision(tolerance, 1e-9 * shortest, deadline, blur=shortest / 20)
        self.kernels = Kernels(problem, self.end * 1.01, precision)
        self.onsets = onsets_until(problem, self.end, replace(precision, tolerance=tolerance / 10))
        self.sketch = Sketch(problem, self.weights, last)
        # One merged stage would hide the gaps that fixed sojourns favour.
        is_spread = problem.onsets and not (self.atoms.size or self.gap_kinks.size)
        is_long = count is None or count > _FEW
        self.estimate = OneStage(problem, self.weights, last) if is_long and is_spread and goal != "lead_time" else None
        # A test at the very moment of a change comes too late for the stage before, so the best may lie just short.
        self.left_discontinuities, self.right_discontinuities = self.atoms, self.atoms * (1 - 1e-9)
        self.kinks = np.unique(np.concatenate((self.left_discontinuities, self.right_discontinuities, bends)))

    def value(self, times: Floats) -> float:
        return score(self._totals(times), self.goal)

    def derivatives(self, times: Floats) -> Derivatives:
        if not times.size:
            return Derivatives(self.value(times), np.empty(0))
        nudge = max(self.nudge, 1e-10 * float(times[-1]))
        probes = self._clear_of_trouble(times, nudge)
        totals = self._totals(probes)
        value = score(totals, self.goal) if np.array_equal(probes, times) else self.value(times)
        return Derivatives(
            value, gradient(self.kernels, self.weights, totals.swept.passages, probes, totals.end, nudge)
        )

    def grid(self, size: int) -> Floats:
        ways = self.problem.onsets
        if not ways:
            ages = self.sketch.courses[0][2].ages
            ages = np.interp(np.linspace(0, ages.size - 1, size * 3 // 4), np.arange(ages.size), ages)
            grid = np.append(np.minimum(ages, self.last), np.linspace(0, self.last, size // 4 + 2))
        else:
            onset: Distribution = ways[0].sojourn
            if len(ways) > 1:
                onset = Mixture(tuple(way.probability for way in ways), tuple(way.sojourn for way in ways))
            grid = weighted_grid(onset, 0.0, self.last, size, self.sketch.lags)
        return np.unique(
            np.concatenate((grid, self.left_discontinuities[: size // 8], self.right_discontinuities[: size // 8]))
        )

    def pair_costs(self, grid: Floats) -> PairCosts:
        costs = (self.estimate or self.sketch).pair_costs(grid, self._untested)
        toll = self.noise * abs(costs.base) * min(300 / self.dearness, 1.0)  # a test must earn its place
        return replace(costs, single=costs.single + toll)

    @cached_property
    def _untested(self) -> float:
        return self.value(np.empty(0))

    def _totals(self, times: Floats) -> Totals:
        """The search asks for slopes where it has just asked for a value."""
        if self._latest is None or not np.array_equal(self._latest[0], times):
            self._latest = times.copy(), self._sweep(times)
        return self._latest[1]

    def _sweep(self, times: Floats) -> Totals:
        problem = self.problem
        latest = float(times[-1]) if times.size else 0.0
        end = max(self.end, latest) if self.weights.failure else latest or self.last
        swept = sweep(self.kernels, self.onsets, watches_of(problem, Policy(), times), end, self.goal == "lead_time")
        return Totals(problem, sound_inspections(problem, Policy(tuple(times.tolist()))), swept, end)

    def _clear_of_trouble(self, times: Floats, nudge: float) -> Floats:
        """Nearly the same times, with no atom and no earlier test within a nudge before any."""
        marks = np.append(0.0, self.atoms)
        behind = marks[np.searchsorted(marks, times * (1 + 1e-12), side="right") - 1]
        times = np.where(times - behind < 2 * nudge, behind + 2 * nudge, times)
        return np.maximum.accumulate(np.where(np.diff(times, prepend=-np.inf) < 2 * nudge, 0.0, times))


def _weights(problem: Problem, goal: Goal) -> Weights:
    costs = problem.costs
    if goal != "cost":
        return Weights(detection=-1.0) if goal == "detection" else Weights(lead_time=-1.0)
    if problem.always_fails:
        return Weights(costs.inspection, costs.false_alarm, detection=-costs.failure)
    return Weights(costs.inspection, costs.false_alarm, failure=costs.failure)


def _fixed_spans(problem: Problem) -> Floats:
    """The lengths of runs of fixed hidden sojourns. The slope jumps where two tests are that far apart."""
    if all(isinstance(way.sojourn, Fixed) for way in problem.onsets):
        return np.empty(0)
    spans = {index: np.empty(0) for index in range(problem.failed + 1)}
    for index, stage in reversed(list(problem.hidden.items())):
        runs = [np.add.outer(way.sojourn.atoms, np.append(0.0, spans[way.to])).ravel() for way in stage.branches]
        spans[index] = np.unique(np.concatenate(runs))[:_MAX_CREASES]
    return np.unique(np.concatenate(list(spans.values())))[:_MAX_CREASES]


def _blurred(problem: Problem) -> Problem:
    stages = list(problem.stages)
    for index, stage in problem.hidden.items():
        branches = (replace(way, sojourn=softened(way.sojourn)) for way in stage.branches)
        stages[index] = replace(stage, branches=tuple(branches))
    return replace(problem, stages=tuple(stages))


def _fixed_times(problem: Problem, last: float) -> tuple[Floats, Floats]:
    """Times at which the stage changes with a probability of its own, and those at which a flow jumps."""
    atoms = [np.empty(0) for _ in range(problem.failed + 1)]
    bends = list(atoms)
    atoms[problem.initial] = np.zeros(1)
    for index, stage in enumerate(problem.stages):
        for branch in stage.branches:
            knots, fixed = np.array([0.0, *branch.sojourn.knots]), np.array(branch.sojourn.atoms)
            sums = (np.add.outer(atoms[index], knots), np.add.outer(bends[index], fixed))
            bends[branch.to] = np.unique(np.concatenate((bends[branch.to], *sums), axis=None))[:_MAX_ATOMS]
            atoms[branch.to] = np.union1d(atoms[branch.to], np.add.outer(atoms[index], fixed))[:_MAX_ATOMS]
    every_atom, every_bend = np.unique(np.concatenate(atoms)), np.unique(np.concatenate(bends))
    return every_atom[(every_atom > 0) & (every_atom <= last)], every_bend[(every_bend > 0) & (every_bend < last)]
