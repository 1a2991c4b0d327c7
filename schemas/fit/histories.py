"""Puts readings in order for the fits whose readings have errors, and so may be repeated at one time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.core import Flags, Floats, Ints, Refusal

MAX_GAP_RATIO = 1_000_000_000  # of the longest gap to the median one


class Histories(NamedTuple):
    """Arrays over the readings that count, with each unit's together and in order of time."""

    order: Ints
    """Where each is in the request."""
    is_first: Flags
    gap: Floats
    """Since the unit's previous reading; 0 at its first."""
    copies: int
    """How many readings were left out as copies of another."""

    def check_gaps(self) -> None:
        """Raises `Refusal` unless there is a gap, and the longest is within the limit."""
        if not self.gap.any():
            detail = "no unit has readings at two times: add readings, or check the column that names the unit"
            raise Refusal("/readings", detail)
        if (longest := self.gap.max()) > MAX_GAP_RATIO * np.median(self.gap[self.gap > 0]):
            detail = f"a gap of {longest:.6g} is over {MAX_GAP_RATIO:,} times the median gap between a unit's readings"
            raise Refusal("/readings", f"{detail}: check that all times are in one unit")

    def warnings(self) -> list[str]:
        """What the caller should know of the readings that were left out."""
        if not self.copies:
            return []
        return [f"A reading that repeats another at the same time ({self.copies:,} in all) was counted once."]


def histories(units: Sequence[str], times: Floats, values: Floats, is_last: Flags | None = None) -> Histories:
    """Orders readings whose `values` are by [field, reading]. Those at one time keep their order, but for `is_last`.

    Equal readings at one time are taken as copies, unless differing ones show that readings are really repeated.
    """
    codes = {name: code for code, name in enumerate(sorted(set(units)))}
    unit = np.array([codes[name] for name in units])
    is_last = np.zeros(unit.size, dtype=bool) if is_last is None else is_last
    order = np.lexsort((is_last, times, unit))
    is_first = np.diff(unit[order], prepend=-1) > 0
    gap = np.diff(times[order], prepend=0) * ~is_first
    is_repeat = ~is_first & (gap == 0) & (is_last[order] == np.roll(is_last[order], 1))
    own, before = values[:, order], np.roll(values[:, order], 1, axis=1)
    differs = ((own != before) & ~(np.isnan(own) & np.isnan(before))).any(axis=0)
    kept = ~is_repeat | (is_repeat & differs).any()
    return Histories(order[kept], is_first[kept], gap[kept], int((~kept).sum()))
