"""The target of a model that has none of its own. The model here costs Σ 1/interval, at a risk of Σ weight·interval."""

import math
from typing import Annotated, ClassVar

import pytest
from pydantic import Field

from engine.core import Deadline, Refusal, Solution
from schemas.common import NOT_CONVERGED, Evaluation, ObjectiveMetric, Optimum
from schemas.default_target import with_target
from schemas.fields import Positive, Schema, with_example
from schemas.models import release
from workers.operations.operation import Operation


class Problem(Schema):
    weights: list[Positive]
    objective: ClassVar = ObjectiveMetric("cost", "minimize", "the cost")


class Search(Schema):
    step: Positive | None = None


class Request(Problem):
    model_config = with_example({"weights": [1]})
    search: Search = Search()


class Policy(Schema):
    intervals: list[Annotated[float, Field(gt=0, le=1e12)] | None]


class EvaluateRequest(Problem):
    policy: Policy


class SumMetrics(Schema):
    cost: float
    exposure: float | None
    parts: dict[str, float | None]


def evaluate(request: EvaluateRequest, deadline: Deadline) -> Evaluation[Policy, SumMetrics]:
    parts = [each and weight * each for weight, each in zip(request.weights, request.policy.intervals, strict=True)]
    cost, exposure = sum(1 / each for each in request.policy.intervals if each), None if None in parts else sum(parts)
    return Evaluation[Policy, SumMetrics].of(
        request.policy, {"cost": cost, "exposure": exposure, "parts": {"a": parts[0]}}
    )


def optimize(request: Request, deadline: Deadline) -> Optimum[Policy, SumMetrics]:
    """Never inspect."""
    never = Policy(intervals=[None] * len(request.weights))
    metrics = evaluate(EvaluateRequest(weights=request.weights, policy=never), deadline).metrics
    return Optimum[Policy, SumMetrics].timed(lambda: Solution(never, metrics, "closed form"))


OPERATION = Operation("sums/optimize", with_target(optimize, evaluate))


def solved(weights, metric="exposure", seconds=25, search=None, **limit):
    body = {"weights": weights, "search": {"target": {"metric": metric, **limit}, **(search or {})}}
    return OPERATION.run(OPERATION.request_type.model_validate(body), Deadline.after(seconds))


def test_the_request_keeps_its_name_example_and_search():
    assert (OPERATION.request_type.__name__, OPERATION.example) == ("Request", {"weights": [1]})
    assert OPERATION.summary == "Never inspect."
    assert list(OPERATION.request_type.model_json_schema()["$defs"]["Search"]["properties"]) == ["step", "target"]
    assert with_target(release.optimize, release.evaluate) is release.optimize


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_one_number_is_found_in_any_unit(unit):
    result = solved([1 / unit], at_most=3)
    assert result.policy.intervals == pytest.approx([3 * unit], rel=1e-9) and result.metrics.exposure <= 3
    assert result.solver.converged and result.baselines["unconstrained"].policy.intervals == [None]


def test_several_numbers_reach_the_closed_form_and_claim_no_proof():
    weights = [1, 9, 0.04]
    result = solved(weights, at_most=2)
    assert result.metrics.cost == pytest.approx(sum(map(math.sqrt, weights)) ** 2 / 2, rel=1e-6)
    assert result.metrics.exposure <= 2 and (result.solver.converged, result.warnings) == (False, [NOT_CONVERGED])


@pytest.mark.parametrize(
    ("arguments", "pointer", "words"),
    [
        ({"at_most": -1}, "/search/target", "lowest"),
        ({"at_most": 3, "seconds": 0}, "/search/target", "not exhaustive"),
        ({"at_most": 3, "metric": "parts.b"}, "/search/target/metric", "no such metric"),
        ({"at_most": 3, "search": {"step": 2}}, "/search/step", "remove one"),
    ],
)
def test_refusals(arguments, pointer, words):
    with pytest.raises(Refusal, match=words) as caught:
        solved([10], **arguments)
    assert caught.value.pointer == pointer
