"""The distribution of the time from detection to the failure that would have come.

D(a) = ∫ μ(ds)·(1 − W(s, s + a)) is the probability of detection within a of entering a stage, if the stay never ended.
So ∫ D(da)·S(a + x) is that of detection with more than x of the stay left. From there the later stages add their
sojourns, on a clock that starts at detection.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.core import SAME_TIME, Flags, Floats
from engine.models.stages.convolution import NEGLIGIBLE_MASS, Convolution, blocks
from engine.models.stages.forward import MIN_SCALE, StageResult
from engine.models.stages.inspection_process import InspectionProcess
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST
from engine.numerics.piecewise_polynomial import MIN_RELATIVE_WIDTH, ChebyshevFitter, JumpFunction, Piecewise, snap
from engine.numerics.quadrature import unit_rule
from engine.numerics.signed_measure import SignedMeasure

_TOLERANCE = 3e-6  # a distribution is read to fewer digits than the other metrics
_ORDER = 4  # enough for that tolerance
_MAX_KINKS = 200  # more are left for the adaptive fit to find
_MAX_HAZARD = 12  # the kink that follows this much hazard from tests is too small to list
_EDGES_PER_PIECE = 8  # that cost about as much as one piece of a convolution


def lead_time_cdf(leads: Floats, kernels: Kernels, results: Mapping[int, StageResult], detection: float) -> Floats:
    """The probability of detection with a lead time of at most each of `leads`. `detection` is its limit."""
    problem, fitter = kernels.problem, replace(kernels.fitter, tolerance=_TOLERANCE)
    total, ends = np.zeros(leads.size), np.array([0.0, leads.max(initial=0.0) * JUST_PAST])
    if not (ends[1] > 0 and detection > 0):
        return total
    negligible = NEGLIGIBLE_MASS * _TOLERANCE * detection
    arrivals = {index: [Piecewise.step(0.0, ends[1], 0.0)] for index in problem.hidden}
    for index, result in results.items():
        entered = Piecewise.total(fitter.mesh(ends, *(curve.edges for curve in arrivals[index])), *arrivals[index])
        earlier = SignedMeasure.of(entered, negligible)
        here = SignedMeasure.of(_found_by_age(result, fitter, detection), negligible).reflected()
        for branch, kernel in zip(problem.stages[index].branches, kernels.survivals[index], strict=True):
            rows = [Convolution(found, kernel, InspectionProcess(), fitter) for found in (here, earlier)]
            leaving = _leaving(branch.probability, entered, *rows)
            if branch.to == problem.failed:
                total += leaving(leads, np.zeros(leads.size, dtype=bool))
            elif branch.to in arrivals:
                edges = fitter.mesh(ends, *(row.breakpoints(np.zeros(1)) for row in rows))
                arrivals[branch.to].append(fitter.fit(leaving, edges, detection))
    return total


def _leaving(share: float, entered: Piecewise, found_here: Convolution, found_earlier: Convolution) -> JumpFunction:
    """The probability of being found, and of leaving by one branch within a given time of that."""
    found = float(found_here(np.zeros(1))[0])

    def within(x: Floats, before: Flags) -> Floats:
        x = snap(x, found_earlier.entries.times)
        return share * (found + entered.at(x, before) - found_here(x, before) - found_earlier(x, before))

    return within


def _found_by_age(result: StageResult, fitter: ChebyshevFitter, scale: float) -> Piecewise:
    """D, as a function of the time since entry."""
    entered, entries, process = result.entered, result.occupancy[0].entries, result.occupancy[0].process
    max_age, times, per_test = max(row.kernel.max_age for row in result.occupancy), process.times, process.test_hazard
    if process.sensitivity == 0:
        return Piecewise.step(0.0, max_age, 0.0)
    kinks, jumps = np.union1d(times, process.breakpoints()), np.cumsum(np.append(0.0, entries.masses))
    nodes, weights = unit_rule(_ORDER)

    def smooth_part(t: Floats) -> Floats:
        return np.asarray(entered.at(t) - jumps[np.searchsorted(entries.times, t, side="right")])

    # Between these splits W is constant, unless the rate of visits changes with age.
    varies = process.has_visits and bool((process.knots[1:] < entered.edges[-1]).any())
    splits = np.union1d(entered.edges if varies else entered.edges[[0, -1]], kinks[kinks < entered.edges[-1]])

    def of_density(age: Floats) -> Floats:
        shifted = np.clip(kinks - age, splits[0], splits[-1])
        edges = np.sort(np.concatenate((np.broadcast_to(splits, (age.size, splits.size)), shifted), axis=1), axis=1)
        lower, width, masses = edges[:, :-1], np.diff(edges, axis=1), np.diff(smooth_part(edges), axis=1)
        tests = per_test * (process.tests_by(lower + width / 2 + age) - process.tests_by(lower))
        if not varies:
            return np.asarray((masses * -np.expm1(-tests - process.sensitivity * process.rates[0] * age)).sum(axis=1))
        # By parts, since the visits' cumulative hazard is linear on each piece: ∫ W dM = W(upper)·M − ∫ M dW.
        visits = process.visit_hazard(edges, edges + age)
        rise = np.diff(visits, axis=1)
        inner = smooth_part(lower + width * nodes[:, None, None]) - smooth_part(lower)
        undetected = np.exp(-tests - visits[:, :-1] - rise * nodes[:, None, None])
        missed = masses * np.exp(-tests - visits[:, 1:]) + rise * np.tensordot(weights, inner * undetected, axes=1)
        return np.asarray((masses - missed).sum(axis=1))

    def of_atoms(age: Floats, before: Flags) -> Floats:
        then = np.where(age > 0, snap(entries.times + age, times), entries.times)
        tests = process.tests_by(then, before & (then > entries.times)) - process.tests_by(entries.times, before=True)
        return -np.expm1(-per_test * tests - process.visit_hazard(entries.times, then)) @ entries.masses

    def found(age: Floats, before: Flags) -> Floats:
        total = np.empty(age.size)
        for block in blocks(np.full(age.size, 1 + (splits.size + entries.times.size) // _EDGES_PER_PIECE), fitter):
            total[block] = of_density(age[block, None]) + of_atoms(age[block, None], before[block, None])
        return total

    # An age that ties with a fixed sojourn must do so exactly, as it did when the detections were counted.
    atoms = np.unique(np.concatenate([row.kernel.atoms for row in result.occupancy]))
    steps = [snap(times - t, atoms, SAME_TIME * times)[(times > t) & (times < t + max_age)] for t in entries.times]
    recent = times[-_MAX_KINKS:]
    spacings = [recent[k:] - recent[:-k] for k in range(1, min(int(_MAX_HAZARD / per_test) + 2, recent.size))]
    gaps = fitter.mesh(np.array([0.0, max_age]), times[:3], *spacings)
    edges = fitter.mesh(np.append((0.0, max_age), atoms), gaps if gaps.size <= _MAX_KINKS else np.empty(0), *steps)
    min_width = max(fitter.min_width, MIN_RELATIVE_WIDTH * float(entries.times.max(initial=0.0)))
    scale = max(scale, MIN_SCALE * float(entered.at(entered.edges[-1:])[0]))
    return replace(fitter, min_width=min_width).fit(found, edges, scale)
