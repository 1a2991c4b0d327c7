"""A measure with a piecewise polynomial density and atoms, and its convolution with a piecewise polynomial."""

from dataclasses import dataclass, replace

import numpy as np

from engine.core import Floats, Ints
from engine.numerics.piecewise_polynomial import DEGREE, Piecewise, horner
from engine.numerics.quadrature import ranges, unit_rule

ORDER = 6  # Gauss nodes on each piece, on which both factors are smooth


@dataclass(frozen=True)
class SignedMeasure:
    """A density on the panels from `lower` to `upper`, and `masses` at `times`."""

    lower: Floats
    upper: Floats
    coefficients: Floats  # of the density in x, as in `Piecewise`
    times: Floats
    masses: Floats

    @classmethod
    def of(cls, cumulative: Piecewise, negligible: float) -> "SignedMeasure":
        """The derivative of `cumulative`, without its negligible panels and jumps."""
        coefficients = cumulative.coefficients[1:] * np.arange(1, DEGREE + 1)[:, None]
        lower, upper, jumps = cumulative.edges[:-1], cumulative.edges[1:], cumulative.jumps()
        panels, atoms = np.abs(coefficients).sum(axis=0) > 1e-3 * negligible, np.abs(jumps) > negligible
        return cls(lower[panels], upper[panels], coefficients[:, panels], lower[atoms], jumps[atoms])

    @classmethod
    def discrete(cls, times: Floats, masses: Floats) -> "SignedMeasure":
        """Atoms only, at sorted `times`."""
        return cls(np.empty(0), np.empty(0), np.empty((DEGREE, 0)), times, masses)

    def with_atoms(self, times: Floats, masses: Floats) -> "SignedMeasure":
        """This measure plus `masses` at `times`."""
        merged, index = np.unique(np.concatenate((self.times, times)), return_inverse=True)
        summed = np.bincount(index, np.concatenate((self.masses, masses))).astype(float)
        return replace(self, times=merged, masses=summed)

    def reflected(self) -> "SignedMeasure":
        """The measure of −t."""
        powers = self.coefficients[:, ::-1] * (-1.0) ** np.arange(DEGREE)[:, None]
        return SignedMeasure(-self.upper[::-1], -self.lower[::-1], powers, -self.times[::-1], self.masses[::-1])

    def convolve(self, kernel: Piecewise, panel: Ints, t: Floats, top: Floats, rates: Floats | None) -> Floats:
        """∫ density(s)·kernel(t − s)·e^(−rate·(top − s)) ds over each `panel` up to its `top`; the arrays align.

        Each panel is split at the kernel's edges. Distances run back from `top`, which keeps digits at any scale.
        """
        ages, lower = kernel.edges, self.lower[panel]
        gap, depth, scale = t - top, top - lower, 2 / (self.upper[panel] - lower)
        lost = (t - gap) - top  # to rounding, which would carry a very narrow panel across a jump of the kernel
        first = np.searchsorted(ages[1:-1], gap, side="left")
        row, piece = ranges(first, np.searchsorted(ages[1:-1], gap + depth, side="right") - first + 1)
        gap, depth, scale, lost, panel = gap[row], depth[row], scale[row], lost[row], panel[row]
        young, old = ages[piece], ages[piece + 1]
        begin = young - gap - lost
        near = np.minimum(np.maximum(begin, 0.0), depth)
        length = np.maximum(np.minimum(old - gap - lost, depth) - near, 0.0)
        nodes, weights = unit_rule(ORDER)
        nodes, stretch = nodes[:, None], 2 / (old - young)
        values = horner(self.coefficients.take(panel, axis=1), ((depth - near) * scale - 1) - nodes * (length * scale))
        start = np.minimum(np.maximum((near - begin) * stretch, 0.0), 2.0) - 1
        values *= horner(kernel.coefficients.take(piece, axis=1), start + nodes * (length * stretch))
        if rates is not None:
            rates = rates[row]
            values *= np.exp(-rates * near - nodes * (rates * length))
        return np.bincount(row, weights @ values * (length * scale), minlength=top.size).astype(float)
