"""Distributions made from others: mixed, scaled in hazard, conditioned, or allowed never to happen."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.distributions.base import Distribution


@dataclass(frozen=True)
class Mixture(Distribution):
    weights: tuple[float, ...]  # above 0, summing to 1
    components: tuple[Distribution, ...]

    def _mix(self, logs: list[Floats]) -> Floats:
        total = math.log(self.weights[0]) + logs[0]
        for weight, log in zip(self.weights[1:], logs[1:], strict=True):
            total = np.logaddexp(total, math.log(weight) + log)
        return total

    def log_survival(self, t: Floats) -> Floats:
        logs = [component.log_survival(t) for component in self.components]
        fall = sum(weight * np.expm1(log) for weight, log in zip(self.weights, logs, strict=True))
        return np.where(fall > -0.5, np.log1p(fall), self._mix(logs))

    def log_density(self, t: Floats) -> Floats:
        return self._mix([component.log_density(t) for component in self.components])

    def inverse(self, level: Floats) -> Floats:
        # Bisects the floats' bit patterns, which is exact at any scale and lands on atoms.
        short = np.zeros(np.shape(level), dtype=np.int64)
        enough = np.full(np.shape(level), np.inf).view(np.int64)
        for _ in range(63):
            middle = short + (enough - short) // 2
            reached = self.log_survival(middle.view(np.float64)) <= -level
            short, enough = np.where(reached, short, middle), np.where(reached, middle, enough)
        return enough.view(np.float64)

    @property
    def is_smooth_unimodal(self) -> bool:
        return False

    def landmarks(self) -> Floats:
        return np.concatenate([component.landmarks() for component in self.components])

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        chosen = generator.choice(len(self.weights), count, p=self.weights)
        drawn = np.empty(count)
        for index, component in enumerate(self.components):
            members = chosen == index
            drawn[members] = component.sample(generator, int(members.sum()))
        return drawn

    @property
    def knots(self) -> tuple[float, ...]:
        return tuple(sorted({knot for component in self.components for knot in component.knots}))

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(sorted({atom for component in self.components for atom in component.atoms}))

    @property
    def end(self) -> float:
        return max(component.end for component in self.components)

    @property
    def tail_index(self) -> float:
        return min(component.tail_index for component in self.components)


@dataclass(frozen=True)
class _Wrapper(Distribution):
    base: Distribution

    @property
    def knots(self) -> tuple[float, ...]:
        return self.base.knots

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.base.atoms

    @property
    def end(self) -> float:
        return self.base.end

    @property
    def tail_index(self) -> float:
        return self.base.tail_index

    @property
    def is_smooth_unimodal(self) -> bool:
        return self.base.is_smooth_unimodal and not self.knots


@dataclass(frozen=True)
class HazardScaled(_Wrapper):
    """Survival to the power `ratio`."""

    ratio: float

    def log_survival(self, t: Floats) -> Floats:
        return self.ratio * self.base.log_survival(t)

    def log_density(self, t: Floats) -> Floats:
        log_survival = self.base.log_survival(t)
        scaled = math.log(self.ratio) + self.base.log_density(t) + (self.ratio - 1) * log_survival
        return np.where(log_survival > -np.inf, scaled, -np.inf)

    def inverse(self, level: Floats) -> Floats:
        return self.base.inverse(level / self.ratio)

    def landmarks(self) -> Floats:
        own = super().landmarks()
        # One that may never happen reaches few of the levels, so the base's landmarks are needed too.
        return np.concatenate((own, self.base.landmarks())) if isinstance(self.base, AtRisk) else own

    @property
    def tail_index(self) -> float:
        return self.ratio * self.base.tail_index


@dataclass(frozen=True)
class RightTruncated(_Wrapper):
    """Conditioned on T ≤ `upper`, which must be possible."""

    upper: float

    @cached_property
    def _log_beyond(self) -> float:
        return self.base.log_survival_at(self.upper)

    @property
    def _kept(self) -> float:
        return -math.expm1(self._log_beyond)

    def log_survival(self, t: Floats) -> Floats:
        log_base = self.base.log_survival(np.minimum(t, self.upper))
        fall = np.expm1(log_base) / self._kept
        late = log_base + np.log(-np.expm1(np.fmin(self._log_beyond - log_base, 0.0))) - math.log(self._kept)
        return np.where(fall > -0.5, np.log1p(fall), late)

    def log_density(self, t: Floats) -> Floats:
        return np.where(t < self.upper, self.base.log_density(t) - math.log(self._kept), -np.inf)

    def inverse(self, level: Floats) -> Floats:
        fall = self._kept * np.expm1(-level)
        late = np.logaddexp(self._log_beyond, math.log(self._kept) - level)
        return np.minimum(self.base.inverse(-np.where(fall > -0.5, np.log1p(fall), late)), self.upper)

    @property
    def knots(self) -> tuple[float, ...]:
        return (*(knot for knot in self.base.knots if knot < self.end), self.end)

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(atom for atom in self.base.atoms if atom <= self.upper)

    @property
    def end(self) -> float:
        return min(self.upper, self.base.end)

    @property
    def tail_index(self) -> float:
        return math.inf


@dataclass(frozen=True)
class AtRisk(_Wrapper):
    """Happens at all with probability `risk`, strictly between 0 and 1."""

    risk: float

    def log_survival(self, t: Floats) -> Floats:
        return np.log1p(self.risk * np.expm1(self.base.log_survival(t)))

    def log_density(self, t: Floats) -> Floats:
        return math.log(self.risk) + self.base.log_density(t)

    def inverse(self, level: Floats) -> Floats:
        fall = np.expm1(-level) / self.risk
        return np.where(fall > -1, self.base.inverse(-np.log1p(np.where(fall > -1, fall, -0.5))), np.inf)

    def landmarks(self) -> Floats:
        return self.base.landmarks()

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        affected = generator.random(count) < self.risk
        drawn = np.full(count, np.inf)
        drawn[affected] = self.base.sample(generator, int(affected.sum()))
        return drawn

    @property
    def end(self) -> float:
        return math.inf

    @property
    def tail_index(self) -> float:
        return 0.0


@dataclass(frozen=True)
class LeftTruncated(_Wrapper):
    """Conditioned on T > `age`, which must be possible. Time still counts from 0."""

    age: float

    @cached_property
    def _log_reached(self) -> float:
        return self.base.log_survival_at(self.age)

    def log_survival(self, t: Floats) -> Floats:
        return np.minimum(self.base.log_survival(t) - self._log_reached, 0.0)

    def log_density(self, t: Floats) -> Floats:
        return np.where(t >= self.age, self.base.log_density(t) - self._log_reached, -np.inf)

    def inverse(self, level: Floats) -> Floats:
        return np.maximum(self.base.inverse(level - self._log_reached), self.age)

    @property
    def knots(self) -> tuple[float, ...]:
        later = tuple(knot for knot in self.base.knots if knot > self.age)
        return (self.age, *later) if self.age > 0 else later

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(atom for atom in self.base.atoms if atom > self.age)
