"""What each test, and each two tests, do to the cost: the search's seeds.

One table, by the lag to the first test and the gap to the second, serves every pair of times. The second test is taken
to find the same share of the surfacing cost still to come as it does of the cases, as a constant sensitivity would.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.degradation.course import Course
from engine.degradation.onsets import NODES, interpolation, lag_nodes
from engine.degradation.payoffs import Payoff

_MOST_PANELS = 12
_POINTS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Pairs:
    course: Course
    edges: Floats
    first: Floats  # E[payoff] at each lag
    second: Floats  # E[payoff; found at the first test], by lag and then by the gap since, on the same nodes

    @classmethod
    def of(cls, course: Course, edges: Floats) -> "Pairs":
        most = _MOST_PANELS if course.misses is None else min(_MOST_PANELS, max(4_000 // course.misses.size, 4))
        edges = edges[np.unique(np.linspace(0, edges.size - 1, most + 1).round().astype(int))]
        lags = lag_nodes(edges[:-1], edges[1:]).ravel()
        before, after = np.repeat(course.shapes(lags), lags.size), course.shapes(np.add.outer(lags, lags).ravel())
        second = (1 - course.first_miss) * course.payoffs.means(after)
        if misses := course.misses:
            block = max(_POINTS_AT_ONCE // misses.size, 1)
            for some in (slice(begin, begin + block) for begin in range(0, after.size, block)):
                excess = misses.values(misses.tested(1.0, None) * misses.shrinkage(before[some], after[some]))
                second[some] -= course.means(after[some], 0.0, excess)
        return cls(course, edges, course.payoffs.means(course.shapes(lags)), second.reshape(lags.size, lags.size, -1))

    def effects(self, grid: Floats) -> tuple[Floats, Floats, float]:
        """What each test adds through the cases that have begun, what each two add beyond that, and a typical miss."""
        inspection = self.course.problem.inspection
        first, second = self.first.T, self.second.transpose(2, 0, 1)
        weights = self._weights(grid)
        panels, shares = interpolation(self.edges, self.course.problem.horizon - grid)
        left_at_horizon = (second[Payoff.DEBT].reshape(len(self.first), -1, NODES)[:, panels] * shares).sum(axis=2)
        spared = weights * left_at_horizon.T
        alone = inspection * first[Payoff.HIDDEN] + first[Payoff.REPAIR] - first[Payoff.DEBT_ENDED]
        single = weights @ alone + spared.sum(axis=1)

        hidden, found = second[Payoff.HIDDEN].clip(min=0), second[Payoff.FOUND].clip(min=0)
        again = np.minimum((found + 1e-9 * (1 - self.course.first_miss)) / (hidden + 1e-9), 1.0)
        repeated = inspection * hidden + second[Payoff.REPAIR] - again * second[Payoff.DEBT]
        by_gap = -(weights @ repeated + spared @ again).reshape(grid.size, -1, NODES)
        earlier, later = np.triu_indices(grid.size)
        panels, shares = interpolation(self.edges, grid[later] - grid[earlier])
        pair = np.zeros((grid.size, grid.size))
        pair[earlier, later] = np.einsum("ij,ij->i", by_gap[earlier, panels], shares)

        lengths = np.repeat(np.diff(self.edges), NODES) / self.edges[-1]
        met = float(lengths @ hidden @ lengths)
        miss = float(lengths @ (hidden * (1 - again)) @ lengths) / met if met > 0 else self.course.first_miss
        return single, pair, miss if self.course.misses else self.course.first_miss

    def _weights(self, grid: Floats) -> Floats:
        """Of each lag, over all onsets before each time."""
        latest, earliest = (np.maximum(grid[:, None] - lags, 0).ravel() for lags in (self.edges[:-1], self.edges[1:]))
        widths = np.where(earliest > 0, latest - earliest, np.tile(np.diff(self.edges), grid.size))
        return self.course.onsets.partial_weights(earliest, latest, widths)[0].reshape(grid.size, -1)
