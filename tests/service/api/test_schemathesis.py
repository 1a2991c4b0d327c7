"""A short, seeded run of schemathesis over the whole OpenAPI document. `benchmarks.fuzz.openapi` is the long one."""

import pytest

from benchmarks.fuzz.openapi import run

pytestmark = pytest.mark.slow

UNLOGGED = {("GET", "/healthz"), ("GET", "/readyz"), ("GET", "/metrics")}


def test_no_request_gets_a_500_or_an_answer_outside_the_schema(tmp_path):
    outcome = run(tmp_path, "--phases", "examples,fuzzing", "--max-examples", "6")
    assert outcome.passed, outcome.report
    assert not outcome.faults
    assert outcome.operations - UNLOGGED <= {(method, route) for method, route, _ in outcome.answers}
    answerable = {route for method, route in outcome.operations - UNLOGGED if method == "POST" or "/jobs/" in route}
    assert answerable <= {route for _, route, status in outcome.answers if status in (200, 202)}
