"""What a model tells the search about the quantity to be minimised."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from engine.core import Floats


@dataclass(frozen=True)
class Derivatives:
    value: float
    gradient: Floats
    hessian: Floats | None = None  # may be approximate; without one the search builds its own


@dataclass(frozen=True)
class PairCosts:
    """The objective on a grid, as base + Σ_k single[k] + Σ_{i<k} miss^(inspections between them)·pair[i, k].

    `base` is the value of no inspection, `single` what one adds to that, and `pair` (read on and above its diagonal)
    what two add beyond their singles. The form is exact when a test misses with one chance, `miss`; an approximation
    will do otherwise, since it only supplies starting points. In a pinned window the last column is that inspection.
    """

    base: float
    single: Floats
    pair: Floats
    miss: float


class Objective(ABC):
    """A function of non-decreasing times, of any count including none, to be minimised. A pinned time is among them."""

    noise: float = 1e-13
    """Relative changes below this are not to be trusted, and the search does not chase them."""

    expensive: bool = False
    """A value takes a millisecond or more, so the search leans on `pair_costs` and refines fewer candidates."""

    table_size: int = 160
    """The size of grid on which `pair_costs` stand in for values that are too expensive to scan."""

    vectorised: bool = False
    """`values` evaluates thousands of rows in milliseconds, so scans need no table of `pair_costs`."""

    has_hessian: bool = False
    """`derivatives` come with a Hessian."""

    multimodal: bool = True
    """There may be several basins. False, for one smooth peak of risk, makes the search narrower and faster."""

    kinks: Floats = np.empty(0)
    """Times, in order, at which the slope jumps as an inspection passes."""

    left_discontinuities: Floats = np.empty(0)
    """Those kinks at which the value itself jumps up as an inspection moves to just before them."""

    right_discontinuities: Floats = np.empty(0)
    """Those kinks at which the value itself jumps up as an inspection moves to just after them."""

    gap_kinks: Floats = np.empty(0)
    """Distances between two inspections, in order, around which the slope turns within a millionth of the distance."""

    @abstractmethod
    def value(self, times: Floats) -> float:
        """The objective of one schedule."""

    @abstractmethod
    def grid(self, size: int) -> Floats:
        """About `size` rising times across the whole window, dense where inspections may be (see `weighted_grid`)."""

    @abstractmethod
    def pair_costs(self, grid: Floats) -> PairCosts:
        """The objective's terms on any rising grid in the window, of up to a few hundred times."""

    def values(self, schedules: Floats) -> Floats:
        """One value for each row."""
        return np.array([self.value(times) for times in schedules])

    def derivatives(self, times: Floats) -> Derivatives | None:
        """The value, gradient and any Hessian. On None the search takes finite differences of `values`."""
        return None
