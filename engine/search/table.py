"""An objective read off its pair costs, between the grid's times as well as on them."""

from dataclasses import dataclass

import numpy as np

from engine.core import Floats
from engine.core.misses import memory
from engine.search.objective import PairCosts


@dataclass(frozen=True)
class PairTable:
    grid: Floats
    costs: PairCosts

    def values(self, rows: Floats) -> Floats:
        """An estimate for each row of times, by linear interpolation."""
        costs, size = self.costs, self.grid.size
        place = np.interp(rows, self.grid, np.arange(size))
        cell = np.minimum(place.astype(np.intp), size - 2)
        into = place - cell
        total: Floats = costs.base + np.interp(rows, self.grid, costs.single).sum(axis=1)
        pair = costs.pair.ravel()
        for apart in range(1, memory(costs.miss, rows.shape[1] - 1) + 1):
            # Triangles cut along the diagonal, so that nothing below it is read.
            corner = cell[:, :-apart] * size + cell[:, apart:]
            down, across = into[:, :-apart], into[:, apart:]
            low, high = np.minimum(down, across), np.maximum(down, across)
            side = pair[corner + np.where(across >= down, 1, size)]
            between = (1 - high) * pair[corner] + (high - low) * side + low * pair[corner + size + 1]
            total += costs.miss ** (apart - 1) * between.sum(axis=1)
        return total
