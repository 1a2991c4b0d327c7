"""A job that is answered by asking many smaller questions, in one round or several.

Its `step` is called with the rounds answered so far, at first none. It returns `Ask` for another round, or `Done`.
Each call may be in another process and may be repeated after a crash, so it keeps nothing but `Ask.note`.
Questions are routes of the table of operations, or its own `parts`. Equal ones are solved once, and each uses and
fills the cache.
"""

import hashlib
import inspect
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import orjson

from engine.core.deadline import Deadline
from schemas.batches import STORED, pack
from schemas.fields import Schema
from workers.operations.solving import Answer, Parts, answer, failures

Request = TypeVar("Request", bound=Schema)

_PAGE = 500
_PAGE_BYTES = 2**22


@dataclass(frozen=True)
class Ask:
    questions: Iterable[tuple[str, Mapping[str, Any] | bytes]]
    """Each a route and a body, as plain values or JSON text. A generator keeps memory low."""
    note: Any = None
    """Plain JSON values, which later steps find in `Round.note`."""


@dataclass(frozen=True)
class Done:
    rows: Iterable[bytes]
    """The entries of the result's long list, each as JSON text on one line. A generator keeps memory low."""
    rest: Callable[[], Mapping[str, Any]]
    """The result's other fields, as plain JSON values; called after `rows` has run out."""


@dataclass(frozen=True)
class Round:
    """The answers to one `Ask`, in the order asked. They are fetched in pages: iterate rather than index."""

    note: Any
    order: Sequence[int]
    """For each question, the number of the distinct question that it equals."""
    fetch: Callable[[Sequence[int]], Sequence[Answer]]
    largest: int = 1
    """The bytes of the longest answer, which decide how many fit in a page."""

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, index: int) -> Answer:
        return self.fetch([self.order[index]])[0]

    def __iter__(self) -> Iterator[Answer]:
        page = max(1, min(_PAGE, _PAGE_BYTES // self.largest))
        for first in range(0, len(self.order), page):
            yield from self.fetch(self.order[first : first + page])


@dataclass(frozen=True)
class FanOut(Generic[Request]):
    """A route under /v1 and its `step`. The result type has one long list, named by `rows`."""

    route: str
    request_type: type[Request]
    result_type: type[Schema]
    rows: str
    step: Callable[[Request, Sequence[Round], Deadline], Ask | Done]
    on_object: Callable[[dict[str, Any]], None] | None = None
    """May shrink each object of the body as it is parsed."""
    parts: Parts = ()
    """Questions that only this fan-out may ask. They have no route, and may change."""

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.step) or "").partition("\n")[0]

    @property
    def example(self) -> dict[str, Any]:
        return cast(dict[str, list[dict[str, Any]]], self.request_type.model_config["json_schema_extra"])["examples"][0]

    def load(self, stored: bytes) -> Request:
        return self.request_type.model_validate(orjson.loads(stored), context=STORED)


def distinct(ask: Ask, order: "array[int]") -> Iterator[tuple[str, bytes]]:
    """Each different question once, while `order` is filled in as `Round.order`."""
    numbers: dict[tuple[str, bytes], int] = {}
    for route, body in ask.questions:
        text = body if isinstance(body, bytes) else pack(body)
        known = len(numbers)
        order.append(numbers.setdefault((route, hashlib.sha256(text).digest()), known))
        if len(numbers) > known:
            yield route, text


def run_here(
    fan_out: FanOut[Request], request: Request, seconds: float, report: Callable[[int, int], None], step_seconds: float
) -> tuple[list[bytes], bytes]:
    """The rows and the rest of the result, worked out in this process with `seconds` for each question."""
    rounds: list[Round] = []
    with failures(fan_out.route):
        while isinstance(outcome := fan_out.step(request, rounds, Deadline.after(step_seconds)), Ask):
            rounds.append(_answer_here(outcome, fan_out.parts, seconds, report))
        return list(outcome.rows), orjson.dumps(outcome.rest())


def _answer_here(ask: Ask, parts: Parts, seconds: float, report: Callable[[int, int], None]) -> Round:
    order = array("I")
    questions = list(distinct(ask, order))
    answers = []
    for route, body in questions:
        answers.append(answer(route, body, Deadline.after(seconds), parts))
        report(len(answers), len(questions))
    return Round(orjson.loads(orjson.dumps(ask.note)), order, lambda numbers: [answers[each] for each in numbers])
