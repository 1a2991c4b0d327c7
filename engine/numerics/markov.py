"""Long-run averages of any finite Markov chain: reducible, periodic or nearly split.

States are removed one at a time, as by Grassmann, Taksar and Heyman. Nothing is subtracted, so a chance of 1e-30 keeps
its digits. The state most likely to be left goes first; what remains is one much-visited anchor for each closed class.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import breadth_first_order

from engine.core.arrays import Flags, Floats, Ints

_CLOSED = 1e-200  # a smaller chance of leaving counts as none, so that the wait for it cannot overflow


class Chain:
    def __init__(self, matrix: Floats) -> None:
        size = len(matrix)
        moves = matrix.copy()
        np.fill_diagonal(moves, 0.0)
        leaving = moves.sum(axis=1)
        into, out_of, pivots = np.zeros((size, size)), np.zeros((size, size)), np.full(size, np.inf)
        last_first = 1 + 1e-9 * np.arange(size)  # waiting failures come last, and are the cheapest to remove
        removed = []
        while leaving[state := int((leaving * last_first).argmax())] > _CLOSED:
            removed.append(state)
            pivots[state] = leaving[state]
            sources = moves[:, state].nonzero()[0]
            out_of[state] = moves[state] / pivots[state]
            into[sources, state] = moves[sources, state] / pivots[state]
            rerouted = moves[sources] + moves[sources, state, None] * out_of[state]
            rerouted[:, state] = rerouted[np.arange(len(sources)), sources] = 0.0
            moves[sources], leaving[sources] = rerouted, rerouted.sum(axis=1)
            moves[state] = leaving[state] = 0.0
        self.anchors: Ints = np.flatnonzero(np.isinf(pivots))
        self._order = np.concatenate((np.array(removed, dtype=np.intp), self.anchors))
        self._factors = -(into + out_of)[np.ix_(self._order, self._order)]
        self._pivots = pivots
        at_anchor = np.zeros((size, len(self.anchors)))
        at_anchor[self.anchors, np.arange(len(self.anchors))] = 1.0
        self.endings = self._sweep(at_anchor, lower=False)  # [state, class]: the chance of ending up in it

    def per_cycle(self, amounts: Floats) -> Floats:
        """For each class, the expected sum of `amounts[state]` from its anchor until it is back there."""
        return self._sweep(amounts, lower=True)[self.anchors]

    def until_anchor(self, amounts: Floats) -> Floats:
        """From each state, the expected sum of `amounts[state]` until an anchor is reached."""
        return self._sweep(self._sweep(amounts, lower=True) / self._pivots, lower=False)

    def _sweep(self, amounts: Floats, lower: bool) -> Floats:
        swept = np.empty_like(amounts)
        swept[self._order] = solve_triangular(
            self._factors, amounts[self._order], lower=lower, unit_diagonal=True, check_finite=False
        )
        return swept


def reachable(matrix: Floats | Flags, start: int) -> Ints:
    """Nearest first, beginning with `start` itself."""
    return breadth_first_order((matrix > 0).astype(float), start, return_predecessors=False).astype(np.intp)
