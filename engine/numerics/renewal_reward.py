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
    draw: Draw,
    length: str,
    rates: tuple[str, ...],
    runs: int,
    seed: int,
    deadline: Deadline,
    block: int = BLOCK,
    own_lengths: Mapping[str, str] | None = None,
) -> Averages:
    """As `average`, but each entry named in `rates` is a total per cycle, and comes back divided by the mean `length`.

    A ratio's standard error is that of total − ratio·length, over the mean length; the first block supplies the ratio.
    `own_lengths` names another entry to divide by for some rates, such as a discounted length. Those are not returned.
    """
    pilots: dict[str, float] = {}
    lengths = dict.fromkeys(rates, length) | dict(own_lengths or {})

    def draw_with_residuals(generator: np.random.Generator, count: int) -> Mapping[str, Floats]:
        drawn = dict(draw(generator, count))
        for name in rates:
            pilot = pilots.setdefault(name, float(drawn[name].sum() / drawn[lengths[name]].sum()))
            drawn[f"{name} residual"] = drawn[name] - pilot * drawn[lengths[name]]
        return drawn

    found = average(draw_with_residuals, runs, seed, deadline, block)
    means, errors = dict(found.means), dict(found.errors)
    for name in rates:
        del means[f"{name} residual"]
        means[name] = means[name] / means[lengths[name]]
        errors[name] = errors.pop(f"{name} residual") / means[lengths[name]]
    for name in set(lengths.values()) - {length}:
        del means[name], errors[name]
    return replace(found, means=means, errors=errors)
