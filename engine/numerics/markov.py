"""Long-run averages of any finite Markov chain: reducible, periodic or nearly decomposable.

States are eliminated one at a time, as by Grassmann, Taksar and Heyman. Nothing is subtracted, so a probability of
1e-30 keeps its digits. The state most likely to be left goes first. What remains is one much-visited reference state
for each closed class.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import breadth_first_order

from engine.core import Flags, Floats, Ints

_CLOSED = 1e-200  # a smaller probability of leaving counts as 0, so that the mean holding time cannot overflow


class MarkovChain:
    """A transition matrix, factorised. `references` has one state for each closed class."""

    def __init__(self, matrix: Floats) -> None:
        size = len(matrix)
        moves = matrix.copy()
        np.fill_diagonal(moves, 0.0)
        leaving = moves.sum(axis=1)
        into, out_of, pivots = np.zeros((size, size)), np.zeros((size, size)), np.full(size, np.inf)
        last_first = 1 + 1e-9 * np.arange(size)  # breaks ties: callers put sparse states last, and those go fastest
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
        self.references: Ints = np.flatnonzero(np.isinf(pivots))
        self._order = np.concatenate((np.array(removed, dtype=np.intp), self.references))
        self._factors = -(into + out_of)[np.ix_(self._order, self._order)]
        self._pivots = pivots
        at_reference = np.zeros((size, len(self.references)))
        at_reference[self.references, np.arange(len(self.references))] = 1.0
        self.absorption = self._solve(at_reference, lower=False)  # [state, class]: the probability of ending in it

    def per_cycle(self, amounts: Floats) -> Floats:
        """For each class, the expected sum of `amounts[state]` between two visits to its reference state."""
        return self._solve(amounts, lower=True)[self.references]

    def until_reference(self, amounts: Floats) -> Floats:
        """From each state, the expected sum of `amounts[state]` until a reference state is reached."""
        return self._solve(self._solve(amounts, lower=True) / self._pivots, lower=False)

    def _solve(self, amounts: Floats, lower: bool) -> Floats:
        solved = np.empty_like(amounts)
        solved[self._order] = solve_triangular(
            self._factors, amounts[self._order], lower=lower, unit_diagonal=True, check_finite=False
        )
        return solved


def reachable(matrix: Floats | Flags, start: int) -> Ints:
    """The states that can be reached from `start`, nearest first, beginning with `start` itself."""
    return breadth_first_order((matrix > 0).astype(float), start, return_predecessors=False).astype(np.intp)
