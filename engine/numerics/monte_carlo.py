"""Runs a Monte Carlo in blocks of bounded memory and keeps means with their standard errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from engine.core import Deadline, Floats

Metrics = TypeVar("Metrics")

BLOCK = 50_000  # runs drawn at once, which bounds memory and the time between checks of the deadline
FEW = 10  # with fewer draws of a rare event, the sample variance says little about it
CUT_SHORT = "The time limit came after {done} of {runs} runs: the standard errors allow for that."

# Draws `count` runs; each entry has one row per run, and further axes for a metric that is a list.
Draw = Callable[[np.random.Generator, int], Mapping[str, Floats]]


@dataclass(frozen=True)
class Estimate(Generic[Metrics]):
    """What every model's `simulate` returns."""

    metrics: Metrics
    standard_errors: Metrics
    runs: int
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Averages:
    means: Mapping[str, Floats]
    errors: Mapping[str, Floats]
    runs: int
    warnings: tuple[str, ...]

    def estimate(self, build: Callable[..., Metrics]) -> Estimate[Metrics]:
        """The means and their standard errors as metrics, which `build` makes from keyword arguments."""
        means, errors = ({name: value.tolist() for name, value in side.items()} for side in (self.means, self.errors))
        return Estimate(build(**means), build(**errors), self.runs, self.warnings)


def average(draw: Draw, runs: int, seed: int, deadline: Deadline, block: int = BLOCK) -> Averages:
    """The mean and standard error of each entry of `draw`. At the deadline it stops early, with a warning."""
    generator = np.random.default_rng(seed)
    means: dict[str, Floats] = {}
    squares: dict[str, Floats] = {}
    done = 0
    while done < runs and not (done > 1 and deadline.expired):
        count = min(block, runs - done)
        for name, values in draw(generator, count).items():  # merged by Chan's update, which avoids cancellation
            mean = np.asarray(values.mean(axis=0), dtype=float)
            shift = mean - means.get(name, 0.0)
            spread = ((values - mean) ** 2).sum(axis=0) + shift**2 * done * count / (done + count)
            means[name] = np.asarray(means.get(name, 0.0) + shift * count / (done + count))
            squares[name] = np.asarray(squares.get(name, 0.0) + spread)
        done += count
        deadline.report(done, runs)
    errors = {name: np.asarray(np.sqrt(total / (done * (done - 1)))) for name, total in squares.items()}
    return Averages(means, errors, done, (CUT_SHORT.format(done=done, runs=runs),) if done < runs else ())
