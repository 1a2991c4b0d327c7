"""The central integral, ∫ μ(ds)·W(s, t)·K(t − s), for entries μ, the probability W of no detection and a kernel K."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import SAME_TIME, Flags, Floats, Ints
from engine.models.stages.inspection_process import InspectionProcess
from engine.numerics.piecewise_polynomial import ChebyshevFitter, Piecewise, just_before
from engine.numerics.quadrature import ranges
from engine.numerics.signed_measure import ORDER, SignedMeasure

NEGLIGIBLE_MASS = 1e-4  # of the tolerance: a smaller jump in the entries is dropped
_BLOCK = 4_000  # pieces at a time: they stay in the processor's cache
_MAX_HAZARD = 25.0  # entries thinned by exp(−25) are left out
_MAX_KINKS = 5_000  # more are left for the adaptive fit to find
_JUMPS_PER_PANEL = 10  # jumps may coincide, so they may outnumber the panels allowed


@dataclass(frozen=True)
class Kernel:
    """A function of the time since entry, taken as 0 after its last edge."""

    curve: Piecewise
    knots: Floats
    atoms: Floats  # the knots at which it jumps
    scale: float  # its value at 0
    width: float  # the time over which it decays: about its integral divided by its scale

    @property
    def max_age(self) -> float:
        return float(self.curve.edges[-1])


@dataclass(frozen=True)
class Convolution:
    """No test may fall inside a panel of the `entries`."""

    entries: SignedMeasure
    kernel: Kernel
    process: InspectionProcess
    fitter: ChebyshevFitter
    tested_on_entry: bool = True  # whether the tests at an atom's own time apply to it

    def __call__(self, t: Floats, before: Flags | bool = False, tests: Ints | None = None) -> Floats:
        """The integral at each time, or its left limit where `before`. `tests` overrides the count made by then."""
        before = np.broadcast_to(before, t.shape)
        tests = self.process.tests_by(t, before) if tests is None else tests
        return self._of_density(t, tests) + self._of_atoms(t, before, tests)

    def breakpoints(self, kinks: Floats) -> Floats:
        """Every time at which the result jumps and, if they are few, those at which it inherits `kinks`; unordered."""
        entries, kernel = self.entries, self.kernel
        self.fitter.check_size(entries.times.size * kernel.atoms.size / _JUMPS_PER_PANEL)
        pairs = ((entries.times, kernel.knots), (kinks, kernel.knots), (entries.lower, kernel.atoms))
        sums = [(entries.times, kernel.atoms), *(pair for pair in pairs if pair[0].size * pair[1].size <= _MAX_KINKS)]
        return np.concatenate([entries.times, *(np.add.outer(*pair).ravel() for pair in sums)])

    @cached_property
    def _curve(self) -> Piecewise:
        curve, ages = self.kernel.curve, self.process.decay_ages()
        return Piecewise.total(np.union1d(curve.edges, ages[ages < self.kernel.max_age]), curve) if ages.size else curve

    def _of_density(self, t: Floats, tests: Ints) -> Floats:
        entries, process, curve = self.entries, self.process, self._curve
        total = np.zeros(t.size)
        if not entries.lower.size:
            return total
        tests_at_entry = process.tests_by(entries.lower)
        first = self._first_entry(entries.upper, tests_at_entry, t, tests)
        counts = np.maximum(np.searchsorted(entries.lower, t, side="left") - first, 0)
        for block in blocks(counts + curve.edges.size, self.fitter):
            target, panel = ranges(first[block], counts[block])
            now = t[block][target]
            top = np.minimum(entries.upper[panel], now)
            rates = process.sensitivity * process.rate((entries.lower[panel] + top) / 2) if process.has_visits else None
            undetected = process.undetected(top, now, tests[block][target] - tests_at_entry[panel])
            parts = entries.convolve(curve, panel, now, top, rates) * undetected
            total[block] = np.bincount(target, parts, minlength=counts[block].size)
        return total

    def _of_atoms(self, t: Floats, before: Flags, tests: Ints) -> Floats:
        times, process, kernel = self.entries.times, self.process, self.kernel
        total = np.zeros(t.size)
        if not times.size:
            return total
        tests_at_entry = process.tests_by(times, self.tested_on_entry)
        first = self._first_entry(times, tests_at_entry, t, tests)
        counts = np.maximum(np.searchsorted(times, just_before(t, before), side="right") - first, 0)
        for block in blocks(counts // ORDER + 1, self.fitter):
            target, atom = ranges(first[block], counts[block])
            now, entered = t[block][target], times[atom]
            age = now - entered
            if kernel.atoms.size:  # an age within rounding of a jump of the kernel goes to the side that is meant
                slack = SAME_TIME * np.abs(now)
                shifted = np.maximum(age + np.where(before[block][target], -slack, slack), 0.0)
                sides = np.searchsorted(kernel.atoms, (age, shifted), side="right")
                age = np.where(sides[0] == sides[1], age, shifted)
            undetected = process.undetected(entered, now, tests[block][target] - tests_at_entry[atom])
            parts = self.entries.masses[atom] * kernel.curve.at(age) * undetected
            total[block] = np.bincount(target, parts, minlength=counts[block].size)
        return total

    def _first_entry(self, times: Floats, tests_at_entry: Ints, t: Floats, tests: Ints) -> Ints:
        """The index of the first entry that still counts at each t."""
        at_entry, now = self.process.cumulative_hazard(times, tests_at_entry), self.process.cumulative_hazard(t, tests)
        in_range = np.searchsorted(times, t - self.kernel.max_age, side="left")
        return np.maximum(in_range, np.searchsorted(at_entry, now * (1 - 1e-14) - _MAX_HAZARD, side="left"))


def blocks(work: Ints, fitter: ChebyshevFitter) -> Iterator[slice]:
    """Slices of the items, each with about one block of `work`. Checks the time before each."""
    starts = np.flatnonzero(np.diff(np.cumsum(work) // _BLOCK, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], work.size], strict=False):
        fitter.check_time()
        yield slice(start, stop)
