"""The one integral of the model: ∫ μ(ds)·W(s, t)·K(t − s), for entries μ, the chance W of going undetected, a kernel K.

Both μ and K are piecewise polynomials, so each t splits the range at the edges of both and no piece holds a surprise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Flags, Floats, Ints
from engine.core.refusal import Refusal
from engine.core.schedule import SAME_TIME
from engine.models.stages.inspection_process import Watch
from engine.numerics.piecewise_polynomial import (
    DEGREE,
    MAX_PANELS,
    TOO_INTRICATE,
    Curve,
    Precision,
    horner,
    just_before,
)
from engine.numerics.quadrature import unit_rule

_ORDER = 6
_BLOCK = 4_000  # pieces at a time: they stay in the processor's cache
_FORGOTTEN = 25.0  # entries thinned by exp(−25) are left out
_MAX_HINTS = 5_000


@dataclass(frozen=True)
class Kernel:
    """A function of the time since entry, taken as 0 after its last edge."""

    curve: Curve
    knots: Floats
    atoms: Floats  # the knots at which it jumps
    size: float
    breadth: float  # its integral, over its size

    @property
    def reach(self) -> float:
        return float(self.curve.edges[-1])


@dataclass(frozen=True)
class Source:
    """A signed measure: a density on panels that no test falls inside, and atoms."""

    lower: Floats
    upper: Floats
    powers: Floats  # of the density in x, as in `Curve`
    times: Floats
    masses: Floats

    @classmethod
    def of(cls, cumulative: Curve, negligible: float) -> "Source":
        powers = cumulative.powers[1:] * np.arange(1, DEGREE + 1)[:, None]
        held = np.abs(powers).sum(axis=0) > 1e-3 * negligible
        lower, upper, jumps = cumulative.edges[:-1], cumulative.edges[1:], cumulative.jumps()
        real = np.abs(jumps) > negligible
        return cls(lower[held], upper[held], powers[:, held], lower[real], jumps[real])

    @classmethod
    def points(cls, times: Floats, masses: Floats) -> "Source":
        return cls(np.empty(0), np.empty(0), np.empty((DEGREE, 0)), times, masses)

    def plus(self, times: Floats, masses: Floats) -> "Source":
        merged, place = np.unique(np.concatenate((self.times, times)), return_inverse=True)
        summed = np.bincount(place, np.concatenate((self.masses, masses))).astype(float)
        return replace(self, times=merged, masses=summed)

    def mirrored(self) -> "Source":
        powers = self.powers[:, ::-1] * (-1.0) ** np.arange(DEGREE)[:, None]
        return Source(-self.upper[::-1], -self.lower[::-1], powers, -self.times[::-1], self.masses[::-1])


@dataclass(frozen=True)
class Convolution:
    source: Source
    kernel: Kernel
    watch: Watch
    precision: Precision
    tested_on_entry: bool = True  # whether an atom meets the tests at its own time

    def __call__(self, t: Floats, before: Flags | bool = False, passed: Ints | None = None) -> Floats:
        """`passed` counts the tests that have been made; by default those at t are among them, unless `before`."""
        before = np.broadcast_to(before, t.shape)
        passed = self.watch.passed(t, before) if passed is None else passed
        return self._of_density(t, passed) + self._of_atoms(t, before, passed)

    def landmarks(self, bends: Floats) -> Floats:
        """Every time at which the result jumps, and, if they are few, those at which it bends as the source does."""
        source, kernel = self.source, self.kernel
        if source.times.size * kernel.atoms.size > 10 * MAX_PANELS:
            raise Refusal("/stages", TOO_INTRICATE)
        hints = ((source.times, kernel.knots), (bends, kernel.knots), (source.lower, kernel.atoms))
        sums = [(source.times, kernel.atoms), *(pair for pair in hints if pair[0].size * pair[1].size <= _MAX_HINTS)]
        return np.concatenate([source.times, *(np.add.outer(*pair).ravel() for pair in sums)])

    @cached_property
    def _curve(self) -> Curve:
        curve, ages = self.kernel.curve, self.watch.fading_ages()
        return curve.on(np.union1d(curve.edges, ages[ages < self.kernel.reach])) if ages.size else curve

    def _of_density(self, t: Floats, passed: Ints) -> Floats:
        source, watch, curve = self.source, self.watch, self._curve
        total = np.zeros(t.size)
        if not source.lower.size:
            return total
        passed_then = watch.passed(source.lower)
        first = self._oldest(source.upper, passed_then, t, passed)
        counts = np.maximum(np.searchsorted(source.lower, t, side="left") - first, 0)
        for block in self._blocks(counts + curve.edges.size):
            target, panel = ranges(first[block], counts[block])
            now = t[block][target]
            top = np.minimum(source.upper[panel], now)
            level = watch.toll * (passed[block][target] - passed_then[panel])
            if watch.is_random:
                level += watch.exposure(top, now)
            parts = self._pairs(panel, now, top) * np.exp(-level)
            total[block] = np.bincount(target, parts, minlength=counts[block].size)
        return total

    def _pairs(self, panel: Ints, now: Floats, top: Floats) -> Floats:
        """The integral over each panel up to `top`. Distances run back from there, which keeps digits at any scale."""
        source, curve, ages = self.source, self._curve, self._curve.edges
        lower = source.lower[panel]
        gap, depth, scale = now - top, top - lower, 2 / (source.upper[panel] - lower)
        lost = (now - gap) - top  # to rounding, which would carry a very narrow panel across a jump of the kernel
        first = np.searchsorted(ages[1:-1], gap, side="left")
        pair, piece = ranges(first, np.searchsorted(ages[1:-1], gap + depth, side="right") - first + 1)
        gap, depth, scale, lost, panel = gap[pair], depth[pair], scale[pair], lost[pair], panel[pair]
        young, old = ages[piece], ages[piece + 1]
        begin = young - gap - lost
        near = np.minimum(np.maximum(begin, 0.0), depth)
        length = np.maximum(np.minimum(old - gap - lost, depth) - near, 0.0)
        points, weights = unit_rule(_ORDER)
        points, stretch = points[:, None], 2 / (old - young)
        values = horner(source.powers.take(panel, axis=1), ((depth - near) * scale - 1) - points * (length * scale))
        start = np.minimum(np.maximum((near - begin) * stretch, 0.0), 2.0) - 1
        values *= horner(curve.powers.take(piece, axis=1), start + points * (length * stretch))
        if self.watch.is_random:
            finding = self.watch.chance * self.watch.rate((lower + top) / 2)[pair]
            values *= np.exp(-finding * near - points * (finding * length))
        return np.bincount(pair, weights @ values * (length * scale), minlength=top.size).astype(float)

    def _of_atoms(self, t: Floats, before: Flags, passed: Ints) -> Floats:
        times, watch, kernel = self.source.times, self.watch, self.kernel
        total = np.zeros(t.size)
        if not times.size:
            return total
        passed_then = watch.passed(times, self.tested_on_entry)
        first = self._oldest(times, passed_then, t, passed)
        counts = np.maximum(np.searchsorted(times, just_before(t, before), side="right") - first, 0)
        for block in self._blocks(counts // _ORDER + 1):
            target, atom = ranges(first[block], counts[block])
            now = t[block][target]
            age = now - times[atom]
            if kernel.atoms.size:  # an age that is a jump of the kernel, but for rounding, goes to the side meant
                slack = SAME_TIME * np.abs(now)
                beside = np.maximum(age + np.where(before[block][target], -slack, slack), 0.0)
                sides = np.searchsorted(kernel.atoms, (age, beside), side="right")
                age = np.where(sides[0] == sides[1], age, beside)
            level = watch.toll * (passed[block][target] - passed_then[atom])
            if watch.is_random:
                level += watch.exposure(times[atom], now)
            parts = self.source.masses[atom] * kernel.curve.at(age) * np.exp(-level)
            total[block] = np.bincount(target, parts, minlength=counts[block].size)
        return total

    def _oldest(self, times: Floats, passed_then: Ints, t: Floats, passed: Ints) -> Ints:
        """The first entry that still counts at each t."""
        levels, level = self.watch.level(times, passed_then), self.watch.level(t, passed)
        in_reach = np.searchsorted(times, t - self.kernel.reach, side="left")
        return np.maximum(in_reach, np.searchsorted(levels, level * (1 - 1e-14) - _FORGOTTEN, side="left"))

    def _blocks(self, work: Ints) -> Iterator[slice]:
        for block in blocks(work):
            self.precision.check_time()
            yield block


def blocks(work: Ints) -> Iterator[slice]:
    """Runs of items that add up to about one block of work."""
    starts = np.flatnonzero(np.diff(np.cumsum(work) // _BLOCK, prepend=-1)).tolist()
    return (slice(start, stop) for start, stop in zip(starts, [*starts[1:], work.size], strict=False))


def ranges(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Every i, with each of first[i], first[i] + 1, … up to its count."""
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, np.arange(owner.size) + (first - np.cumsum(counts) + counts)[owner]
