"""The backward (adjoint) recursion: the gradient of the objective in the test times.

Delaying a test changes its result only for subjects who change stage at that moment. So the derivative is the flow
along each branch, times the difference that being tested in the new stage makes. That needs V_k(s), the cost to go of a
subject who enters stage k undetected at s. It obeys the forward integral with time reversed:

    V_j(s) = Σ_branches P·[V_k(s) + ∫ S(t − s)·d_t(W(s, t)·V_k(t))] + the cost of the tests while in j.
"""

from collections.abc import Mapping

import numpy as np

from engine.core import Flags, Floats
from engine.models.stages.convolution import NEGLIGIBLE_MASS, Convolution
from engine.models.stages.forward import StageResult
from engine.models.stages.inspection_process import InspectionProcess
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST, ObjectiveWeights
from engine.numerics.piecewise_polynomial import JumpFunction, Piecewise
from engine.numerics.signed_measure import SignedMeasure


def gradient(
    kernels: Kernels, weights: ObjectiveWeights, results: Mapping[int, StageResult], tests: Floats, end: float, h: float
) -> Floats:
    """The derivative in each test's time. Flows are measured over the `h` before it, which may hold no test or atom."""
    problem = kernels.problem
    times, first, which, counts = np.unique(tests, return_index=True, return_inverse=True, return_counts=True)
    earlier = np.arange(tests.size) - first[which]  # tests at the same time
    later = counts[which] - 1 - earlier
    values = _values_after(kernels, weights, tests, end)

    def miss(stage: int) -> float:
        return 1 - problem.stages[stage].positive_probability if stage in problem.hidden else 1.0

    def change(origin: int, to: int) -> Floats:
        """For each test, what it adds for a subject who has just gone from `origin` to `to`, less for one about to."""
        left, q = problem.time_left[to], miss(to)
        cost = weights.of_test(problem, to, left)
        repeats = (1 - q**later) / (1 - q) if q < 1 else later
        to_go = cost * repeats + q**later * values[to][which]
        return np.asarray(cost - weights.of_test(problem, origin, left) + (q - miss(origin)) * to_go)

    total, before = np.zeros(tests.size), times - h
    for branch in problem.onsets:
        if branch.end_probability > 0:
            total += branch.probability * branch.sojourn.density(tests) * change(0, branch.to)
    for index, result in results.items():
        stage, reached = problem.stages[index], miss(index) ** earlier
        entering = result.entered.at(times, True) - result.entered.at(before)
        for branch, occupancy, at_tests in zip(stage.branches, result.occupancy, result.at_tests, strict=True):
            if branch.end_probability > 0:
                flow = (entering - at_tests + occupancy(before)) / (times - before)
                total += branch.probability * reached * flow[which] * change(index, branch.to)
            total -= weights.lead_time * stage.positive_probability * branch.probability * reached * at_tests[which]
    return total


def _values_after(kernels: Kernels, weights: ObjectiveWeights, tests: Floats, end: float) -> dict[int, Floats]:
    """V just after each distinct test time, by stage. Time runs backwards here, as its negative."""
    problem, fitter, reflected = kernels.problem, kernels.fitter, -tests[::-1]
    times = np.unique(reflected)
    edges = np.append(-max(end, tests[-1]) * JUST_PAST, times)
    curves = {problem.failed: Piecewise.total(edges, Piecewise.step(edges[0], edges[-1], weights.failure))}
    values = {problem.failed: np.full(times.size, weights.failure)}
    entered_from_hidden = {branch.to for branch in problem.hidden_branches}
    scale = abs(weights.inspection) + abs(weights.failure) + abs(weights.detection)
    for index, stage in reversed(list(problem.hidden.items())):
        scale = max(scale, abs(weights.of_test(problem, index, problem.time_left[index])))
        process = InspectionProcess(stage.positive_probability, reflected)
        value, breakpoints = _value(kernels, weights, index, process, curves, scale)
        if index in entered_from_hidden:
            curves[index] = fitter.fit(value, fitter.mesh(edges, *breakpoints), scale)
        values[index] = value(times, np.ones(times.size, dtype=bool))[::-1]
    return values


def _value(
    kernels: Kernels,
    weights: ObjectiveWeights,
    index: int,
    process: InspectionProcess,
    curves: Mapping[int, Piecewise],
    scale: float,
) -> tuple[JumpFunction, list[Floats]]:
    """V of one stage, from those of the later ones, and the times at which it is not smooth."""
    problem, fitter, times, p = kernels.problem, kernels.fitter, process.times, process.sensitivity
    cost, terms, lead = weights.of_test(problem, index, 0.0), [], None
    for branch, kernel in zip(problem.stages[index].branches, kernels.survivals[index], strict=True):
        onward = curves.get(branch.to, curves[problem.failed])  # any will do for a sojourn that never ends
        avoided = process.tests_made * (p * onward.at(times, True) - cost)
        measure = SignedMeasure.of(onward, NEGLIGIBLE_MASS * fitter.tolerance * scale).with_atoms(times, avoided)
        terms.append((branch.probability, onward, Convolution(measure, kernel, process, fitter, tested_on_entry=False)))
    if weights.lead_time and p:
        measure = SignedMeasure.discrete(times, weights.lead_time * p * process.tests_made)
        lead = Convolution(measure, kernels.lead_times[index], process, fitter, tested_on_entry=False)

    def value(t: Floats, before: Flags) -> Floats:
        total = lead(t, before) if lead else np.zeros(t.size)
        for probability, onward, row in terms:
            total += probability * (onward.at(t, before) - row(t, before))
        return total

    return value, [row.breakpoints(times) for _, _, row in terms]
