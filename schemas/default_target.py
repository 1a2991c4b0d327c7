"""`search.target` for a model that has none of its own, met by searching the numbers of its policy with `evaluate`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args, get_type_hints

from pydantic import Field, ValidationError, create_model

from engine import core
from engine.core import Deadline, Evaluated, Floats, Refusal, Solution, TargetUnreachable
from engine.core.target import POINTER
from engine.search.numbers import best_numbers
from schemas.common import NOT_CONVERGED, Evaluation, Optimum
from schemas.fields import Schema
from schemas.policy_numbers import PolicyNumbers
from schemas.targets import Target

_UNCONSTRAINED_SHARE, _SEARCH_SHARE = 0.4, 0.9  # each of the time then left

Optimize = Callable[[Any, Deadline], Optimum[Any, Any]]
Evaluate = Callable[[Any, Deadline], Evaluation[Any, Any]]


def with_target(optimize: Optimize, evaluate: Evaluate) -> Optimize:
    """A model's `optimize` for a request that takes `search.target`: the same function, if its own request does."""
    hints = get_type_hints(optimize)
    request_type, result_type = hints["request"], hints["return"]
    search_type = _search_type(request_type)
    if "target" in search_type.model_fields:
        return optimize
    solver = _TargetSolver(optimize, evaluate, get_type_hints(evaluate)["request"])

    def optimize_with_target(request: Any, deadline: Deadline) -> Optimum[Any, Any]:
        if request.search is None or request.search.target is None:
            return optimize(request, deadline)
        result: Optimum[Any, Any] = result_type.timed(solver.solve, request, deadline)
        return result

    extended = _extended(request_type, search_type, result_type.model_fields["metrics"].annotation)
    optimize_with_target.__doc__ = optimize.__doc__
    optimize_with_target.__annotations__ = hints | {"request": extended}
    return optimize_with_target


def _search_type(request_type: type[Schema]) -> type[Schema]:
    """`Schema` itself for a request that has no `search`."""
    field = request_type.model_fields.get("search")
    found: Any = Schema if field is None else field.annotation
    return next(each for each in (found, *get_args(found)) if isinstance(each, type) and issubclass(each, Schema))


def _extended(request_type: type[Schema], search_type: type[Schema], metrics_type: type[Schema]) -> type[Schema]:
    """A subclass of the request, under the same name, whose `search` also has a `target`."""
    model, own = metrics_type.__name__.removesuffix("Metrics"), request_type.model_fields.get("search")
    target_type = create_model(f"{model}Target", __base__=Target, __doc__=Target.__doc__)
    target_type.metrics = metrics_type
    search = create_model(
        search_type.__name__ if own else f"{model}Search",
        __base__=search_type,
        __doc__=search_type.__doc__ if own else None,
        target=(target_type | None, Field(None, description="A limit on one metric, which the answer must keep.")),
    )
    default = own.get_default(call_default_factory=True) if own else Schema()
    default = search(**dict(default)) if isinstance(default, Schema) else default
    field = Field(default, description=own.description if own else "What the policy must satisfy.")
    return create_model(
        request_type.__name__,
        __base__=request_type,
        __doc__=request_type.__doc__,
        search=(search | None if default is None else search, field),
    )


@dataclass(frozen=True)
class _TargetSolver:
    optimize: Optimize
    evaluate: Evaluate
    evaluate_type: type[Schema]

    def solve(self, request: Any, deadline: Deadline) -> Solution[Any, Any]:
        """The best policy that meets the target. Its policies and metrics are the model's schemas."""
        target: core.Target = request.search.target.to_engine()
        result = self.optimize(request, deadline.share(_UNCONSTRAINED_SHARE))
        baselines = {name: Evaluated(each.policy, each.metrics) for name, each in result.baselines.items()}
        warnings = tuple(each for each in result.warnings if each != NOT_CONVERGED)
        free = Solution(result.policy, result.metrics, result.solver.method, result.solver.converged, baselines)
        try:
            is_met = target.is_met(free.metrics)
        except LookupError:
            raise Refusal(
                f"{POINTER}/metric", "this problem has no such metric: name one that its results show"
            ) from None
        if is_met:
            return target.finished(replace(free, warnings=warnings), free)
        _check_no_other_limits(request.search)
        return target.finished(self._search(request, target, free, deadline), free)

    def _search(
        self, request: Any, target: core.Target, free: Solution[Any, Any], deadline: Deadline
    ) -> Solution[Any, Any]:
        shared = self.evaluate_type.model_fields
        problem = {shared[name].alias or name: value for name, value in request if name in shared}
        numbers, objective = PolicyNumbers(free.policy), core.Target(request.objective.name, 0, request.objective.sign)

        def evaluation(policy: object) -> Evaluation[Any, Any]:
            return self.evaluate(self.evaluate_type.model_validate(problem | {"policy": policy}), deadline)

        def measure(values: Floats) -> tuple[float, float]:
            try:
                metrics = evaluation(numbers.policy(values)).metrics
                return objective.excess(metrics), target.excess(metrics)
            except (ValidationError, Refusal, ArithmeticError, LookupError):
                return math.inf, math.inf

        found = best_numbers(measure, numbers.start, numbers.ranges, deadline.share(_SEARCH_SHARE))
        rivals: list[Any] = [free, *free.baselines.values()]
        if measure(found.values) != (math.inf, math.inf):
            rivals.insert(0, evaluation(numbers.policy(found.values)))
        best = min(rivals, key=lambda each: (max(target.excess(each.metrics), 0.0), objective.excess(each.metrics)))
        if not target.is_met(best.metrics) and not found.is_global:
            refusal = target.unreachable(target.value(best.metrics))
            raise TargetUnreachable(
                f"{refusal.detail}. The search was not exhaustive, so more may be possible", refusal.best
            )
        warnings = tuple(evaluation(best.policy).warnings)
        return Solution(best.policy, best.metrics, found.method, found.is_global, free.baselines, warnings)


def _check_no_other_limits(search: Schema) -> None:
    """`evaluate` knows nothing of a model's own limits on the search, so an answer might break them."""
    for name, field in type(search).model_fields.items():
        if name not in ("target", "objective") and getattr(search, name) != field.get_default(
            call_default_factory=True
        ):
            raise Refusal(f"/search/{name}", 'this model cannot keep this together with "target": remove one of them')
