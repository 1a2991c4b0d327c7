"""The forward recursion: carries the probability of being undetected through the hidden stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Floats, Refusal
from engine.models.stages.convolution import NEGLIGIBLE_MASS, Convolution
from engine.models.stages.inspection_process import InspectionProcess
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST
from engine.numerics.piecewise_polynomial import MIN_RELATIVE_WIDTH, Piecewise, running_integrals
from engine.numerics.signed_measure import SignedMeasure

MIN_SCALE = 1e-3  # of the probability around it: a rarer event is not fitted to its own relative tolerance
_MAX_PANEL_HAZARD = 2  # a panel with more hazard from visits is not resolved
_MAX_UNRESOLVED = 1e-5  # the relative error from such panels above which the rate is refused

# By stage, the probability of having entered it undetected, with one curve for each branch into it.
Arrivals = Mapping[int, Sequence[Piecewise]]


@dataclass(frozen=True)
class StageResult:
    entered: Piecewise  # M
    occupancy: tuple[Convolution, ...]  # O, by branch
    at_tests: Floats  # O by branch and distinct test time, just before the tests
    inspections: float
    lead_time: float
    failure: float  # the probability of failing undetected straight from this stage, by the end


def forward_pass(
    kernels: Kernels, onsets: Arrivals, processes: Mapping[int, InspectionProcess], end: float, with_lead: bool
) -> dict[int, StageResult]:
    """What happens up to `end` in each hidden stage that is entered, by index. Lead times are 0 unless `with_lead`."""
    arrivals = {index: list(onsets.get(index, ())) for index in kernels.problem.hidden}
    affected = sum(float(curve.at(np.array(end))) for curves in arrivals.values() for curve in curves)
    results = {}
    for index, entries in arrivals.items():
        if entries and affected > 0:
            results[index], exits = _solve_stage(kernels, index, entries, processes[index], end, affected, with_lead)
            for to, curve in exits:
                arrivals[to].append(curve)
    return results


def _solve_stage(
    kernels: Kernels,
    index: int,
    arrivals: Sequence[Piecewise],
    process: InspectionProcess,
    end: float,
    affected: float,
    with_lead: bool,
) -> tuple[StageResult, list[tuple[int, Piecewise]]]:
    """The result and, for each branch to a hidden stage, that stage and the probability of entering it undetected."""
    problem, fitter, times, p = kernels.problem, kernels.fitter, process.times, process.sensitivity
    branches, ends = problem.stages[index].branches, (0.0, end, end * JUST_PAST)
    edges = fitter.mesh(np.append(times, ends), process.breakpoints(), *(curve.edges for curve in arrivals))
    entered = Piecewise.total(edges, *arrivals)
    mass = float(entered.at(np.array(end)))
    scale = max(mass, MIN_SCALE * affected)
    entries = SignedMeasure.of(entered, NEGLIGIBLE_MASS * fitter.tolerance * scale)
    lead = [kernels.lead_times[index]] if with_lead and p > 0 and index in kernels.lead_times else []
    survivals, periods_removed = kernels.folded_survivals(index)
    rows = [Convolution(entries, kernel, process, fitter) for kernel in (*survivals, *lead)]

    at_tests = np.array([row(times, tests=process.tests_by(times, before=True)) for row in rows])
    tested = np.cumsum(np.column_stack((np.zeros(len(rows)), at_tests * process.tests_made)), axis=1)
    totals = tested[:, -1].copy()
    onward = [b for b, branch in enumerate(branches) if branch.to in problem.hidden]
    fitted = list(range(len(rows))) if process.has_visits else onward
    exits = []
    if fitted:
        edges, occupancy = _fit([rows[b] for b in fitted], edges, scale)
        visited = running_integrals(occupancy, np.diff(edges) * process.rate((edges[:-1] + edges[1:]) / 2))
        totals[fitted] += visited[:, np.searchsorted(edges, end) - 1, -1]
        inspected = visited + tested[fitted][:, np.searchsorted(times, edges[:-1], side="right"), None]
        left = dict(zip(fitted, entered.values_on(edges) - occupancy - p * inspected, strict=True))
        exits = [(branches[b].to, Piecewise.interpolate(edges, branches[b].probability * left[b])) for b in onward]

    failure = sum(
        branch.probability * (mass - float(rows[b](np.array([end]))[0]) - p * totals[b])
        for b, branch in enumerate(branches)
        if branch.to == problem.failed
    )
    count = len(branches)
    inspections = max(float(np.array([branch.probability for branch in branches]) @ totals[:count]), 0.0)
    if kernels.fold:
        inspections += mass * periods_removed * (1 + float(process.rates[-1]) * kernels.fold.gap)
    lead_time = p * max(float(totals[-1]), 0.0) if lead else 0.0
    return StageResult(entered, tuple(rows[:count]), at_tests[:count], inspections, lead_time, failure), exits


def _fit(rows: Sequence[Convolution], edges: Floats, scale: float) -> tuple[Floats, Floats]:
    """Finer edges, and the values by row, panel and node."""
    process, fitter, stay = rows[0].process, rows[0].fitter, min(row.kernel.width for row in rows)

    def width(t: Floats) -> Floats:
        """Visits are counted by integrating over a stay, which they may themselves cut short."""
        return np.where(process.rate(t) > 0, stay / (1 + stay * process.sensitivity * process.rate(t)), math.inf)

    edges = fitter.mesh(edges, *(row.breakpoints(np.append(process.times, 0.0)) for row in rows))
    scales = scale * np.array([row.kernel.scale for row in rows])
    edges, values = fitter.refine(lambda t, before: np.array([row(t, before) for row in rows]), edges, scales, width)
    widths = np.diff(edges)
    hazards = process.sensitivity * process.rate(edges[:-1] + widths / 2) * widths
    unresolved = (widths <= MIN_RELATIVE_WIDTH * edges[1:]) & (hazards > _MAX_PANEL_HAZARD)
    if hazards[unresolved] @ np.ptp(values[0, unresolved], axis=-1) > _MAX_UNRESOLVED * scale:
        raise Refusal("/policy/rate", "visits come too close together to be told apart at these ages: lower the rate")
    return edges, values
