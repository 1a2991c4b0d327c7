"""The table of operations, which drives the routes, the tasks, batches and the command line."""

import importlib
import importlib.util
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from workers.operation import Operation


@dataclass(frozen=True)
class Model:
    name: str
    purpose: str
    operations: tuple[Operation[Any, Any], ...]


def _present(*names: str) -> Iterator[tuple[str, ModuleType]]:
    for name in names:
        module = "schemas." + name.replace("-", "_")
        if importlib.util.find_spec(module):
            yield name, importlib.import_module(module)


def _rows(name: str, module: ModuleType, *verbs: str) -> tuple[Operation[Any, Any], ...]:
    return tuple(Operation(f"{name}/{verb}", getattr(module, verb)) for verb in verbs if hasattr(module, verb))


MODELS = tuple(
    Model(
        name,
        (inspect.getdoc(module) or "").partition("\n")[0],
        _rows(name, module, "optimize", "evaluate", "simulate", "groups"),
    )
    for name, module in _present(
        "hidden-failure",
        "screening",
        "stages",
        "degradation",
        "availability",
        "condition",
        "replacement",
        "damage",
        "release",
    )
)

OPERATIONS: dict[str, Operation[Any, Any]] = {
    operation.route: operation
    for operation in (
        *(operation for model in MODELS for operation in model.operations),
        *(
            operation
            for name, module in _present("fit")
            for operation in _rows(name, module, "lifetime", "growth", "transitions", "rates")
        ),
        *(Operation("plans", module.plan) for _, module in _present("plans") if hasattr(module, "plan")),
    )
}
