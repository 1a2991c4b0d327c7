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


def draw_target(rng):
    """The limit is a metric's value at a random time."""
    body, metric = draw(rng), pick(rng, "expected_remaining", "expected_remaining", "expected_found", "expected_gain")
    time = between(rng, 0.01, 20) / np.median(_rates(body))
    limit = float(_metrics(body, np.array([time]))[metric][0])
    return body | {"search": {"target": {"metric": metric, pick(rng, "at_most", "at_least"): limit}}}


def _rates(body):
    return np.full(body["faults"], body["rate"]) * body["test"]["sensitivity"]


def _metrics(body, times):
    exposures, costs = np.outer(times, _rates(body)), body["costs"]
    found = -np.expm1(-exposures).sum(axis=1)
    gain = (costs["fix_in_field"] - costs["fix_in_test"]) * found - costs["testing"] * times
    return {"expected_found": found, "expected_remaining": np.exp(-exposures).sum(axis=1), "expected_gain": gain}


def brute_force(body, result, rng):
    rates, target = _rates(body), body.get("search", {}).get("target")
    times = np.append(0.0, np.geomspace(1e-9 / rates.max(), 100 / rates.min(), 400))
    for _ in range(5):
        metrics = _metrics(body, times)
        losses = -metrics["expected_gain"]
        if target:
            values = metrics[target["metric"]]
            losses[(values > target.get("at_most", np.inf)) | (values < target.get("at_least", -np.inf))] = np.inf
        best = losses.argmin()
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, times.size - 1)], 51)
    return -result["metrics"]["expected_gain"], float(losses.min())
