"""What is known of a subject so far: its age, and the inspections that found nothing."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats


@dataclass(frozen=True)
class InspectionRecord:
    start: float = 0.0
    times: tuple[float, ...] = ()

    @property
    def last(self) -> float | None:
        return self.times[-1] if self.times else None

    def unseen(self, onsets: Floats, miss: float) -> Floats:
        """The chance that every inspection on record missed a fault begun at each of these times."""
        misses: Floats = (len(self.times) - np.searchsorted(self.times, onsets)).astype(float)
        return miss**misses
