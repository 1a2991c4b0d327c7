"""The readings of a multi-state fit, and the moves and misreadings that may explain them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Flags, Floats, Ints


@dataclass(frozen=True)
class Structure:
    states: int
    moves: Ints  # by [move, (from, to)]
    misreadings: Ints  # by [misreading, (state, seen)]; none has an exact state
    exact: Flags  # by state


@dataclass(frozen=True)
class Panel:
    """Arrays over readings, with each unit's together and in order of time."""

    is_first: Flags
    gap: Floats  # since the unit's previous reading; 0 at its first
    seen: Ints
    covariates: Floats  # by [covariate, reading], as they were when the gap began

    @cached_property
    def later(self) -> Ints:
        """The index of each reading that ends a gap."""
        return np.flatnonzero(~self.is_first)

    def entries(self, exact: Flags) -> Flags:
        """For each reading, whether it is the moment of entry into an exact state."""
        is_entry: Flags = exact[self.seen] & ~self.is_first & (self.seen != np.roll(self.seen, 1))
        return is_entry
