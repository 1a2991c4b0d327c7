"""One date from a subject's findings must take under 2 ms in the engine."""

import numpy as np

from benchmarks.figures import Figure, seconds
from engine.models import surveillance, trend
from workers.operations.table import OPERATIONS

MILLISECONDS = 2
_LONG_HISTORY = 1_000


def _milliseconds(engine, operation, body):
    request = operation.request_type.model_validate(body)
    problem, limit = request.to_engine(), request.search.to_engine()
    with np.errstate(all="ignore"):
        return 1000 * seconds(lambda: engine.optimize(problem, limit))


def measure():
    for name, engine in (("surveillance", surveillance), ("trend", trend)):
        operation = OPERATIONS[f"{name}/optimize"]
        example, history = operation.example, operation.example["history"]
        taken = _milliseconds(engine, operation, example)
        yield Figure(f"{name}, one date from {len(history)} findings", taken, "ms", at_most=MILLISECONDS)
        history = [history[-1] | {"time": index / 10} for index in range(_LONG_HISTORY)]
        taken = _milliseconds(engine, operation, example | {"history": history})
        yield Figure(f"{name}, one date from {len(history):,} findings", taken, "ms")
