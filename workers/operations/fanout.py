"""A job that is answered by asking many smaller questions, in one round or several.

Its `step` is called with the rounds answered so far, at first none. It returns `Ask` for another round, or `Done`.
Each call may be in another process and may be repeated after a crash, so it keeps nothing but `Ask.note`.
Questions are routes of the table of operations, or its own `internal_operations`. Equal ones are solved once, and each
uses and fills the cache.
"""

import hashlib
import inspect
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar, cast

from engine.core import Deadline
from schemas.fields import Schema
from schemas.planning.caller import LOCAL_CALLER, Caller
from workers.operations.solving import Answer, InternalOperations, answer, failures

Request = TypeVar("Request", bound=Schema)

_MAX_PAGE_ANSWERS, _MAX_PAGE_BYTES = 500, 2**22  # fetched at once: few round trips, and little memory


class Question(NamedTuple):
    route: str
    body: bytes  # JSON text


@dataclass(frozen=True)
class Ask:
    questions: Iterable[Question]
    """A generator keeps memory low."""
    note: bytes = b"null"
    """JSON text, which later steps find in `Round.note`."""


@dataclass(frozen=True)
class Done:
    rows: Iterable[bytes]
    """The entries of the result's long list, each as JSON text on one line. A generator keeps memory low."""
    result: Callable[[], Schema]
    """The result with that list left empty; called after `rows` has run out."""


@dataclass(frozen=True)
class Round:
    """The answers to one `Ask`, in the order asked. They are fetched in pages."""

    note: bytes
    order: Sequence[int]
    """For each question, the number of the distinct question that it equals."""
    fetch: Callable[[Sequence[int]], Sequence[Answer]]
    largest: int = 1
    """The bytes of the longest answer, which decide how many fit in a page."""

    def __iter__(self) -> Iterator[Answer]:
        page = max(1, min(_MAX_PAGE_ANSWERS, _MAX_PAGE_BYTES // self.largest))
        for first in range(0, len(self.order), page):
            yield from self.fetch(self.order[first : first + page])


@dataclass(frozen=True)
class FanOut(Generic[Request]):
    """A route under /v1 and its `step`. The result type has one long list, named by `rows`."""

    route: str
    request_type: type[Request]
    result_type: type[Schema]
    rows: str
    step: Callable[[Request, Sequence[Round], Deadline, Caller], Ask | Done]
    on_object: Callable[[dict[str, Any]], None] | None = None
    """May shrink each object of the body as it is parsed."""
    internal_operations: InternalOperations = ()
    """Those that only this fan-out may ask. They are not served over HTTP."""

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.step) or "").partition("\n")[0]

    @property
    def example(self) -> dict[str, Any]:
        return cast(dict[str, list[dict[str, Any]]], self.request_type.model_config["json_schema_extra"])["examples"][0]

    def without_rows(self, done: Done) -> bytes:
        """The result's other fields, as JSON text."""
        return done.result().model_dump_json(exclude={self.rows}).encode()


def compact(text: bytes) -> bytes:
    """A copy to keep: however short orjson's text is, it holds a buffer of 4 kB."""
    return bytes(memoryview(text))


def distinct(ask: Ask, order: "array[int]") -> Iterator[Question]:
    """Each different question once, while `order` is filled in as `Round.order`."""
    numbers: dict[tuple[str, bytes], int] = {}
    for question in ask.questions:
        known = len(numbers)
        order.append(numbers.setdefault((question.route, hashlib.sha256(question.body).digest()), known))
        if len(numbers) > known:
            yield question


def run_here(
    fan_out: FanOut[Request], request: Request, seconds: float, report: Callable[[int, int], None], step_seconds: float
) -> tuple[list[bytes], bytes]:
    """The rows and the rest of the result, computed in this process with `seconds` for each question."""
    rounds: list[Round] = []
    with failures(fan_out.route):
        while isinstance(outcome := fan_out.step(request, rounds, Deadline.after(step_seconds), LOCAL_CALLER), Ask):
            rounds.append(_answer_here(outcome, fan_out.internal_operations, seconds, report))
        return list(map(compact, outcome.rows)), fan_out.without_rows(outcome)


def _answer_here(ask: Ask, internal: InternalOperations, seconds: float, report: Callable[[int, int], None]) -> Round:
    order = array("I")
    questions = list(distinct(ask, order))
    answers = []
    for route, body in questions:
        answers.append(answer(route, body, Deadline.after(seconds), internal))
        report(len(answers), len(questions))
    return Round(ask.note, order, lambda numbers: [answers[each] for each in numbers])
