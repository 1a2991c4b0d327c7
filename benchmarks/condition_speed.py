"""A condition problem of 100 grades and 50 intervals must fit the default time limit and 500 MB."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from engine.core import Deadline
from workers.operations.table import OPERATIONS

SECONDS = 25
MEGABYTES = 500


def problem(grades, intervals):
    """Any worse grade can follow, and any better one can be restored."""
    found, to = np.indices((grades, grades))
    transitions = np.triu(0.6 ** np.abs(to - found))
    transitions[:, -1] += 1e-3 + 0.2 * (found[:, 0] / grades) ** 4
    repair = np.where(found == to, 0, 20 + 400 * (np.abs(found - to) / grades) ** 1.2) + 600 * (found == grades - 1)
    return {
        "transitions": (transitions / transitions.sum(axis=1, keepdims=True)).tolist(),
        "max_interval": intervals,
        "costs": {"inspection": 15, "downtime": 80, "repair": np.where(to <= found, repair, None)[:, :-1].tolist()},
    }


def _peak_megabytes():
    if sys.platform == "linux":  # getrusage would report the peak of the parent process too
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _solve(grades, intervals, options):
    body = {**problem(grades, intervals), **options}
    operation, began = OPERATIONS["condition/optimize"], time.perf_counter()
    result = operation.run(operation.request_type.model_validate(body), Deadline.after(SECONDS))
    assert result.solver.converged
    return time.perf_counter() - began, _peak_megabytes(), result.metrics.mean_interval


def measure():
    limit = {"search": {"max_mean_interval": 4.5}}
    for name, options in (
        ("no limit", {}),
        ("legal limit", limit),
        ("limit, deferred", limit | {"deferred_repair": True}),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            taken, peak, mean_interval = fresh.submit(_solve, 100, 50, options).result()
        what = f"condition, 100 grades, 50 intervals, {name}"
        yield Figure(what, taken, "s", f"mean interval {mean_interval:.3g}", at_most=SECONDS)
        yield Figure(what, peak, "MB", "the whole process", at_most=MEGABYTES)
