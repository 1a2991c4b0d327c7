"""The log-likelihood of the differences between readings, with its gradient and average information."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from engine.core import Flags, Floats, Ints

SPREAD, VOLATILITY, NOISE = range(3)  # the order of the variances


@dataclass(frozen=True)
class Differences:
    """Arrays over the pairs of successive readings, with each unit's together and in order of time."""

    is_first: Flags
    gap: Floats
    change: Floats

    @cached_property
    def firsts(self) -> Ints:
        return np.flatnonzero(self.is_first)

    @cached_property
    def unit(self) -> Ints:
        return np.cumsum(self.is_first) - 1

    def by_unit(self, values: Floats) -> Floats:
        """The sums over each unit's pairs, along the last axis."""
        sums: Floats = np.add.reduceat(values, self.firsts, axis=-1)
        return sums

    @cached_property
    def spans(self) -> Floats:
        """For each unit, the time from its first reading to its last."""
        return self.by_unit(self.gap)

    @cached_property
    def slopes(self) -> Floats:
        """For each unit, the rate from its first reading to its last; 0 if they are at one time."""
        return self.by_unit(self.change) / np.where(self.spans > 0, self.spans, np.inf)

    @cached_property
    def scatter(self) -> Floats:
        """The changes, less what their unit's slope explains."""
        return self.change - self.slopes[self.unit] * self.gap


@dataclass(frozen=True)
class Evaluation:
    """The gradient and the information are by the three variances."""

    variances: Floats
    value: float
    gradient: Floats
    information: Floats
    traces: Floats  # of V⁻¹·∂V: 1 over the size at which each variance begins to matter
    squares: float  # the residuals' quadratic form
    mean: float
    mean_slope: float  # the derivative by the mean
    mean_information: float


class Likelihood:
    def __init__(self, data: Differences) -> None:
        self.data = data
        self._linked = 1.0 * ~data.is_first[1:]
        # A unit with one pair has its whole variance on the diagonal, which then needs no volatility or noise.
        self._is_shared = data.by_unit(np.ones(data.gap.size)) > 1
        self._lone_squares = data.gap**2 * ~self._is_shared[data.unit]

    def __call__(self, variances: Floats, mean: float | None = None, restricted: bool = False) -> Evaluation | None:
        """At these variances and this mean, or else the best mean. None where the covariance is singular."""
        data, (spread, volatility, noise) = self.data, variances
        diagonal = spread * self._lone_squares + volatility * data.gap + 2 * noise
        # One more row keeps LAPACK's wrapper from refusing a single pair.
        padded, beside = np.append(diagonal, 1.0), np.append(-noise * self._linked, 0.0)
        pivots, factors, failed = lapack.dpttrf(padded, beside)
        if failed:
            return None

        def solve(rows: Floats) -> Floats:
            columns = np.zeros((len(rows), padded.size))
            columns[:, :-1] = rows
            solved: Floats = lapack.dpttrs(pivots, factors, columns.T, overwrite_b=True)[0].T[:, :-1]
            return solved

        # Each unit's own slope and its precision; what is left of its changes says nothing of its rate.
        weights, solved = solve(np.stack([data.gap, data.scatter]))
        precisions = data.by_unit(weights * data.gap)
        inverses = 1 / np.where(precisions > 0, precisions, np.inf)
        corrections = data.by_unit(weights * data.scatter) * inverses
        solved = solved - corrections[data.unit] * weights
        shrinkage = 1 / (1 + spread * self._is_shared * precisions)
        unit_weights, slopes = precisions * shrinkage, data.slopes + corrections
        total_weight = float(unit_weights.sum())
        centre = float(unit_weights @ slopes) / total_weight if mean is None else mean
        deviations = slopes - centre
        squares = float(solved @ (data.scatter - corrections[data.unit] * data.gap) + unit_weights @ deviations**2)
        value = -(data.gap.size * np.log(2 * np.pi) + np.log(pivots).sum() - np.log(shrinkage).sum() + squares) / 2

        residuals = solved + (deviations * shrinkage)[data.unit] * weights  # V⁻¹(d − μΔ)
        pulls = unit_weights * deviations  # Δᵀ of those, by unit
        images = np.stack([pulls[data.unit] * data.gap, data.gap * residuals, self._second_difference(residuals)])
        backward = lapack.dpttrf(padded[::-1], beside[::-1])[0][:0:-1]
        inverse_diagonal = 1 / (pivots[:-1] + backward - diagonal)
        inverse_beside = -factors[:-1] * inverse_diagonal[1:]
        forms = data.by_unit(np.stack([data.gap * weights, self._second_difference(weights)]) * weights)
        traces = np.array(
            [total_weight, inverse_diagonal @ data.gap, 2 * (inverse_diagonal.sum() - inverse_beside.sum())]
        )
        traces[1:] -= forms @ (spread * self._is_shared * shrinkage)
        gradient = (np.array([pulls @ pulls, *(images[1:] @ residuals)]) - traces) / 2
        if restricted:
            value -= np.log(total_weight) / 2
            gradient += np.array([unit_weights @ unit_weights, *(forms @ shrinkage**2)]) / (2 * total_weight)

        along = data.by_unit(images * weights) * inverses
        across = images - along[:, data.unit] * data.gap
        if mean is None:
            along -= (along @ unit_weights)[:, None] / total_weight
        information = (across @ solve(across).T + along * unit_weights @ along.T) / 2
        if not np.isfinite(value + gradient.sum() + information.sum()):
            return None
        return Evaluation(
            variances, float(value), gradient, information, traces, squares, centre, float(pulls.sum()), total_weight
        )

    def _second_difference(self, values: Floats) -> Floats:
        """T times the values."""
        result = 2 * values
        result[1:] -= self._linked * values[:-1]
        result[:-1] -= self._linked * values[1:]
        return result
