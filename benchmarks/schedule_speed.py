"""hidden-failure and screening against plain scipy, in process and over HTTP, and the growth with the count."""

import tempfile
from collections.abc import Iterator
from functools import partial
from statistics import median

import orjson
import uvloop

from benchmarks import plain
from benchmarks.figures import Figure, median_round, seconds
from benchmarks.wire import ask
from engine.core import Deadline
from tests.service.running import serve
from workers.operations.table import OPERATIONS

_PROBLEMS = (
    ("hidden-failure", plain.HIDDEN_FAILURE, "expected_cost", plain.hidden_failure),
    ("screening", plain.SCREENING, "expected_delay", plain.screening),
)


def _solve(model, body):
    operation = OPERATIONS[f"{model}/optimize"]
    return operation.run(operation.request_type.model_validate(body), Deadline())


def _over_http(port, model, body):
    """Each horizon differs in its last digits, so that no answer comes from the cache."""
    bodies = [orjson.dumps({**body, "horizon": body["horizon"] * (1 + 1e-12 * turn)}) for turn in range(100)]
    answers = uvloop.run(ask(port, f"{model}/optimize", bodies))
    assert not any(orjson.loads(answer)["cached"] for _, answer in answers)
    return median(taken for taken, _ in answers)


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, serve(folder) as service:
        for model, body, metric, plainly in _PROBLEMS:
            theirs, ours = plainly(), getattr(_solve(model, body).metrics, metric)
            assert ours <= theirs * (1 + 1e-9), (ours, theirs)
            rounds = [(seconds(plainly), seconds(partial(_solve, model, body))) for _ in range(5)]
            slow, here = median_round(rounds)
            remote = _over_http(service.base_url.port, model, body)
            detail = f"{1000 * here:.1f} ms against {slow:.1f} s; optimum {ours:.9g} against {theirs:.9g}"
            yield Figure(f"{model} optimize, against plain scipy", slow / here, "×", detail, at_least=500)
            yield Figure("  the same over HTTP, uncached", slow / remote, "×", f"{1000 * remote:.1f} ms", at_least=100)
    for case, cost in (("most of them wasted", 10), ("all of them useful", 0.01)):
        body = {**plain.HIDDEN_FAILURE, "costs": {"inspection": cost, "downtime": 1}}
        few, many = (
            seconds(partial(_solve, "hidden-failure", {**body, "search": {"inspections": n}})) for n in (20, 200)
        )
        detail = f"{1000 * many:.1f} and {1000 * few:.1f} ms"
        yield Figure(f"200 inspections against 20, {case}", many / few, "×", detail, at_most=15)
