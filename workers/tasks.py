"""The three things a worker does: solve one request, take a fan-out one step on, or answer some of its questions."""

import time
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import orjson
from redis import RedisError

from engine.effort import Effort
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from workers import solving
from workers.fanout import Ask, Done, Round, distinct
from workers.operation import Operation
from workers.reading import canonical, digest
from workers.routes import FAN_OUTS, load_request, unpack
from workers.settings import MEGABYTE
from workers.solving import Answer
from workers.store import job_key
from workers.tickets import StoreAway, Ticket, Withdrawn

# A chunk saves its answers about this often, and gives up its place in the queue after a turn.
_SAVE_SECONDS = 0.1
_TURN_SECONDS = 1.0
_MOST_AT_ONCE = 500
_PAGE_BYTES = 2**18


def solve(ticket: Ticket) -> None:
    effort = Effort.lasting(ticket.settings.effort_seconds, ticket.report)
    answer = solving.answer(ticket.route, unpack(ticket.request), effort)
    ticket.count_solve(ticket.route, time.monotonic() - ticket.claimed)
    ticket.finish(answer)


def step(ticket: Ticket) -> None:
    effort = Effort.lasting(ticket.settings.step_effort_seconds)
    rounds = [_stored_round(ticket, number) for number in range(ticket.call("begin_step"))]
    try:
        with solving.failures(ticket.route):
            outcome = FAN_OUTS[ticket.route].step(load_request(ticket.route, ticket.request), rounds, effort)
            if isinstance(outcome, Ask):
                _begin_round(ticket, outcome)
            else:
                _assemble(ticket, outcome)
    except Failure as failure:
        ticket.finish(Answer.failed(failure.problem))


def _pages(texts: Iterable[bytes]) -> Iterator[list[bytes]]:
    page: list[bytes] = []
    size = 0
    for text in texts:
        page.append(text)
        size += len(text)
        if size >= _PAGE_BYTES or len(page) >= _MOST_AT_ONCE:
            yield page
            page, size = [], 0
    if page:
        yield page


def _begin_round(ticket: Ticket, ask: Ask) -> None:
    order, stored = array("I"), 0
    for page in _pages(orjson.dumps(route) + b"\n" + body for route, body in distinct(ask, order)):
        stored = ticket.call("add_questions", stored, *page)
    ticket.call("begin_round", len(order), order.tobytes(), orjson.dumps(ask.note))


def _assemble(ticket: Ticket, done: Done) -> None:
    size = 0
    for page in _pages(done.rows):
        size += sum(map(len, page))
        if problem := _over_the_limit(ticket, size):
            raise Failure(problem)
        ticket.call("add_rows", zlib.compress(b"\n".join(page), 1))
    ticket.finish(Answer(True, orjson.dumps(done.rest())))


def _over_the_limit(ticket: Ticket, size: int) -> Problem | None:
    limit = ticket.settings.result_limit_mb
    if size <= limit * MEGABYTE:
        return None
    return Problem.at(
        "", f"the results are over the limit of {limit:g} MB (NEXTCHECK_RESULT_LIMIT_MB): send fewer at once"
    )


def _stored_round(ticket: Ticket, number: int) -> Round:
    order, note, largest = _from_round(ticket, number, ["order", "note", "largest"])
    return Round(orjson.loads(note), array("I", order), partial(_stored_answers, ticket, number), int(largest))


def _stored_answers(ticket: Ticket, number: int, questions: Sequence[int]) -> list[Answer]:
    texts = _from_round(ticket, number, list(questions))
    return [Answer(not text.startswith(b"e"), text[1:], text.startswith(b"c")) for text in texts]


def _from_round(ticket: Ticket, number: int, fields: list[Any]) -> list[bytes]:
    try:
        values = ticket.store.redis.hmget(job_key(ticket.job_id, "answers", number), fields)
    except RedisError as error:
        raise StoreAway from error
    if None in values:
        raise Withdrawn
    return cast(list[bytes], values)


def chunk(ticket: Ticket) -> None:
    # The last question of a turn still gets its whole effort before the hard limit.
    turn_ends = ticket.claimed + min(_TURN_SECONDS, ticket.settings.margin_seconds / 3)
    wanted, answers, is_repeatable = 1, list[bytes](), True
    while taken := ticket.call("exchange", wanted, int(is_repeatable), ticket.take_counts(), *answers):
        began, (numbers, questions, size) = time.monotonic(), taken
        if problem := _over_the_limit(ticket, size):
            ticket.finish(Answer.failed(problem))
            return
        answers, is_repeatable = _answer_some(ticket, numbers, questions, min(turn_ends, began + 3 * _SAVE_SECONDS))
        pace = len(answers) / 3 / max(time.monotonic() - began, 1e-6)
        wanted = max(1, min(int(pace * _SAVE_SECONDS), 8 * wanted, _MOST_AT_ONCE))
        if time.monotonic() >= turn_ends:
            wanted = 0


def _answer_some(ticket: Ticket, numbers: list[bytes], questions: list[bytes], stop: float) -> tuple[list[bytes], bool]:
    """Answers at least one. Returns them as the store takes them, and whether asking again would give the same."""
    answers: list[bytes] = []
    valid: list[tuple[bytes, str, Operation[Any, Any], Schema]] = []
    for number, question in zip(numbers, questions, strict=True):
        route, _, body = question.partition(b"\n")
        try:
            operation, request = solving.read(orjson.loads(route), body)
            valid.append((number, digest(operation.route, canonical(request)), operation, request))
        except Failure as failure:
            answers += (number, b"", b"e" + failure.problem.encoded())
            ticket.counts["items failed"] += 1

    keys = [key for _, key, _, _ in valid]
    known = dict(zip(keys, ticket.store.call("cached", ticket.client, *keys), strict=True))
    is_repeatable = True
    for number, key, operation, request in valid:
        if known[key]:
            answers += (number, key.encode(), b"c" + known[key])
            ticket.counts["items cached"] += 1
            continue
        began = time.monotonic()
        if answers and began >= stop:
            break
        effort = Effort.lasting(ticket.settings.effort_seconds)
        answer = solving.solve(operation, request, effort)
        ticket.count_solve(operation.route, time.monotonic() - began)
        ticket.counts["items solved" if answer.succeeded else "items failed"] += 1
        # A batch process yields to all others, so an answer that it had to cut short is not the best there is.
        is_complete = not effort.expired
        is_repeatable &= is_complete and (answer.succeeded or answer.value["status"] < 500)
        if answer.succeeded and is_complete:
            known[key] = answer.text
        answers += (number, key.encode() if known[key] else b"", (b"r" if answer.succeeded else b"e") + answer.text)
    return answers, is_repeatable
