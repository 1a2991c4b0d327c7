"""A sojourn with its atoms smoothed, so that an objective has a gradient where a gap equals one of them."""

from dataclasses import replace

from engine.distributions.base import Distribution
from engine.distributions.families import Fixed, Uniform
from engine.distributions.wrappers import AtRisk, HazardScaled, Mixture, RightTruncated

BLUR = 1e-6  # relative width: too narrow to change an answer, yet far above rounding


def softened(sojourn: Distribution) -> Distribution:
    """The sojourn with each fixed value replaced by a uniform just below it, of relative width `BLUR`."""
    match sojourn:
        case Fixed(value=value):
            return Uniform(value * (1 - BLUR), value)
        case Mixture():
            return replace(sojourn, components=tuple(softened(each) for each in sojourn.components))
        case AtRisk() | RightTruncated() | HazardScaled() if sojourn.atoms:
            is_fixed = isinstance(sojourn.base, Fixed) and not isinstance(sojourn, AtRisk)
            return softened(sojourn.base) if is_fixed else replace(sojourn, base=softened(sojourn.base))
    return sojourn
