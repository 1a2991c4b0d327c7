"""What a benchmark reports, and how it times."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    """The median time of as many calls as fit in `budget` seconds, and at least one."""
    taken: list[float] = []
    while sum(taken) < budget:
        began = time.perf_counter()
        work()
        taken.append(time.perf_counter() - began)
    return sorted(taken)[len(taken) // 2]


def median_round(rounds: Sequence[Sequence[float]]) -> Sequence[float]:
    """Of pairs measured side by side, the one with the median ratio: a machine's speed drifts between rounds."""
    return sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]


def peak_megabytes(pid: int) -> float:
    """The most memory that a process has held, or 0 if it has ended. Linux only."""
    try:
        return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    except (OSError, IndexError):
        return 0.0
