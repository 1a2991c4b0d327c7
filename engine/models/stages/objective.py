"""What the search over ordered times needs of the model."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.core import SAME_TIME, Deadline, Floats, Target
from engine.distributions import Fixed, Mixture
from engine.distributions.smoothing import SMOOTHING_WIDTH, smoothed
from engine.models.stages.backward import gradient
from engine.models.stages.evaluate import NEGLIGIBLE, Totals, processes_of, shortest_time, too_much_work
from engine.models.stages.forward import forward_pass
from engine.models.stages.kernels import SPAN_MARGIN, Kernels
from engine.models.stages.pair_costs import OneStageApproximation, PeriodicApproximation
from engine.models.stages.problem import MAX_TIME, Goal, ObjectiveWeights, Policy, Problem
from engine.models.stages.sound_stage import onset_cdfs, sound_inspections
from engine.numerics.piecewise_polynomial import ChebyshevFitter
from engine.search import Derivatives, Objective, PairCosts
from engine.search.grids import resampled, weighted_grid

FEW_TESTS = 8  # a longer schedule has gaps that drift, and more local optima
_MIN_TOLERANCE, _MAX_TOLERANCE = 1e-8, 1e-5  # of the fits, whose errors mostly cancel in an expectation
_COST_TOLERANCE = 1e-3  # of one test's cost: a rare and costly failure needs closer fits
_MIN_WIDTH, _NARROW_PANELS = 1e-9, 20  # the narrowest panel, and how many narrow ones span the shortest time scale
_STEP, _SMOOTHED_STEP = 1e-6, 3e-8  # over which flows are measured, in that time scale; the latter for smoothed atoms
_OPEN_COUNT_GRID, _OPEN_COUNT_NOISE = 400, 2e-7  # an open count may be long, and is not worth growing for less
_MAX_COST_RATIO = 300  # above this, the penalty on each test shrinks with the test's share of the cost
_MAX_ATOMS, _MAX_GAP_KINKS = 200, 12  # sums of fixed sojourns multiply, so only the smallest are listed
_REMEMBERED = 12  # schedules: enough for a stencil of second differences
_JUST_BEFORE = 1 - 1e-9  # a test at the moment of a change is too late for the stage before


class StagesObjective(Objective):
    """For schedules from 0 to `last`, of `count` tests if that is known. With a target, see `of_metric`."""

    expensive = True
    noise = 1e-8

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        last: float,
        count: int | None,
        deadline: Deadline,
        target: Target | None = None,
    ) -> None:
        self.atoms, kinks = _fixed_times(problem, last)
        self.left_discontinuities, self.right_discontinuities = self.atoms, self.atoms * _JUST_BEFORE
        self.kinks = np.unique(np.concatenate((self.atoms, self.right_discontinuities, kinks)))
        self.gap_kinks = _fixed_gaps(problem)
        if self.gap_kinks.size and not self.atoms.size:  # smoothing would remove the discontinuities at atoms
            problem, self.gap_kinks = _with_smoothed_sojourns(problem), self.gap_kinks * (1 - SMOOTHING_WIDTH / 2)
        self.problem, self.last, self.end = problem, last, last
        self._recent: dict[bytes, Totals] = {}
        if count is None:
            self.table_size, self.noise = _OPEN_COUNT_GRID, _OPEN_COUNT_NOISE
        weights = [goal_weights(problem, goal), *([ObjectiveWeights.of(problem, target.metric)] if target else [])]
        self._with_lead = any(each.lead_time for each in weights)
        self._with_failures = any(each.failure for each in weights) and not problem.always_fails
        if self._with_failures:
            onset = max((branch.tail_age(NEGLIGIBLE) for branch in problem.onsets), default=0.0)
            life = onset + problem.longest_path(lambda _, branch: branch.tail_age(NEGLIGIBLE))
            self.end = min(problem.horizon, max(last, min(life, MAX_TIME)))
        shortest = shortest_time(problem, last)
        self.step = (_SMOOTHED_STEP if self.gap_kinks.size else _STEP) * shortest
        self.cost_ratio = max(problem.cost_ratio if goal == "cost" else 0.0, implied_cost_ratio(target), 1.0)
        tolerance = min(max(_COST_TOLERANCE / self.cost_ratio, _MIN_TOLERANCE), _MAX_TOLERANCE)
        fitter = ChebyshevFitter(tolerance, _MIN_WIDTH * shortest, deadline, too_much_work, shortest / _NARROW_PANELS)
        self.kernels = Kernels(problem, self.end * SPAN_MARGIN, fitter)
        self.onsets = onset_cdfs(problem, self.end, replace(fitter, tolerance=tolerance / 10))
        # One merged stage would hide the gaps that fixed sojourns favour.
        can_merge = problem.onsets and not (self.atoms.size or self.gap_kinks.size or self._with_lead)
        is_long = count is None or count > FEW_TESTS
        self._merges = can_merge and is_long and all(each.found_in is None for each in weights)
        self._weigh(weights[0])

    def _weigh(self, weights: ObjectiveWeights) -> None:
        problem, self._value_weights = self.problem, weights
        if problem.always_fails:  # each detection is one failure fewer, so failures need not be followed
            weights = replace(weights, failure=0.0, detection=weights.detection - weights.failure)
        self.weights, self.periodic = weights, PeriodicApproximation(problem, weights, self.last)
        self.approximation = OneStageApproximation(problem, weights, self.last) if self._merges else self.periodic

    def of_metric(self, metric: str) -> "StagesObjective":
        """The metric of the target that it was made with. The two share their work on a schedule."""
        other = copy(self)
        vars(other).pop("_untested", None)
        other._weigh(ObjectiveWeights.of(self.problem, metric))
        return other

    def value(self, times: Floats) -> float:
        return self._totals(times).weighted(self._value_weights)

    def derivatives(self, times: Floats) -> Derivatives:
        if not times.size:
            return Derivatives(self.value(times), np.empty(0))
        step = max(self.step, 1e-10 * float(times[-1]))
        separated = self._separated(times, step)
        totals = self._totals(separated)
        value = self.value(times)
        return Derivatives(value, gradient(self.kernels, self.weights, totals.results, separated, totals.end, step))

    def grid(self, size: int) -> Floats:
        if onsets := self.problem.onsets:
            sojourns = tuple(branch.sojourn for branch in onsets)
            onset = Mixture(tuple(branch.probability for branch in onsets), sojourns) if onsets[1:] else sojourns[0]
            grid = weighted_grid(onset, 0.0, self.last, size, self.periodic.lags)
        else:  # three quarters follow the hidden phase, and the rest are even
            ages = resampled(self.periodic.tables[0][2].ages, size * 3 // 4)
            grid = np.append(np.minimum(ages, self.last), np.linspace(0, self.last, size // 4 + 2))
        return np.unique(np.concatenate((grid, self.atoms[: size // 8], self.right_discontinuities[: size // 8])))

    def pair_costs(self, grid: Floats) -> PairCosts:
        """Each test carries a small penalty, so that none is added for a gain within the noise."""
        costs = self.approximation.pair_costs(grid, self._untested)
        penalty = self.noise * abs(costs.base) * min(_MAX_COST_RATIO / self.cost_ratio, 1.0)
        return replace(costs, single=costs.single + penalty)

    @cached_property
    def _untested(self) -> float:
        return self.value(np.empty(0))

    def _totals(self, times: Floats) -> Totals:
        """Keeps the latest few, since the search asks for derivatives where it has just asked for values."""
        if (key := times.tobytes()) not in self._recent:
            problem, policy = self.problem, Policy(tuple(times.tolist()))
            end = max(self.end, policy.last_listed) if self._with_failures else policy.last_listed or self.last
            processes = processes_of(problem, policy, times, np.inf)
            results = forward_pass(self.kernels, self.onsets, processes, end, self._with_lead)
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = Totals(problem, sound_inspections(problem, policy), results, end)
        return self._recent[key]

    def _separated(self, times: Floats, step: float) -> Floats:
        """Nearly the same times, with no atom and no earlier test within a `step` before any."""
        atoms = np.append(0.0, self.atoms)
        previous = atoms[np.searchsorted(atoms, times * (1 + SAME_TIME), side="right") - 1]
        times = np.where(times - previous < 2 * step, previous + 2 * step, times)
        return np.maximum.accumulate(np.where(np.diff(times, prepend=-np.inf) < 2 * step, 0.0, times))


def goal_weights(problem: Problem, goal: Goal) -> ObjectiveWeights:
    """Signed so that lower is better."""
    if goal != "cost":
        return ObjectiveWeights(detection=-1.0) if goal == "detection" else ObjectiveWeights(lead_time=-1.0)
    return ObjectiveWeights.of(problem, "expected_cost")


def implied_cost_ratio(target: Target | None) -> float:
    """A target that leaves a chance p of failing calls for the same accuracy as a failure that costs 1/p tests."""
    is_a_chance = target is not None and target.metric.endswith("probability") and 0 < target.limit < 1
    return 1 / min(target.limit, 1 - target.limit) if target and is_a_chance else 0.0


def _fixed_gaps(problem: Problem) -> Floats:
    """The lengths of runs of fixed hidden sojourns. The gradient jumps where two tests are that far apart."""
    if all(isinstance(branch.sojourn, Fixed) for branch in problem.onsets):
        return np.empty(0)
    gaps = [np.empty(0)] * (problem.failed + 1)
    for index, stage in reversed(list(problem.hidden.items())):
        runs = [np.add.outer(branch.sojourn.atoms, np.append(0.0, gaps[branch.to])) for branch in stage.branches]
        gaps[index] = np.unique(np.concatenate(runs, axis=None))[:_MAX_GAP_KINKS]
    return np.unique(np.concatenate(gaps))[:_MAX_GAP_KINKS]


def _with_smoothed_sojourns(problem: Problem) -> Problem:
    stages = list(problem.stages)
    for index, stage in problem.hidden.items():
        branches = (replace(branch, sojourn=smoothed(branch.sojourn)) for branch in stage.branches)
        stages[index] = replace(stage, branches=tuple(branches))
    return replace(problem, stages=tuple(stages))


def _fixed_times(problem: Problem, last: float) -> tuple[Floats, Floats]:
    """The times at which the stage changes with a probability of its own, and those at which a flow jumps."""
    atoms, kinks = [np.empty(0)] * (problem.failed + 1), [np.empty(0)] * (problem.failed + 1)
    atoms[problem.initial] = np.zeros(1)
    for index, stage in enumerate(problem.stages):
        for branch in stage.branches:
            knots, fixed = np.array([0.0, *branch.sojourn.knots]), np.array(branch.sojourn.atoms)
            sums = (np.add.outer(atoms[index], knots), np.add.outer(kinks[index], fixed))
            kinks[branch.to] = np.unique(np.concatenate((kinks[branch.to], *sums), axis=None))[:_MAX_ATOMS]
            atoms[branch.to] = np.union1d(atoms[branch.to], np.add.outer(atoms[index], fixed))[:_MAX_ATOMS]
    every_atom, every_kink = np.unique(np.concatenate(atoms)), np.unique(np.concatenate(kinks))
    return every_atom[(every_atom > 0) & (every_atom <= last)], every_kink[(every_kink > 0) & (every_kink < last)]
