"""How many cycles can begin within a period, were each onset repaired at once: 1 + Σ P(T₁ + … + Tᵢ < period)."""

import numpy as np
from scipy import fft

from engine.core import SAME_TIME, Floats, Refusal
from engine.distributions import Distribution
from engine.distributions.panels import survival_integral
from engine.numerics.quadrature import Antiderivative

MAX_CYCLES = 1_000

_CELLS = (2**10, 2**12, 2**14, 2**16, 2**18)  # grid sizes, tried in turn until two agree
_TOLERANCE = 1e-6  # relative, between two grids
_MAX_SUMS = 200_000  # of atoms, counted exactly


def rough_cycles(onset: Distribution, period: float) -> float:
    """The expected number of cycles to within a factor of 2 (Erickson's bound). Refuses a period with too many."""
    cycles = period / survival_integral(onset, 0.0, period).total
    if not cycles <= MAX_CYCLES:
        detail = f"this holds over {MAX_CYCLES} onsets one after another, the limit: shorten it"
        raise Refusal("/recurrence/period", detail)
    return cycles


def expected_cycles(onset: Distribution, period: float) -> float:
    """The expected number of cycles, from grids that keep the mean time to onset. Sums of atoms alone are exact."""
    rough_cycles(onset, period)
    area = survival_integral(onset, 0.0, period * 1.01)
    atoms = np.array([atom for atom in onset.atoms if atom < period * 1.01])
    probabilities = onset.mass(np.nextafter(atoms, 0), atoms)
    exact = _cycles_of_atoms(atoms, probabilities, period) if atoms.size else None
    count = np.inf
    for cells in _CELLS:
        width = period / (cells - 0.5)
        coarser, count = count, _cycles_on_grid(_cell_means(area, width, cells))
        if exact is not None:
            survival = np.ones(cells)
            for atom, probability in zip(atoms, probabilities, strict=True):
                survival -= probability * np.clip(np.arange(1, cells + 1) - atom / width, 0, 1)
            count += exact - _cycles_on_grid(survival)
        if abs(count - coarser) <= _TOLERANCE * count:
            break
    return max(count, 1.0)


def _cell_means(area: Antiderivative, width: float, cells: int) -> Floats:
    blocks = np.array_split(width * np.arange(cells + 1), cells // 2**14 + 1)
    return np.diff(np.concatenate([area.up_to(block) for block in blocks])) / width


def _cycles_on_grid(survival: Floats) -> float:
    """The last coefficient of 1 / ((1 − z)²·Σ survival·z^j), read on a circle small enough that little wraps round."""
    size = 4 * survival.size
    radius = 1e-12 ** (1 / size)
    circle = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    damping = radius ** np.arange(survival.size)
    series = fft.irfft(1 / ((1 - circle) ** 2 * fft.rfft(survival * damping, size)), size)
    return float(series[survival.size - 1] / damping[-1])


def _cycles_of_atoms(atoms: Floats, probabilities: Floats, period: float) -> float | None:
    """The exact count from atoms alone; None when their sums are so many that none has much mass."""
    sums, masses, count, seen = np.zeros(1), np.ones(1), 0.0, 0
    while sums.size:
        count, seen = count + float(masses.sum()), seen + sums.size * atoms.size + 10
        if seen > _MAX_SUMS:
            return None
        sums, masses = np.add.outer(sums, atoms).ravel(), np.outer(masses, probabilities).ravel()
        kept = (sums < period * (1 - SAME_TIME)) & (masses > 1e-14)
        _, first, same = np.unique(np.round(sums[kept] / period, 13), return_index=True, return_inverse=True)
        sums, masses = sums[kept][first], np.bincount(same, masses[kept]).astype(float)
    return count


def cycles_within_repairs(no_onset: float, max_repairs: int) -> float:
    """The expected number of cycles, at most `max_repairs`: Σ (1 − no_onset)^i over i < max_repairs."""
    return float(-np.expm1(max_repairs * np.log1p(-no_onset)) / no_onset if no_onset > 0 else max_repairs)
