"""The arithmetic of a test that misses with a constant chance."""

import math
from functools import lru_cache

import numpy as np

from engine.core.arrays import Floats

_BY_MATRIX = 96
_NOTHING = 1e-100  # smaller powers would end as denormal numbers, which are slow


@lru_cache(maxsize=16)
def _powers(miss: float, size: int) -> Floats:
    apart = np.arange(size) - np.arange(size)[:, None]
    line = miss ** np.arange(size, dtype=float)
    powers = np.where(apart >= 0, np.where(line > _NOTHING, line, 0.0)[np.abs(apart)], 0.0)
    powers.flags.writeable = False
    return powers


def miss_powers(miss: float, size: int) -> Floats:
    """Entry [i, k] is miss^(k − i) on and above the diagonal, and 0 below it."""
    return _powers(miss, 1 << max(size - 1, 31).bit_length())[:size, :size]


def carried(values: Floats, miss: float) -> Floats:
    """Σ_{i ≤ k} miss^(k − i)·values[i] for each k, along the last axis."""
    size = values.shape[-1]
    if not miss:
        return values
    if size <= _BY_MATRIX:
        return values @ miss_powers(miss, size)
    sums, span = values.copy(), 1
    while span < size and miss**span > _NOTHING:
        sums[..., span:] += miss**span * sums[..., :-span]
        span *= 2
    return sums


def memory(miss: float, count: int) -> int:
    """How many inspections back a miss can still matter."""
    return min(count, 1 if miss <= 0 else count if miss >= 1 else 1 + math.ceil(math.log(1e-9) / math.log(miss)))
