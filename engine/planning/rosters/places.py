"""The places that are left on each day. Days count from today."""

import numpy as np

from engine.core import Ints


class Places:
    """`capacity` runs over all days, and is 0 on those that are closed. `largest` is the most that one visit takes."""

    def __init__(self, open_days: Ints, capacity: Ints, largest: int) -> None:
        self.open, self.capacity, self._largest = open_days, capacity, largest
        self.remaining = capacity.copy()
        self._free: dict[int, Ints] = {}

    def free(self, size: int) -> Ints:
        """The days that have so many places left."""
        if size not in self._free:
            self._free[size] = np.flatnonzero(self.remaining >= size)
        return self._free[size]

    def take(self, days: Ints, size: int) -> None:
        """Takes so many places on each of these days, which differ."""
        self.remaining[days] -= size
        self._forget_if_nearly_full(days)

    def release(self, days: Ints, size: int) -> None:
        """Gives back so many places on each of these days, which differ."""
        self._forget_if_nearly_full(days)
        self.remaining[days] += size

    def move(self, old: Ints, new: Ints, sizes: Ints) -> None:
        """Moves visits of these sizes, all at once."""
        np.add.at(self.remaining, old, sizes)
        np.subtract.at(self.remaining, new, sizes)
        self._free.clear()

    def _forget_if_nearly_full(self, days: Ints) -> None:
        if (self.remaining[days] < self._largest).any():
            self._free.clear()
