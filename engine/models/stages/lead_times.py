"""The distribution of the time from detection to the failure that would have come.

D(a) = ∫ μ(ds)·(1 − W(s, s + a)) is the chance of being found within a of entering a stage, were the stay endless. So
∫ D(da)·S(a + x) is that of being found with more than x of the stay left, and from there the later stages add their
sojourns on a clock that starts at detection.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.core.schedule import SAME_TIME
from engine.models.stages.convolution import Convolution, Source, blocks
from engine.models.stages.forward import Passage
from engine.models.stages.inspection_process import Watch
from engine.models.stages.kernels import Kernels
from engine.models.stages.problem import JUST_PAST
from engine.numerics.piecewise_polynomial import NARROWEST, Curve, Precision, Sampled, mesh, snap
from engine.numerics.quadrature import unit_rule

_TOLERANCE = 3e-6
_MAX_HINTS = 200


def found_with_lead_up_to(marks: Floats, kernels: Kernels, passages: Mapping[int, Passage], size: float) -> Floats:
    """The chance of detection with a lead time of at most each mark. `size` is the chance of detection."""
    problem, precision = kernels.problem, replace(kernels.precision, tolerance=_TOLERANCE)
    total, ends = np.zeros(marks.size), np.array([0.0, marks.max(initial=0.0) * JUST_PAST])
    if not (ends[1] > 0 and size > 0):
        return total
    negligible = 1e-4 * _TOLERANCE * size
    arrivals: dict[int, list[Curve]] = {index: [] for index in problem.hidden}
    for index, passage in passages.items():
        edges = mesh(ends, np.empty(0), *(curve.edges for curve in arrivals[index]))
        nobody = Curve.step(0.0, ends[1], 0.0)
        entered = Curve.through(edges, np.sum([curve.values_on(edges) for curve in (nobody, *arrivals[index])], axis=0))
        earlier = Source.of(entered, negligible)
        here = Source.of(_found_by_age(passage, precision, size), negligible).mirrored()
        for branch, kernel in zip(problem.stages[index].branches, kernels.survivals[index], strict=True):
            rows = (Convolution(here, kernel, Watch(), precision), Convolution(earlier, kernel, Watch(), precision))
            leaving = _leaving(branch.probability, entered, *rows)
            if branch.to == problem.failed:
                total += leaving(marks, np.zeros(marks.size, dtype=bool))
            elif branch.to in arrivals:
                seeds = mesh(ends, *(row.landmarks(np.zeros(1)) for row in rows))
                arrivals[branch.to].append(precision.curve(leaving, seeds, size))
    return total


def _leaving(share: float, entered: Curve, found_here: Convolution, found_earlier: Convolution) -> Sampled:
    """The chance of being found, and of leaving by one branch within a time of that."""
    found = float(found_here(np.zeros(1))[0])

    def by(x: Floats, before: Flags) -> Floats:
        x = snap(x, found_earlier.source.times)
        return share * (found + entered.at(x, before) - found_here(x, before) - found_earlier(x, before))

    return by


def _found_by_age(passage: Passage, precision: Precision, size: float) -> Curve:
    source, watch = passage.staying[0].source, passage.staying[0].watch
    reach = max(row.kernel.reach for row in passage.staying)
    if watch.chance == 0:
        return Curve.step(0.0, reach, 0.0)
    entered, dates = passage.entered, watch.dates
    bends = np.union1d(dates, watch.bends())
    points, weights = unit_rule(4)
    jumps = np.cumsum(np.append(0.0, source.masses))

    def smooth_part(t: Floats) -> Floats:
        return np.asarray(entered.at(t) - jumps[np.searchsorted(source.times, t, side="right")])

    # Between these cuts W is constant, unless the rate of visits changes with age.
    varies = watch.is_random and bool((watch.knots[1:] < entered.edges[-1]).any())
    cuts = np.union1d(entered.edges if varies else entered.edges[[0, -1]], bends[bends < entered.edges[-1]])

    def of_density(age: Floats) -> Floats:
        shifted = np.clip(bends - age, cuts[0], cuts[-1])
        edges = np.sort(np.concatenate((np.broadcast_to(cuts, (age.size, cuts.size)), shifted), axis=1), axis=1)
        lower, width = edges[:, :-1], np.diff(edges, axis=1)
        middle = lower + width / 2
        level = watch.toll * (watch.passed(middle + age) - watch.passed(lower))
        masses = np.diff(smooth_part(edges), axis=1)
        if not varies:
            return np.asarray((masses * -np.expm1(-level - watch.chance * watch.rates[0] * age)).sum(axis=1))
        # By parts, since the exposure is linear on each piece: ∫ W dM = W(upper)·M − ∫ M dW.
        exposure = watch.exposure(edges, edges + age)
        rise = np.diff(exposure, axis=1)
        inner = smooth_part(lower + width * points[:, None, None]) - smooth_part(lower)
        slipping = np.exp(-level - exposure[:, :-1] - rise * points[:, None, None])
        missed = masses * np.exp(-level - exposure[:, 1:]) + rise * np.tensordot(weights, inner * slipping, axes=1)
        return np.asarray((masses - missed).sum(axis=1))

    def of_atoms(age: Floats, before: Flags) -> Floats:
        then = np.where(age > 0, snap(source.times + age, dates), source.times)
        passed = watch.passed(then, before & (then > source.times)) - watch.passed(source.times, before=True)
        return -np.expm1(-watch.toll * passed - watch.exposure(source.times, then)) @ source.masses

    def found(age: Floats, before: Flags) -> Floats:
        total = np.empty(age.size)
        for block in blocks(np.full(age.size, 1 + (cuts.size + source.times.size) // 8)):
            precision.check_time()
            total[block] = of_density(age[block, None]) + of_atoms(age[block, None], before[block, None])
        return total

    # An age that ties with a fixed sojourn must do so exactly, as it did when the detections were counted.
    atoms = np.unique(np.concatenate([row.kernel.atoms for row in passage.staying]))
    steps = [
        snap(dates - time, atoms, SAME_TIME * dates)[(dates > time) & (dates < time + reach)] for time in source.times
    ]
    recent = dates[-_MAX_HINTS:]
    spacings = [recent[apart:] - recent[:-apart] for apart in range(1, min(int(12 / watch.toll) + 2, recent.size))]
    gaps = mesh(np.array([0.0, reach]), dates[:3], *spacings)
    seeds = mesh(np.concatenate(([0.0, reach], atoms)), gaps if gaps.size <= _MAX_HINTS else np.empty(0), *steps)
    finest = max(precision.finest, NARROWEST * float(source.times.max(initial=0.0)))
    sizes = max(size, 1e-3 * float(entered.at(entered.edges[-1:])[0]))
    return replace(precision, finest=finest).curve(found, seeds, sizes)
