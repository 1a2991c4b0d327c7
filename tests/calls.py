"""Calls an operation in this process, from and to plain JSON values."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

from engine.core import Deadline, Refusal
from schemas.errors import explain
from workers.operations.table import OPERATIONS

ROOT = Path(__file__).parents[1]
KNOWN_ANSWERS = ROOT / "tests" / "known_answers"


def call(route, body, seconds=25):
    operation = OPERATIONS[route]
    request = operation.request_type.model_validate(body)
    return operation.run(request, Deadline.after(seconds)).model_dump(mode="json")


def refusals(route, body):
    """What a caller would be told with a 422, as {pointer: detail}."""
    with pytest.raises((ValidationError, Refusal)) as caught:
        call(route, body)
    if isinstance(caught.value, Refusal):
        return {caught.value.pointer: caught.value.detail}
    return {error.pointer: error.detail for error in explain(caught.value, OPERATIONS[route].request_type, body)}


def known_answers(*names):
    cases = [(name, case) for name in names for case in json.loads((KNOWN_ANSWERS / f"{name}.json").read_text())]
    return [pytest.param(case, id=f"{name}: {case['name']}") for name, case in cases]


def dig(result, path):
    for key in path.split("."):
        result = result[int(key) if isinstance(result, list) else key]
    return result


def assert_expected(result, rules):
    for rule in rules:
        got = dig(result, rule["path"])
        if "near" in rule:
            wanted = rule["near"]
            leading = got[: len(wanted)] if isinstance(wanted, list) else got
            assert leading == pytest.approx(wanted, rel=rule["rel"], abs=rule["abs"]), rule
        elif "equals" in rule:
            assert got == rule["equals"], rule
        else:
            assert rule.get("at_least", got) <= got <= rule.get("at_most", got), rule


def assert_known_answer(case):
    """An optimum must also have converged, and have the same metrics by `evaluate`."""
    route, body = case["route"].removeprefix("/v1/"), case["body"]
    if "pointer" in case:
        assert any(pointer.startswith(case["pointer"]) for pointer in refusals(route, body))
        return
    result = call(route, body)
    assert_expected(result, case["expect"])
    if route.endswith("/optimize"):
        assert result["solver"]["converged"]
        problem = {key: value for key, value in body.items() if key != "search"}
        again = call(route.replace("/optimize", "/evaluate"), {**problem, "policy": result["policy"]})
        assert again["metrics"] == result["metrics"]
