"""The stages model against a simulation of the same accuracy, and the memory that it takes."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

from benchmarks.figures import Figure, seconds
from engine.core import Deadline
from workers.operations.table import OPERATIONS

RUNS = 200_000
ACCURACY = 1e-4


def _run(verb: str, **fields: object) -> Any:
    operation = OPERATIONS[f"stages/{verb}"]
    return operation.run(operation.request_type.model_validate({**operation.example, **fields}), Deadline())


def measure() -> Iterator[Figure]:
    exact, drawn = seconds(lambda: _run("evaluate")), seconds(lambda: _run("simulate", runs=RUNS))
    error = _run("simulate", runs=RUNS).standard_errors.detection_probability
    needed = drawn * (error / ACCURACY) ** 2
    detail = f"{exact * 1e3:.0f} ms; {RUNS:,} lives take {drawn:.2f} s for a standard error of {error:.1e}"
    yield Figure("stages evaluate, against simulating to 1e-4 (scaled up)", needed / exact, "×", detail, at_least=50)
    best = seconds(lambda: _run("optimize"))
    detail = f"{best:.2f} s for four times, with baselines"
    yield Figure("stages optimum, against one such simulation", needed / best, "×", detail, at_least=3)
    tracemalloc.start()
    _run("optimize", search={})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure("stages optimum of any count, memory allocated", peak / 1e6, "MB", at_most=150)
