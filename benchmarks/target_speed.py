"""What a target that binds adds to a solve, in each model that has an answer without one."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.figures import Figure, median_round, seconds
from engine.core import Deadline
from workers.operations.table import OPERATIONS

MAX_RATIO = 10

_PROOF_TESTS = {
    "failures": "hidden",
    "test": {"specificity": 0.999},
    "costs": {"planned": 600, "unplanned": 1500, "inspection": 10, "downtime": 50},
}
_DOWNTIME = {"metric": "expected_downtime", "at_most": 12}
_FOUND = {"metric": "detection_probability", "at_least": 0.08}

# The model, what differs from its example, and the target.
CASES: list[tuple[str, str, dict[str, Any], dict[str, Any]]] = [
    ("hidden-failure", "", {}, _DOWNTIME),
    ("hidden-failure", "a horizon", {"horizon": 200}, _DOWNTIME),
    ("hidden-failure", "periodic", {"horizon": 200, "search": {"form": "periodic"}}, _DOWNTIME),
    ("hidden-failure", "a step", {"horizon": 200, "search": {"step": 5}}, _DOWNTIME),
    ("hidden-failure", "a step, no horizon", {"search": {"step": 5}}, _DOWNTIME),
    ("hidden-failure", "periodic on a step", {"horizon": 200, "search": {"form": "periodic", "step": 5}}, _DOWNTIME),
    ("screening", "", {}, _FOUND),
    ("screening", "a Weibull sojourn", {"sojourn": {"type": "weibull", "shape": 2, "scale": 3}}, _FOUND),
    ("screening", "a step", {"search": {"step": 0.5}}, _FOUND),
    ("stages", "", {"search": {}}, {"metric": "failure_probability", "at_most": 0.06}),
    ("degradation", "", {}, {"metric": "surfaced_probability", "at_most": 0.01}),
    ("condition", "", {}, {"metric": "failure_rate", "at_most": 0.005}),
    ("replacement", "", {}, {"metric": "failure_rate", "at_most": 1e-4}),
    ("replacement", "hidden", _PROOF_TESTS, {"metric": "availability", "at_least": 0.998}),
    ("damage", "", {}, {"metric": "failure_probability", "at_most": 0.001}),
    ("release", "", {}, {"metric": "expected_remaining", "at_most": 0.5}),
]


def _solve(model: str, body: dict[str, Any]) -> Any:
    operation = OPERATIONS[f"{model}/optimize"]
    return operation.run(operation.request_type.model_validate(body), Deadline())


def _figure(model: str, what: str, plain: dict[str, Any], held: dict[str, Any]) -> Figure:
    rounds = [[seconds(partial(_solve, model, body), 0.3) for body in (held, plain)] for _ in range(3)]
    ours, theirs = median_round(rounds)
    name, detail = f"{model}{', ' * bool(what)}{what}: with a target", f"{ours * 1e3:.3g} ms against {theirs * 1e3:.3g}"
    return Figure(name, ours / theirs, "×", detail, at_most=MAX_RATIO)


def measure() -> Iterator[Figure]:
    for model, what, changes, target in CASES:
        plain = OPERATIONS[f"{model}/optimize"].example | changes
        held = plain | {"search": plain.get("search", {}) | {"target": target}}
        found = _solve(model, held)
        assert found.solver.converged and found.policy != found.baselines["unconstrained"].policy
        yield _figure(model, what, plain, held)
    seasons = OPERATIONS["availability/optimize"].example
    held = seasons | {"search": {"target": {"metric": "availability", "at_least": 0.99}}}
    count = len(_solve("availability", held).policy.times)
    yield _figure("availability", "against its count", seasons | {"search": {"inspections": count}}, held)
