"""Random release problems, and a scan of release times."""

import numpy as np

from benchmarks.stress.draws import between, pick, time_unit


def draw(rng):
    unit, faults = time_unit(rng), int(between(rng, 1, 200))
    diverse = np.exp(rng.normal(0, between(rng, 0.01, 5), faults)) / unit
    return {
        "faults": faults,
        "rate": pick(rng, between(rng, 0.01, 100) / unit, diverse.tolist()),
        "test": {"sensitivity": pick(rng, 1.0, between(rng, 0.01, 1))},
        "costs": {
            "testing": between(rng, 1e-4, 1e3) / unit,
            "fix_in_test": 1.0,
            "fix_in_field": between(rng, 0.5, 1e4),
        },
    }


def brute_force(body, result, rng):
    rates = np.full(body["faults"], body["rate"]) * body["test"]["sensitivity"]
    costs = body["costs"]
    times = np.geomspace(1e-9 / rates.max(), 100 / rates.min(), 400)
    for _ in range(5):
        found = -np.expm1(-np.outer(times, rates)).sum(axis=1)
        losses = costs["testing"] * times - (costs["fix_in_field"] - costs["fix_in_test"]) * found
        best = losses.argmin()
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, times.size - 1)], 50)
    return -result["metrics"]["expected_gain"], min(float(losses.min()), 0.0)
