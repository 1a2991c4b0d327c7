"""A sojourn with its fixed values blurred, so that an objective has slopes where a gap equals one of them."""

from dataclasses import replace

from engine.distributions import AtRisk, Distribution, EndingBy, Fixed, HazardScaled, Mixture, Uniform


def softened(sojourn: Distribution, width: float) -> Distribution:
    """Each fixed value becomes a uniform just below it, `width` of it wide."""
    match sojourn:
        case Fixed(value=value):
            return Uniform(value * (1 - width), value)
        case Mixture():
            return replace(sojourn, components=tuple(softened(each, width) for each in sojourn.components))
        case AtRisk() | EndingBy() | HazardScaled():
            return replace(sojourn, base=softened(sojourn.base, width))
    return sojourn
