"""The table of operations, which drives the routes, the tasks, batches and the command line."""

import inspect
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from schemas import fit
from schemas import planning as plans
from schemas.models import (
    availability,
    condition,
    damage,
    degradation,
    hidden_failure,
    release,
    replacement,
    screening,
    stages,
)
from workers.operations.operation import Operation


@dataclass(frozen=True)
class Model:
    name: str
    purpose: str
    operations: tuple[Operation[Any, Any], ...]

    @classmethod
    def of(cls, name: str, module: ModuleType, *more: Operation[Any, Any]) -> "Model":
        """The first line of the module's docstring is the purpose, and its three verbs are the routes."""
        verbs = (Operation(f"{name}/{verb}", getattr(module, verb)) for verb in ("optimize", "evaluate", "simulate"))
        return cls(name, (inspect.getdoc(module) or "").partition("\n")[0], (*verbs, *more))


MODELS = (
    Model.of("hidden-failure", hidden_failure),
    Model.of("screening", screening, Operation("screening/groups", screening.groups)),
    Model.of("stages", stages),
    Model.of("degradation", degradation),
    Model.of("availability", availability),
    Model.of("condition", condition),
    Model.of("replacement", replacement),
    Model.of("damage", damage),
    Model.of("release", release),
)

_ROWS: tuple[Operation[Any, Any], ...] = (
    *(operation for model in MODELS for operation in model.operations),
    Operation("fit/lifetime", fit.lifetime),
    Operation("fit/growth", fit.growth),
    Operation("fit/transitions", fit.transitions),
    Operation("fit/rates", fit.rates),
    Operation("plans", plans.plan),
)

OPERATIONS = {operation.route: operation for operation in _ROWS}
