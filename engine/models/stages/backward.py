"""The slope of the objective in each test's time.

Putting a test off changes its result only for those who change stage at that moment. So the slope is the flow along
each branch, times the difference that being tested in the new stage makes. That needs V_k(s), the objective still to
come for one who enters stage k undetected at s, which obeys the forward integral with time reversed:

    V_j(s) = Σ_branches P·[V_k(s) + ∫ S(t − s)·d_t(W(s, t)·V_k(t))] + the tests' own worth while in j.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.models.stages.convolution import Convolution, Source
from engine.models.stages.forward import Passage
from engine.models.stages.inspection_process import Watch
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST, Problem
from engine.numerics.piecewise_polynomial import Curve, mesh

Value = Callable[[Floats, Flags], Floats]


@dataclass(frozen=True)
class Weights:
    """The objective is the sum of each expectation times its weight."""

    inspection: float = 0.0
    false_alarm: float = 0.0
    failure: float = 0.0
    detection: float = 0.0
    lead_time: float = 0.0

    def of_test(self, problem: Problem, stage: int, time_left: float) -> float:
        if stage == problem.failed:
            return 0.0
        chance = problem.stages[stage].positive_probability
        if stage == 0:
            return self.inspection + chance * self.false_alarm
        lead = self.lead_time * time_left if self.lead_time and chance else 0.0
        return self.inspection + chance * (self.detection + lead)


def gradient(
    kernels: Kernels, weights: Weights, passages: Mapping[int, Passage], tests: Floats, end: float, nudge: float
) -> Floats:
    """Flows are measured over the `nudge` before each test, in which there must be no other test and no atom."""
    problem = kernels.problem
    dates, first, place, counts = np.unique(tests, return_index=True, return_inverse=True, return_counts=True)
    earlier = np.arange(tests.size) - first[place]  # tests on the same date
    later = counts[place] - 1 - earlier
    afterwards = _values_after(kernels, weights, tests, end)

    def slips(stage: int) -> float:
        return 1 - problem.stages[stage].positive_probability if stage in problem.hidden else 1.0

    def change(origin: int, to: int) -> Floats:
        """For each test, what it makes of one who has just gone from `origin` to `to`, less what it would have."""
        worth, q = weights.of_test(problem, to, problem.time_left[to]), slips(to)
        repeats = (1 - q**later) / (1 - q) if q < 1 else later
        to_come = worth * repeats + q**later * afterwards[to][place]
        return np.asarray(
            worth - weights.of_test(problem, origin, problem.time_left[to]) + (q - slips(origin)) * to_come
        )

    slope = np.zeros(tests.size)
    for branch in problem.onsets:
        if branch.ever > 0:
            slope += branch.probability * branch.sojourn.density(tests) * change(0, branch.to)
    before = dates - nudge
    for index, passage in passages.items():
        stage, reached = problem.stages[index], slips(index) ** earlier
        entering = passage.entered.at(dates, True) - passage.entered.at(before)
        for branch, staying, present in zip(stage.branches, passage.staying, passage.present, strict=True):
            if branch.ever > 0:
                flow = (entering - present + staying(before)) / (dates - before)
                slope += branch.probability * reached * flow[place] * change(index, branch.to)
            slope -= weights.lead_time * stage.positive_probability * branch.probability * reached * present[place]
    return slope


def _values_after(kernels: Kernels, weights: Weights, tests: Floats, end: float) -> dict[int, Floats]:
    """V just after each date, by stage. Time runs backwards here, as its negative."""
    problem, precision = kernels.problem, kernels.precision
    mirrored = -tests[::-1]
    dates = np.unique(mirrored)
    edges = np.append(-max(end, tests[-1]) * JUST_PAST, dates)
    curves = {problem.failed: Curve.step(edges[0], edges[-1], weights.failure).on(edges)}
    values = {problem.failed: np.full(dates.size, weights.failure)}
    entered_from_hidden = {branch.to for branch in problem.hidden_branches}
    size = abs(weights.inspection) + abs(weights.failure) + abs(weights.detection)
    for index, stage in reversed(list(problem.hidden.items())):
        size = max(size, abs(weights.of_test(problem, index, problem.time_left[index])))
        value, seeds = _value(kernels, weights, index, Watch(stage.positive_probability, mirrored), curves, size)
        if index in entered_from_hidden:
            curves[index] = precision.curve(value, mesh(edges, *seeds), size)
        values[index] = value(dates, np.ones(dates.size, dtype=bool))[::-1]
    return values


def _value(
    kernels: Kernels, weights: Weights, index: int, watch: Watch, curves: Mapping[int, Curve], size: float
) -> tuple[Value, list[Floats]]:
    """V of one stage, from those of the later ones, and the times at which it is not smooth."""
    problem, precision, dates = kernels.problem, kernels.precision, watch.dates
    worth, terms = weights.of_test(problem, index, 0.0), []
    for branch, kernel in zip(problem.stages[index].branches, kernels.survivals[index], strict=True):
        onward = curves.get(branch.to, curves[problem.failed])  # any will do for a sojourn that never ends
        forgone = watch.taken * (watch.chance * onward.at(dates, True) - worth)
        source = Source.of(onward, 1e-4 * precision.tolerance * size).plus(dates, forgone)
        terms.append((branch.probability, onward, Convolution(source, kernel, watch, precision, tested_on_entry=False)))
    lead = None
    if weights.lead_time and watch.chance:
        source = Source.points(dates, weights.lead_time * watch.chance * watch.taken)
        lead = Convolution(source, kernels.leads[index], watch, precision, tested_on_entry=False)

    def value(t: Floats, before: Flags) -> Floats:
        total = lead(t, before) if lead else np.zeros(t.size)
        for probability, onward, row in terms:
            total += probability * (onward.at(t, before) - row(t, before))
        return total

    return value, [row.landmarks(dates) for _, _, row in terms]
