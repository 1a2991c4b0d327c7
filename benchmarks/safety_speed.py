"""A loop of three subsystems and two tests must be optimised over whole months in under 100 ms."""

from benchmarks.figures import Figure, seconds
from engine.core import Deadline
from workers.operations.table import OPERATIONS

MILLISECONDS = 100
_MONTH = 730


def _milliseconds(route, body):
    operation = OPERATIONS[route]
    return 1000 * seconds(lambda: operation.run(operation.request_type.model_validate(body), Deadline.after(25)))


def measure():
    loop = OPERATIONS["safety/optimize"].example
    target = {"target": loop["search"]["target"]}
    searches = {
        "whole months up to five years": (target | {"step": _MONTH, "max_interval": 60 * _MONTH}, MILLISECONDS),
        "whole months up to the mission": (target | {"step": _MONTH}, MILLISECONDS),
        "whole months, within a budget": ({"target": {"metric": "cost_rate", "at_most": 0.6}, "step": _MONTH}, None),
        "whole days": (target | {"step": 24}, None),
        "any intervals": (target, None),
    }
    for name, (search, limit) in searches.items():
        taken = _milliseconds("safety/optimize", loop | {"search": search})
        yield Figure(f"safety, a loop with two tests, {name}", taken, "ms", at_most=limit)
    yield Figure("safety, evaluate", _milliseconds("safety/evaluate", OPERATIONS["safety/evaluate"].example), "ms")
