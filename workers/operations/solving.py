"""Runs one operation, and turns every way in which it can go wrong into a problem document."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from engine.core import Deadline, Refusal
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from schemas.planning.caller import LOCAL_CALLER, Caller
from workers import logs
from workers.operations.operation import Operation
from workers.operations.reading import parse, validate
from workers.operations.table import OPERATIONS

InternalOperations = Sequence[Operation[Any, Any]]


class Interruption(BaseException):
    """Stops a calculation from outside. `failures` does not catch it."""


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
    def problem(self) -> Problem:
        """The problem document of an answer that failed."""
        return Problem.model_validate_json(self.text)


@contextmanager
def failures(route: str, passing: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Turns every error but those in `passing` into a `Failure`."""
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


def read(route: str, body: bytes, internal: InternalOperations = ()) -> tuple[Operation[Any, Any], Schema]:
    """The route's operation and the validated request. Raises `Failure`."""
    public = OPERATIONS.get(route.removeprefix("/v1").removeprefix("/"))
    operation = next((each for each in internal if each.route == route), public)
    if operation is None:
        raise Failure.of(404, f'"{route}" is not a route that can be asked here: write one of {", ".join(OPERATIONS)}.')
    with failures(operation.route):
        return operation, validate(operation.request_type, parse(body))


def solve(operation: Operation[Any, Any], request: Schema, deadline: Deadline, caller: Caller = LOCAL_CALLER) -> Answer:
    """The answer to a validated request. An error gives a failed answer."""
    try:
        with failures(operation.route):
            return Answer(True, operation.run(request, deadline, caller).model_dump_json(by_alias=True).encode())
    except Failure as failure:
        return Answer.failed(failure.problem)


def answer(
    route: str, body: bytes, deadline: Deadline, internal: InternalOperations = (), caller: Caller = LOCAL_CALLER
) -> Answer:
    """The answer to a body of JSON text. An error gives a failed answer."""
    try:
        return solve(*read(route, body, internal), deadline, caller)
    except Failure as failure:
        return Answer.failed(failure.problem)
