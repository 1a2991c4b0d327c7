"""A sojourn with its atoms smoothed, so that an objective has a gradient where a gap equals one of them."""

from dataclasses import replace

from engine.distributions.base import Distribution
from engine.distributions.families import Fixed, Uniform
from engine.distributions.wrappers import AtRisk, HazardScaled, Mixture, RightTruncated

SMOOTHING_WIDTH = 1e-6  # relative width: too narrow to change an answer, yet far above rounding


def smoothed(sojourn: Distribution) -> Distribution:
    """The sojourn with each fixed value replaced by a uniform just below it, of relative width `SMOOTHING_WIDTH`."""
    match sojourn:
        case Fixed(value=value):
            return Uniform(value * (1 - SMOOTHING_WIDTH), value)
        case Mixture():
            return replace(sojourn, components=tuple(smoothed(each) for each in sojourn.components))
        case AtRisk() | RightTruncated() | HazardScaled() if sojourn.atoms:
            is_fixed = isinstance(sojourn.base, Fixed) and not isinstance(sojourn, AtRisk)
            return smoothed(sojourn.base) if is_fixed else replace(sojourn, base=smoothed(sojourn.base))
    return sojourn
