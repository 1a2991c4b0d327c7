"""A family's cumulative hazard and log-hazard, with their derivatives in the coordinates that are not fixed."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.core import Floats
from engine.distributions import Distribution, Exponential, Gompertz
from engine.fit.families import Family
from engine.fit.log_location import WithDerivatives

_STEP = 3e-4  # of central differences, where the likelihood's curvature is 1
_FINEST_STEP = 1e-9


class Curve(NamedTuple):
    """A function of age and its derivatives. The last axis runs over ages, and the others over free coordinates."""

    value: Floats
    first: Floats
    second: Floats


class Baseline:
    """`fixed` is in the records' unit of time, and the coordinates are those of `family` for this `unit`."""

    def __init__(self, family: Family, fixed: Mapping[str, float], unit: float) -> None:
        self.family, self._unit = family, unit
        self.fixed = {name: fixed[name] for name in family.names if name in fixed}
        self.free = [index for index, name in enumerate(family.by_coordinate) if name not in fixed]
        self.has_fixed_level = family.by_coordinate[-1] in fixed
        self._level = {name: value for name, value in self.fixed.items() if name == family.by_coordinate[-1]}
        self.known = np.zeros(len(family.names))  # the coordinate of a fixed shape
        if len(family.names) > 1 and (shape := family.by_coordinate[0]) in fixed:
            self.known[0] = family.shape_coordinate(fixed[shape], unit)
        self._steps = np.full(len(self.free), _STEP)

    def coordinates(self, free: Floats) -> Floats:
        """All the family's coordinates. That of a fixed level is 0, and has no effect."""
        x = self.known.copy()
        x[self.free] = free
        return x

    def parameters(self, free: Floats, log_ratio: float = 0.0) -> dict[str, float]:
        """By name. A family that keeps its form can have its hazard multiplied by exp(`log_ratio`)."""
        x = self.coordinates(free)
        x[-1] += self.family.hazard_sign * log_ratio
        return dict(zip(self.family.names, self.family.parameters(x, self._unit), strict=True)) | self._level

    def adapt_steps(self, curvatures: Floats) -> None:
        """Shortens the differences along the coordinates to which the likelihood is sensitive."""
        self._steps = np.fmax(_STEP / np.sqrt(np.fmax(np.abs(curvatures), 1.0)), _FINEST_STEP)

    def cumulative_hazard(self, ages: Floats) -> Callable[[Floats], Curve]:
        """At these ages above 0, as a function of the free coordinates."""
        if (standard := self.family.standard) is None:
            return partial(self._differences, lambda distribution: -distribution.log_survival(ages))
        logs = np.log(ages) - self._log_origin

        def curve(free: Floats) -> Curve:
            scaled, z = self._standardised(logs, free)
            value, first, second = standard.log_survival(z)
            return self._by_coordinates((-value, -first, -second), scaled)

        return curve

    def log_hazard(self, ages: Floats) -> Callable[[Floats], Curve]:
        """As `cumulative_hazard`, per unit of the records' time."""
        if (standard := self.family.standard) is None:
            return partial(self._differences, partial(_log_hazard, ages))
        log_ages = np.log(ages)
        logs = log_ages - self._log_origin

        def curve(free: Floats) -> Curve:
            scaled, z = self._standardised(logs, free)
            value, first, second = standard.log_hazard(z)
            found = self._by_coordinates((value + self.coordinates(free)[0] - log_ages, first, second), scaled)
            found.first[:1] += 0 in self.free
            return found

        return curve

    @property
    def _log_origin(self) -> float:
        """The log-age from which a log-location family counts. With a fixed level it is the location, and c is 0."""
        return self._level["mu"] if "mu" in self._level else float(np.log(self._level.get("scale", self._unit)))

    def _standardised(self, logs: Floats, free: Floats) -> tuple[Floats, Floats]:
        log_k, c = self.coordinates(free)
        scaled = np.exp(log_k) * logs
        return scaled, scaled - c

    def _by_coordinates(self, by_z: WithDerivatives, scaled: Floats) -> Curve:
        """The chain rule for z = scaled − c, where `scaled` is its own derivative by log k."""
        value, slope, bend = by_z
        first, second = np.empty((2, value.size)), np.empty((2, 2, value.size))
        first[0], first[1] = slope * scaled, -slope
        second[0, 1] = second[1, 0] = -bend * scaled
        second[0, 0], second[1, 1] = first[0] - second[0, 1] * scaled, bend
        kept = slice(self.free[0], self.free[-1] + 1) if self.free else slice(0)
        return Curve(value, first[kept], second[kept, kept])

    def _differences(self, function: Callable[[Distribution], Floats], free: Floats) -> Curve:
        def at(x: Floats) -> Floats:
            parameters = list(self.parameters(x).values())
            sizes = np.compress(self.family.positive, parameters)
            if not ((sizes > 1e-300) & (sizes < 1e300)).all():
                raise FloatingPointError
            return function(self.family.build(*parameters))

        value, steps = at(free), self._steps
        first, second = np.empty((free.size, value.size)), np.empty((free.size, free.size, value.size))
        for index, step in enumerate(np.diag(steps)):
            ahead, behind = at(free + step), at(free - step)
            first[index], second[index, index] = (ahead - behind) / (2 * steps[index]), ahead + behind - 2 * value
        if free.size > 1:
            second[0, 1] = second[1, 0] = (
                at(free + steps) + at(free - steps) - 2 * value - second[0, 0] - second[1, 1]
            ) / 2
        return Curve(value, first, second / np.outer(steps, steps)[:, :, None])


def _log_hazard(ages: Floats, distribution: Distribution) -> Floats:
    """In closed form where there is one: strong covariates make the cumulative hazard large, and a difference rough."""
    if isinstance(distribution, Exponential | Gompertz):
        return np.log(distribution.rate) + getattr(distribution, "growth", 0.0) * ages  # type: ignore[no-any-return]
    return distribution.log_density(ages) - distribution.log_survival(ages)
