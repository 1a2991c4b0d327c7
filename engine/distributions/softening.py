"""A sojourn with its fixed values blurred, so that an objective has slopes where a gap equals one of them."""

from dataclasses import replace

from engine.distributions.base import Distribution
from engine.distributions.families import Fixed, Uniform
from engine.distributions.wrappers import AtRisk, EndingBy, HazardScaled, Mixture

BLUR = 1e-6


def softened(sojourn: Distribution) -> Distribution:
    """Each fixed value becomes a uniform just below it, `BLUR` of it wide."""
    match sojourn:
        case Fixed(value=value):
            return Uniform(value * (1 - BLUR), value)
        case Mixture():
            return replace(sojourn, components=tuple(softened(each) for each in sojourn.components))
        case AtRisk() | EndingBy() | HazardScaled() if sojourn.atoms:
            is_fixed = isinstance(sojourn.base, Fixed) and not isinstance(sojourn, AtRisk)
            return softened(sojourn.base) if is_fixed else replace(sojourn, base=softened(sojourn.base))
    return sojourn
