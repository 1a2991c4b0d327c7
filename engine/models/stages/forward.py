"""Carries the undetected forward through the hidden stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.models.stages.convolution import Convolution, Source
from engine.models.stages.inspection_process import Watch
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST
from engine.numerics.piecewise_polynomial import NARROWEST, Curve, mesh, running_integrals

# The chance of having entered a stage undetected, as one curve for each way into it.
Arrivals = Mapping[int, Sequence[Curve]]


@dataclass(frozen=True)
class Passage:
    """What happens in one hidden stage."""

    entered: Curve
    staying: tuple[Convolution, ...]  # by branch: the chance of being there undetected, were that branch certain
    present: Floats  # the same by branch and date, just as the tests begin
    inspections: float
    lead_time: float


@dataclass(frozen=True)
class Sweep:
    passages: Mapping[int, Passage]
    failure: float  # the chance of failing undetected, from a hidden stage, by the end


def sweep(kernels: Kernels, onsets: Arrivals, watches: Mapping[int, Watch], end: float, with_lead: bool) -> Sweep:
    problem = kernels.problem
    arrivals = {index: list(onsets.get(index, ())) for index in problem.hidden}
    affected = sum(float(curve.at(np.array(end))) for curves in arrivals.values() for curve in curves)
    passages, failure = {}, 0.0
    for index, stage in problem.hidden.items():
        if not arrivals[index] or not affected > 0:
            continue
        passage, leaving, failing = _cross(kernels, index, arrivals[index], watches[index], end, affected, with_lead)
        passages[index] = passage
        failure += failing
        for way, curve in leaving.items():
            arrivals[stage.branches[way].to].append(curve)
    return Sweep(passages, failure)


def _cross(
    kernels: Kernels, index: int, arrivals: Sequence[Curve], watch: Watch, end: float, affected: float, with_lead: bool
) -> tuple[Passage, dict[int, Curve], float]:
    """Also gives the chance of having left undetected by each branch to a later stage, and that of failing."""
    problem, precision, dates = kernels.problem, kernels.precision, watch.dates
    branches = problem.stages[index].branches
    edges = mesh(np.append(dates, (0.0, end, end * JUST_PAST)), watch.bends(), *(curve.edges for curve in arrivals))
    entered = Curve.through(edges, np.sum([curve.values_on(edges) for curve in arrivals], axis=0))
    mass = float(entered.at(np.array(end)))
    size = max(mass, 1e-3 * affected)
    source = Source.of(entered, 1e-4 * precision.tolerance * size)
    lead = [kernels.leads[index]] if with_lead and watch.chance > 0 and index in kernels.leads else []
    stays, periods_removed = kernels.stays(index)
    rows = [Convolution(source, kernel, watch, precision) for kernel in (*stays, *lead)]

    present = np.array([row(dates, passed=watch.passed(dates, before=True)) for row in rows])
    tested = np.cumsum(np.column_stack((np.zeros(len(rows)), present * watch.taken)), axis=1)
    seen = tested[:, -1].copy()
    onward = [way for way, branch in enumerate(branches) if branch.to in problem.hidden]
    fitted = list(range(len(rows))) if watch.is_random else onward
    leaving = {}
    if fitted:
        edges, staying = _fit([rows[way] for way in fitted], edges, size)
        visited = running_integrals(staying, np.diff(edges) * watch.rate((edges[:-1] + edges[1:]) / 2))
        seen[fitted] += visited[:, np.searchsorted(edges, end) - 1, -1]
        inspected = visited + tested[fitted][:, np.searchsorted(dates, edges[:-1], side="right"), None]
        left = dict(zip(fitted, entered.values_on(edges) - staying - watch.chance * inspected, strict=True))
        leaving = {way: Curve.through(edges, branches[way].probability * left[way]) for way in onward}

    failing = sum(
        branch.probability * (mass - float(rows[way](np.array([end]))[0]) - watch.chance * seen[way])
        for way, branch in enumerate(branches)
        if branch.to == problem.failed
    )
    count = len(branches)
    inspections = max(float(np.array([branch.probability for branch in branches]) @ seen[:count]), 0.0)
    if kernels.fold:
        inspections += mass * periods_removed * (1 + float(watch.rates[-1]) * kernels.fold.gap)
    lead_time = watch.chance * max(float(seen[-1]), 0.0) if lead else 0.0
    return Passage(entered, tuple(rows[:count]), present[:count], inspections, lead_time), leaving, failing


def _fit(rows: Sequence[Convolution], edges: Floats, size: float) -> tuple[Floats, Floats]:
    watch, stay = rows[0].watch, min(row.kernel.breadth for row in rows)

    def breadth(t: Floats) -> Floats:
        """Random visits are counted by integrating, over a stay that they may themselves cut short."""
        return np.where(watch.rate(t) > 0, stay / (1 + stay * watch.chance * watch.rate(t)), math.inf)

    edges = mesh(edges, *(row.landmarks(np.append(watch.dates, 0.0)) for row in rows))
    sizes = size * np.array([row.kernel.size for row in rows])
    precision = rows[0].precision
    edges, values = precision.fit(lambda t, before: np.array([row(t, before) for row in rows]), edges, sizes, breadth)
    widths = np.diff(edges)
    fading = watch.chance * watch.rate(edges[:-1] + widths / 2) * widths
    unresolved = (widths <= NARROWEST * edges[1:]) & (fading > 2)
    if fading[unresolved] @ np.ptp(values[0, unresolved], axis=-1) > 1e-5 * size:
        raise Refusal("/policy/rate", "visits come too close together to be told apart at these ages: lower the rate")
    return edges, values
