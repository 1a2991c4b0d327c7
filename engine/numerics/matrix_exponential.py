"""The transition probabilities exp(Q·t) of a Markov chain in continuous time, by uniformisation and squaring.

With λ the highest rate of leaving a state, R = I + Q/λ is a stochastic matrix, and

    exp(Q·t) = Σ Poisson(k; λt)·R^k.

The sum is taken at t/2^s, where λt/2^s ≤ 1, and squared s times. Nothing is subtracted, so a probability of 1e-200
keeps its digits and an impossible move has exactly 0. Padé's approximant, as in scipy, gives neither.
"""

import math

import numpy as np

from engine.core import Floats

_EXTRA_TERMS = 18  # beyond the longest path between two states; 1/18! is below the precision of a float


class MatrixExponential:
    """`rates[i, j]` is the rate of the move from i to j, and 0 on the diagonal.

    `step` is 1/λ, and `powers[k]` is R^k.
    """

    def __init__(self, rates: Floats) -> None:
        size, leaving = len(rates), rates.sum(axis=1)
        highest = float(leaving.max()) or 1.0
        self.step = 1 / highest
        self._terms = np.arange(size + _EXTRA_TERMS)
        self._factorials = np.maximum(self._terms, 1.0).cumprod()
        self.powers = powers = np.empty((self._terms.size, size, size))
        powers[0], powers[1] = np.eye(size), (rates + np.diag(highest - leaving)) / highest
        known = 1
        while (count := min(known, len(powers) - 1 - known)) > 0:
            powers[known + 1 : known + 1 + count] = powers[1 : 1 + count] @ powers[known]
            known += count

    def weights(self, steps: float | Floats) -> Floats:
        """The Poisson probability of each power, for a time of at most one `step`, or a column of such times."""
        weights: Floats = np.exp(-steps) * steps**self._terms / self._factorials
        return weights

    def at(self, times: Floats) -> Floats:
        """The transition probabilities, over [time, from, to]."""
        squarings = max(math.frexp(times.max() / self.step)[1], 0)
        weights = self.weights(np.ldexp(times / self.step, -squarings)[:, None])
        matrices: Floats = (weights @ self.powers.reshape(len(self.powers), -1)).reshape(-1, *self.powers.shape[1:])
        for _ in range(squarings):
            matrices = squared(matrices)
        return matrices


def squared(matrices: Floats) -> Floats:
    """The transition probabilities over twice the time. Rows are rescaled, or their rounding error would double too."""
    product = matrices @ matrices
    product /= product.sum(axis=-1, keepdims=True)
    return product
