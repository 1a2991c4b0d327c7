"""How long a calculation may go on, and whom it tells how far it has come."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


def _tell_nobody(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Effort:
    """A search polls `expired`, and once it is true returns the best it has with `converged` false.

    `report(done, total)` may be called often: the listener does its own throttling.
    """

    deadline: float = math.inf  # on the time.monotonic() clock
    report: Callable[[int, int], None] = _tell_nobody

    @classmethod
    def lasting(cls, seconds: float, report: Callable[[int, int], None] = _tell_nobody) -> "Effort":
        return cls(time.monotonic() + seconds, report)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def share(self, fraction: float, steps: tuple[int, int] | None = None) -> "Effort":
        """A fraction of the time left, for one part of the work: part `steps[0]` of `steps[1]`, or else unreported."""
        now = time.monotonic()
        deadline = now + fraction * (self.deadline - now)
        if steps is None:
            return Effort(deadline)
        part, parts = steps
        return Effort(deadline, lambda done, total: self.report(100 * part + 100 * done // max(total, 1), 100 * parts))
