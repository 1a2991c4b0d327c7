"""A class of subjects: a model and its problem, and the changes that one subject makes to that problem."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from schemas.covariates import HazardRatios
from schemas.errors import explain
from schemas.fields import Schema, fault
from schemas.findings import RiskRule
from schemas.history import SubjectHistory
from schemas.models.condition import MAX_PERIODS, MAX_PERIODS_DEFERRED, ConditionOptimizeRequest
from schemas.models.delay_time import DelayTimeOptimizeRequest
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.models.safety import SafetyOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.models.surveillance import SurveillanceRule
from schemas.models.trend import TrendRule
from schemas.planning.set_interval import SetIntervalProblem

Model = Literal[
    "hidden-failure",
    "screening",
    "replacement",
    "condition",
    "surveillance",
    "trend",
    "set-interval",
    "safety",
    "delay-time",
]
AnyProblem = (
    HiddenFailureOptimize
    | ScreeningOptimize
    | ReplacementOptimizeRequest
    | ConditionOptimizeRequest
    | SetIntervalProblem
    | SurveillanceRule
    | TrendRule
    | SafetyOptimizeRequest
    | DelayTimeOptimizeRequest
)

PROBLEMS: dict[Model, type[AnyProblem]] = {
    "hidden-failure": HiddenFailureOptimize,
    "screening": ScreeningOptimize,
    "replacement": ReplacementOptimizeRequest,
    "condition": ConditionOptimizeRequest,
    "surveillance": SurveillanceRule,
    "trend": TrendRule,
    "set-interval": SetIntervalProblem,
    "safety": SafetyOptimizeRequest,
    "delay-time": DelayTimeOptimizeRequest,
}

WITHOUT_HAZARD: tuple[Model, ...] = ("set-interval", "trend")

OptionalHazardRatios = Annotated[HazardRatios | None, Field(exclude_if=lambda ratios: ratios is None)]

_CALENDAR_TIMES = ("min_gap", "max_gap", "step", "interval", "max_interval", "max_mean_interval")  # under `search`


def read_problem(model: Model, value: object) -> AnyProblem:
    """The value as that model's problem. For use in a validator."""
    has_findings = issubclass(PROBLEMS[model], RiskRule)
    if isinstance(value, dict) and (has_findings or issubclass(PROBLEMS[model], SubjectHistory)):
        record = "findings" if has_findings else "inspections"
        for name, remedy in (("start", '"origin" and "as_of" give the age'), ("history", f'use "{record}"')):
            if value.get(name):
                raise fault(f"a plan takes this from the subject: remove it, and {remedy}", name)
        value = {name: each for name, each in value.items() if name not in ("start", "history") or not has_findings}
    return PROBLEMS[model].model_validate(value)


class SubjectClass(Schema):
    """Subjects of one kind, such as pumps."""

    model: Model
    """Which model the problem is for."""
    problem: AnyProblem
    """A body for that model's `optimize`, without `start` or `history`."""
    hazard_ratios: OptionalHazardRatios = None
    """In place of the request's. {} says that this class has no covariates."""

    @field_validator("problem", mode="wrap")
    @classmethod
    def _is_for_the_model(cls, value: object, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        return read_problem(info.data["model"], value) if "model" in info.data else value

    @field_validator("hazard_ratios")
    @classmethod
    def _have_a_hazard(cls, ratios: dict[str, float] | None, info: ValidationInfo) -> dict[str, float] | None:
        if ratios and (model := info.data.get("model")) in WITHOUT_HAZARD:
            raise fault(f'the model "{model}" has no hazard to multiply: remove this')
        return ratios

    def inheriting(self, ratios: dict[str, float] | None) -> Self:
        """The class with the request's hazard ratios, unless it has its own or has no use for any."""
        if ratios is None or self.hazard_ratios is not None or self.model in WITHOUT_HAZARD:
            return self
        return self.model_copy(update={"hazard_ratios": ratios})

    def with_values(self, values: dict[str, Any]) -> Self:
        """The class with these values put in its problem, by JSON Pointer. For use in a validator of a plan."""
        if not values:
            return self
        body = self.model_dump(mode="json", by_alias=True)
        for pointer, value in values.items():
            _put(body["problem"], pointer, value)
        try:
            return self.model_validate(body)
        except ValidationError as error:
            first = explain(error, type(self), body)[0]
        at = first.pointer.removeprefix("/problem")
        related = [each for each in values if f"{each}/".startswith(f"{at}/") or at.startswith(f"{each}/")]
        detail = first.detail if at in values else f"{at or 'the problem'}: {first.detail}"
        raise fault(detail, "subject", "set", at if at in values else [*related, *values][0])


def _put(node: Any, pointer: str, value: Any) -> None:
    """Objects that are left out on the way are added, so that validation names a step that is not a field."""
    steps = [step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:]]
    for depth, step in enumerate(steps, 1):
        key: int | str = step
        if isinstance(node, list) and step.isascii() and step.isdigit() and int(step) < len(node):
            key = int(step)
        elif not isinstance(node, dict):
            parent = "/".join(pointer.split("/")[:depth])
            held = f"a list of {len(node)}, counted from 0" if isinstance(node, list) else "a single value"
            raise fault(f'"{parent}" in the problem is {held}: set that as a whole', "subject", "set", pointer)
        if depth == len(steps):
            node[key] = value
        elif isinstance(node, dict) and node.get(key) is None:
            node[key] = {}
        node = node[key]


def at_usage(problem: AnyProblem, usage: float) -> AnyProblem:
    """The problem with its limits on intervals, which are in calendar time, as ages of a subject with this usage."""
    if usage == 1 or isinstance(problem, SetIntervalProblem):
        return problem
    limits = {name: limit * usage for name in _CALENDAR_TIMES if (limit := getattr(problem.search, name, None))}
    changes: dict[str, Any] = {}
    if isinstance(problem, ConditionOptimizeRequest):
        downtime = problem.costs.downtime
        longest = MAX_PERIODS_DEFERRED if problem.deferred_repair else MAX_PERIODS
        longest = min(longest, len(downtime)) if isinstance(downtime, list) else longest
        changes["max_interval"] = min(math.floor(problem.max_interval * usage + 1e-9), longest)
        if min([changes["max_interval"], *limits.values()]) < 1:
            detail = "at this usage the longest interval allowed is under one period: count in shorter periods"
            raise fault(detail, "subject", "usage")
    return problem.model_copy(update={**changes, "search": problem.search.model_copy(update=limits)})
