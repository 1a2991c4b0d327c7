"""The inputs and outputs of the surveillance model."""

from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays run over the states, but for `times` and `findings`, which run over the history in any order."""

    states: tuple[str, ...]
    rates: Floats  # [from, to], 0 on the diagonal
    seen: Floats  # E: [state, finding]
    initial: Floats | None  # None: the first finding is true
    act_on: Flags
    evident: Flags
    times: Floats
    findings: Ints
    start: float

    @property
    def order(self) -> Ints:
        """The history's indices by time. Findings of one time keep their order."""
        return np.argsort(self.times, kind="stable")


@dataclass(frozen=True)
class Metrics:
    risk: float
    state_probabilities: dict[str, float] | None  # None in the long run
