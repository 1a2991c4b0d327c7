"""`search.target`: a limit on any numeric metric of a model."""

import re
from collections.abc import Collection, Iterator
from types import UnionType
from typing import Annotated, Any, ClassVar, Self, TypeVar, Union, get_args, get_origin

from pydantic import ConfigDict, Field, field_validator, model_validator

from engine import core
from schemas.common import ObjectiveMetric
from schemas.fields import Real, Schema, fault

# The objectives of a request that has a target and no costs.
FEWEST_INSPECTIONS = ObjectiveMetric("expected_inspections", "minimize", "the expected number of inspections")
LONGEST_INTERVAL = ObjectiveMetric("inspection_rate", "minimize", "the number of inspections per unit time")

NEEDS_COSTS = 'this field is required: add "costs", or give a "target" under "search"'

METRIC_PATH = ("search", "target", "metric")

_Result = TypeVar("_Result", bound=Schema)

_ANY_NAME = "*"  # in a metric's name: a list's index, or a name that the caller chose
_SHARES = ("probability", "availability", "pfd", "risk")


def numeric_metrics(annotation: Any, name: str = "") -> Iterator[str]:
    """The dotted name of each number in a schema of metrics, with `*` for an index or a key."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation in (float, int):
        yield name
    elif origin in (Union, UnionType, Annotated):
        yield from numeric_metrics(parts[0], name)
    elif origin in (list, dict):
        yield from numeric_metrics(parts[-1], f"{name}.{_ANY_NAME}")
    elif isinstance(annotation, type) and issubclass(annotation, Schema):
        for field, info in annotation.model_fields.items():
            yield from numeric_metrics(info.annotation, f"{name}.{field}" if name else field)


def _is_a_cost(metric: str) -> bool:
    return "cost" in metric or metric == "present_value"


def without_costs(result: _Result) -> _Result:
    """The result of a request that has no costs: each metric that is a cost is null, its baselines' too."""
    changes: dict[str, Any] = {}
    for name, value in result:
        if _is_a_cost(name):
            changes[name] = None
        elif isinstance(value, Schema):
            changes[name] = without_costs(value)
        elif name in ("baselines", "groups"):
            changes[name] = (
                {key: without_costs(each) for key, each in value.items()}
                if isinstance(value, dict)
                else list(map(without_costs, value))
            )
    return result.model_copy(update=changes)


def _list_metrics(schema: dict[str, Any], target_type: type["Target"]) -> None:
    """So that clients and the page offer a choice."""
    names = target_type.metric_names()
    if fixed := [name for name in names if _ANY_NAME not in name]:
        schema["properties"]["metric"]["enum" if fixed == names else "examples"] = fixed


class Target(Schema):
    """A limit that the answer must keep. Give `at_most` or `at_least`."""

    model_config = ConfigDict(json_schema_extra=_list_metrics)

    metric: Annotated[str, Field(strict=True, min_length=1, max_length=300)]
    """The name of one of the model's metrics."""
    at_most: Real | None = None
    """The highest value that it may have."""
    at_least: Real | None = None
    """The lowest value that it may have."""

    metrics: ClassVar[type[Schema]] = Schema
    """A model's subclass names its schema of metrics here. Where models share a `search`, they call `check_metric`."""
    excluded: ClassVar[tuple[str, ...]] = ()
    """Fields of that schema that no target can name, such as a table with a row for each inspection."""

    @classmethod
    def metric_names(cls) -> list[str]:
        """The names that it takes."""
        return [name for name in numeric_metrics(cls.metrics) if name.partition(".")[0] not in cls.excluded]

    @classmethod
    def annotation(cls) -> dict[str, Any]:
        """For the JSON Schema of a `search` that models share: the names that this model's target takes."""
        return {"x-target-metrics": cls.metric_names()}

    @field_validator("metric")
    @classmethod
    def _is_a_metric(cls, metric: str) -> str:
        dotted = re.sub(r"\[(\d+)\]", r".\1", metric)
        if cls.metrics is not Schema:
            cls.check_metric(dotted)
        return dotted

    @classmethod
    def check_metric(cls, metric: str, *path: str) -> None:
        """For validators: refuses, at this path, a name that it does not take."""
        names = cls.metric_names()
        if not any(re.fullmatch(re.escape(name).replace(r"\*", ".+"), metric) for name in names):
            choices = ", ".join(f'"{name}"' for name in names).replace(_ANY_NAME, "…")
            raise fault(f"this model has no such numeric metric: write one of {choices}", *path)

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise fault('say what the metric must keep to: add "at_most" or "at_least"', "at_most")
        if self.at_most is not None and self.at_least is not None:
            raise fault('a target has one limit: remove this or "at_most"', "at_least")
        if self.metric.endswith(_SHARES) and self.limit > 1:
            cure = f"{self.limit:.12g}% as {self.limit / 100:.12g}" if self.limit <= 100 else "a share from 0 to 1"
            raise fault(f"{self.limit:.12g} is above 1: write {cure}", self.side)
        return self

    @property
    def side(self) -> str:
        """The name of the limit that is given."""
        return "at_least" if self.at_most is None else "at_most"

    @property
    def limit(self) -> float:
        return float(getattr(self, self.side))

    def check_among(self, prefix: str, names: Collection[str]) -> None:
        """For a request's validator: a metric that begins with `prefix` must be one of `names`, which it decides."""
        if self.metric.startswith(prefix) and self.metric not in names:
            shown = ", ".join(f'"{name}"' for name in list(names)[:10]) + ", …" * (len(names) > 10)
            cure = f"write one of {shown}" if names else "name another"
            raise fault(f"this problem has no such metric: {cure}", *METRIC_PATH)

    def check_needs_no_costs(self) -> None:
        """For the validator of a request that has no costs."""
        if _is_a_cost(self.metric):
            raise fault('without costs this is null: add "costs", or name another metric', *METRIC_PATH)

    def to_engine(self) -> core.Target:
        return core.Target(self.metric, self.limit, -1 if self.at_most is None else 1)


def check_costs_or_target(has_costs: bool, target: Target | None) -> None:
    """For the validator of an `optimize` request: without costs it needs a target, on a metric that is no cost."""
    if not has_costs:
        if target is None:
            raise fault(NEEDS_COSTS, "costs")
        target.check_needs_no_costs()
