"""A curve that takes one evaluation of a model for each point."""

import math
import time
from collections.abc import Callable, Sequence

from engine.core import Refusal

# A curve is evaluated in the API process, so its work is capped.
MAX_POINTS = 64
MAX_SECONDS = 0.5  # of this thread's processor time


def sample_curve(function: Callable[[float], float], xs: Sequence[float]) -> tuple[list[float], list[float]]:
    """Sorted xs and their values, coarse ones first, so that running out of time leaves a whole, rougher curve."""
    deadline, found = time.thread_time() + MAX_SECONDS, dict[float, float]()
    xs = xs[:MAX_POINTS]
    for index in sorted(range(len(xs)), key=lambda index: -(index & -index) if 0 < index < len(xs) - 1 else -math.inf):
        if time.thread_time() > deadline:
            break
        try:
            found[xs[index]] = function(xs[index])
        except (Refusal, ArithmeticError):
            found[xs[index]] = math.nan
    return sorted(found), [found[x] for x in sorted(found)]
