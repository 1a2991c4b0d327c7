"""What every distribution offers, derived from its log-survival, log-density and inverse."""

import math
from abc import ABC, abstractmethod

import numpy as np

from engine.core import Floats

# Cumulative hazards from a negligible probability to the smallest survival that a float can hold.
_LANDMARK_LEVELS = np.array([1e-9, 1e-6, 1e-3, 0.03, 0.3, 1, 2.5, 5, 10, 20, 40, 100, 300, 700])


class Distribution(ABC):
    """A random T > 0, possibly infinite. Methods take arrays of any shape, with t ≥ 0 (infinity included).

    They rely on IEEE arithmetic (log 0 = −∞), so callers run under `np.errstate(all="ignore")`.
    """

    @abstractmethod
    def log_survival(self, t: Floats) -> Floats:
        """log P(T > t)."""

    @abstractmethod
    def log_density(self, t: Floats) -> Floats:
        """The log-density of the continuous part, at finite t; taken from the right at a knot."""

    @abstractmethod
    def inverse(self, level: Floats) -> Floats:
        """The first time at which the cumulative hazard reaches `level` > 0; infinite if it never does."""

    @property
    def knots(self) -> tuple[float, ...]:
        """Times above 0 at which the density is not smooth, atoms included, in order."""
        return ()

    @property
    def atoms(self) -> tuple[float, ...]:
        """Times that have a probability of their own, in order."""
        return ()

    @property
    def atom_masses(self) -> Floats:
        """The probability of each of `atoms`."""
        atoms = np.array(self.atoms)
        return self.mass(np.nextafter(atoms, 0), atoms) if atoms.size else atoms

    @property
    def end(self) -> float:
        """The time by which it is certain to have happened."""
        return math.inf

    @property
    def tail_index(self) -> float:
        """The a in survival ~ t^(−a), below which moments are finite: 0 if it may never happen."""
        return math.inf

    @property
    def is_smooth_unimodal(self) -> bool:
        """Whether its density has no knots and at most one mode."""
        return not self.knots

    def landmarks(self) -> Floats:
        """Unordered times, possibly infinite, that between them touch every region holding probability."""
        return self.inverse(_LANDMARK_LEVELS)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        """`count` independent draws of T."""
        return self.inverse(generator.standard_exponential(count))

    def survival(self, t: Floats) -> Floats:
        """P(T > t)."""
        return np.exp(self.log_survival(t))

    def cdf(self, t: Floats) -> Floats:
        """P(T ≤ t)."""
        return -np.expm1(self.log_survival(t))

    def density(self, t: Floats) -> Floats:
        """The density of the continuous part, per unit time."""
        return np.exp(self.log_density(t))

    def hazard(self, t: Floats) -> Floats:
        """Density over survival, per unit time; infinite once the survival is 0."""
        log_survival = self.log_survival(t)
        return np.where(log_survival > -np.inf, np.exp(self.log_density(t) - log_survival), np.inf)

    def mass(self, lower: Floats, upper: Floats) -> Floats:
        """P(lower < T ≤ upper), without cancellation in either tail."""
        return mass_between(self.log_survival(lower), self.log_survival(upper))

    def quantile(self, probability: float) -> float:
        """The first time by which it has happened with this probability; infinite if there is none."""
        return self.time_at(-math.log1p(-probability))

    def time_at(self, level: float) -> float:
        """`inverse` for one cumulative hazard."""
        return float(self.inverse(np.array([level]))[0])

    def log_survival_at(self, t: float) -> float:
        """log P(T > t) for one time."""
        return float(self.log_survival(np.array([t]))[0])

    def survival_at(self, t: float) -> float:
        """P(T > t) for one time."""
        return math.exp(self.log_survival_at(t))


def mass_between(log_before: Floats, log_after: Floats) -> Floats:
    """The fall in survival between two of its logarithms. `fmin` also turns the NaN of −∞ + ∞ into no fall."""
    mass: Floats = np.exp(log_before) * -np.expm1(np.fmin(log_after - log_before, 0.0))
    return mass
