"""Monte Carlo for long-run rates, which are ratios of two means over renewal cycles."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Floats
from engine.numerics.monte_carlo import BLOCK, FEW, Averages, Draw, average


def few_failures(failures: float) -> tuple[str, ...]:
    """A warning, if too few failures were drawn for their cost to show in the standard errors."""
    if failures >= FEW:
        return ()
    return (f"Fewer than {FEW} failures were drawn: if they are rare but costly, the standard errors are too small.",)


def average_cycles(
    draw: Draw, length: str, rates: tuple[str, ...], runs: int, seed: int, deadline: Deadline, block: int = BLOCK
) -> Averages:
    """As `average`, but each entry named in `rates` is a total per cycle, and comes back divided by the mean `length`.

    A ratio's standard error is that of total − ratio·length, over the mean length; the first block supplies the ratio.
    """
    pilots: dict[str, float] = {}

    def draw_with_residuals(generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        drawn = dict(draw(generator, count))
        for name in rates:
            pilot = pilots.setdefault(name, float(drawn[name].sum() / drawn[length].sum()))
            drawn[f"{name} residual"] = drawn[name] - pilot * drawn[length]
        return drawn

    found = average(draw_with_residuals, runs, seed, deadline, block)
    means, errors = dict(found.means), dict(found.errors)
    for name in rates:
        del means[f"{name} residual"]
        means[name] = means[name] / means[length]
        errors[name] = errors.pop(f"{name} residual") / means[length]
    return replace(found, means=means, errors=errors)
