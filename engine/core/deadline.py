"""How long a calculation may go on, and where it reports its progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


def _ignore_progress(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Deadline:
    """A calculation polls `expired`. It then returns what it has, marked as not converged, or else refuses.

    `report(done, total)` may be called often: the listener does its own throttling.
    """

    expires_at: float = math.inf  # on the time.monotonic() clock
    report: Callable[[int, int], None] = _ignore_progress

    @classmethod
    def after(cls, seconds: float, report: Callable[[int, int], None] = _ignore_progress) -> "Deadline":
        """The deadline `seconds` from now."""
        return cls(time.monotonic() + seconds, report)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.expires_at

    def extended(self, seconds: float) -> "Deadline":
        """A later deadline, for work under way that is worth finishing. It reports no progress."""
        return Deadline(self.expires_at + seconds)

    def share(self, fraction: float, steps: tuple[int, int] | None = None) -> "Deadline":
        """A fraction of the time left, for one part of the work: part `steps[0]` of `steps[1]`, or else unreported."""
        now = time.monotonic()
        expires_at = now + fraction * (self.expires_at - now)
        if steps is None:
            return Deadline(expires_at)
        part, parts = steps

        def report(done: int, total: int) -> None:
            self.report(100 * part + 100 * done // max(total, 1), 100 * parts)

        return Deadline(expires_at, report)
