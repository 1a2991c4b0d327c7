"""The degradation model against its paper's method: 100,000 lives grown in steps of 0.01, here in numpy."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from benchmarks.figures import Figure, seconds
from engine.core import Deadline
from workers.operations.table import OPERATIONS

LIVES, STEP, HORIZON = 100_000, 0.01, 100
FIRST, EVERY = 45.9, 1.7
PROBLEM = {
    "onset": {"type": "lognormal", "mu": 4, "sigma": 0.1, "lifetime_risk": 0.2},
    "growth": {"shape": {"type": "saturating", "limit": 8, "rate": 0.2}, "scale": 1.5},
    "threshold": {"type": "gamma", "shape": 4.5, "scale": 2 / 3},
    "test": {"sensitivity": {"type": "logistic", "intercept": -2.5, "slope": 3.5}, "specificity": 0.95},
    "costs": {"repair": [10_000, 20_000, 10_000], "inspection": 350, "false_alarm": 550},
    "horizon": HORIZON,
}


def stepped_simulation(stop_early: bool) -> float:
    """The mean cost. Only lives with an onset are grown: to the horizon as in the paper, or until they are repaired."""
    rng = np.random.default_rng(0)
    tests = np.arange(FIRST, HORIZON, EVERY)
    onsets = np.where(rng.random(LIVES) < 0.2, rng.lognormal(4, 0.1, LIVES), np.inf)
    total = 550 * rng.binomial(np.searchsorted(tests, onsets).sum(), 0.05)
    total += 350 * tests.size * np.count_nonzero(onsets >= HORIZON)
    starts = np.sort(np.round(onsets[onsets < HORIZON] / STEP).astype(int))
    last, test_steps = round(HORIZON / STEP), np.round(tests / STEP).astype(int)
    gains = np.diff(8 * -np.expm1(-0.2 * STEP * np.arange(2 * last)))
    batch, stretch = (2_000, 50) if stop_early else (200, last)
    for start in np.array_split(starts, starts.size // batch):
        thresholds, level, age = rng.gamma(4.5, 2 / 3, start.size), np.zeros(start.size), 0
        while start.size:
            length = min(stretch, last - start.min() - age)
            paths = level[:, None] + rng.gamma(gains[age : age + length], 1.5, (start.size, length)).cumsum(axis=1)
            ends = paths >= thresholds[:, None]
            columns = test_steps - start[:, None] - age - 1
            rows, which = np.nonzero((columns >= 0) & (columns < length))
            tested = rows, columns[rows, which]
            ends[tested] |= rng.random(rows.size) < expit(-2.5 + 3.5 * paths[tested])
            end = ends.argmax(axis=1)
            final, when = paths[np.arange(start.size), end], start + age + end + 1
            repaired = ends.any(axis=1) & (when <= last)
            age += length
            over = repaired | (start + age >= last)
            total += 10_000 * ((1 + final[repaired]) ** 2).sum()
            total += 350 * np.searchsorted(test_steps, np.where(repaired, when, last)[over], side="right").sum()
            start, thresholds, level = start[~over], thresholds[~over], paths[~over, -1]
    return float(total / LIVES)


def _timed(route: str, **fields: object) -> tuple[float, float]:
    """Seconds for a whole request, validation included, and its expected cost."""
    operation = OPERATIONS[f"degradation/{route}"]

    def run() -> float:
        request = operation.request_type.model_validate({**PROBLEM, **fields})
        return float(operation.run(request, Deadline()).metrics.expected_cost)

    cost = run()
    return seconds(run), cost


def measure() -> Iterator[Figure]:
    began = time.perf_counter()
    simulated = stepped_simulation(stop_early=False)
    paper = time.perf_counter() - began
    stopping = seconds(lambda: stepped_simulation(stop_early=True))
    ours, cost = _timed("evaluate", policy={"times": [FIRST], "then_every": EVERY})
    detail = f"{ours * 1e3:.1f} ms for {cost:,.0f}; the simulation {paper:.1f} s for {simulated:,.0f}"
    yield Figure("degradation evaluate, against the paper's simulation", paper / ours, "×", detail, at_least=200)
    detail = f"that simulation takes {stopping:.2f} s"
    yield Figure("degradation evaluate, against one that stops each life at its repair", stopping / ours, "×", detail)
    ours, cost = _timed("optimize", search={"form": "periodic", "until_horizon": True})
    detail = f"{ours:.2f} s for {cost:,.0f}"
    yield Figure("degradation periodic optimum, against the paper's simulation", paper / ours, "×", detail, at_least=1)
