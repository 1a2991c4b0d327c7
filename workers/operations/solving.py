"""Runs one operation, and turns every way in which it can go wrong into a problem document."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import orjson

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from workers import logs
from workers.operations.operation import Operation
from workers.operations.reading import parse, validate
from workers.operations.table import OPERATIONS

Parts = Sequence[Operation[Any, Any]]


class Interruption(BaseException):
    """Passes through a calculation without being taken for a fault in it."""


@dataclass(frozen=True, slots=True)
class Answer:
    """A result, or else a problem document, as JSON text."""

    succeeded: bool
    text: bytes
    cached: bool = False

    @classmethod
    def failed(cls, problem: Problem) -> "Answer":
        return cls(False, problem.encoded())

    @property
    def value(self) -> Any:
        return orjson.loads(self.text)


@contextmanager
def failures(route: str, passing: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Lets nothing out but `Failure` and the errors in `passing`."""
    try:
        yield
    except Failure:
        raise
    except passing:
        raise
    except Refusal as refusal:
        raise Failure(Problem.at(refusal.pointer, refusal.detail)) from None
    except MemoryError:
        detail = "this needs more memory than the limit (NEXTCHECK_WORKER_MEMORY_MB): make the problem smaller"
        raise Failure(Problem.at("", detail)) from None
    except Exception as error:
        logs.error("fault", error, route=route)
        raise Failure.of(500, "A fault in nextcheck stopped this calculation. The log says where.") from None


def read(route: str, body: bytes, parts: Parts = ()) -> tuple[Operation[Any, Any], Schema]:
    part = next((each for each in parts if each.route == route), None)
    operation = part or OPERATIONS.get(route.removeprefix("/v1").removeprefix("/"))
    if operation is None:
        raise Failure.of(404, f'"{route}" is not a route that can be asked here: write one of {", ".join(OPERATIONS)}.')
    with failures(operation.route):
        return operation, validate(operation.request_type, parse(body))


def solve(operation: Operation[Any, Any], request: Schema, deadline: Deadline) -> Answer:
    try:
        with failures(operation.route):
            return Answer(True, operation.run(request, deadline).model_dump_json(by_alias=True).encode())
    except Failure as failure:
        return Answer.failed(failure.problem)


def answer(route: str, body: bytes, deadline: Deadline, parts: Parts = ()) -> Answer:
    try:
        return solve(*read(route, body, parts), deadline)
    except Failure as failure:
        return Answer.failed(failure.problem)
