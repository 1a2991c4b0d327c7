"""The three things a worker does: solve one request, advance a fan-out by one step, or answer some of its questions."""

import time
from array import array
from collections.abc import Iterable, Iterator
from typing import Any

import orjson
from redis import RedisError

from engine.core import Deadline
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from schemas.planning.caller import Caller, StoredResult
from workers.operations import solving
from workers.operations.fanout import Ask, Done, distinct
from workers.operations.operation import Operation
from workers.operations.reading import canonical, digest
from workers.operations.routes import FAN_OUTS, load_request, unpack
from workers.operations.solving import Answer
from workers.settings import MEGABYTE
from workers.store import rounds
from workers.store.leases import Lease

# A chunk saves its answers about this often, and gives up its place in the queue after a turn.
_SAVE_SECONDS = 0.1
_TURN_SECONDS = 1.0
_MAX_AT_ONCE, _PAGE_BYTES = 500, 2**18  # in one call to Redis, so that none blocks it for long
_MAX_GROWTH = 8  # from one take of questions to the next, in case the first were unusually quick


def _caller(lease: Lease, is_retried: bool = False) -> Caller:
    """If Redis fails while a previous result is read, a step is tried again and a single request ends with a 503."""

    def load_result(job_id: str) -> StoredResult:
        try:
            return lease.store.result(lease.client, job_id)
        except RedisError:
            if is_retried:
                raise
            raise Failure.of(503, "The previous result could not be read from the job store: try again.") from None

    return Caller(lease.client, load_result)


def solve(lease: Lease) -> None:
    """Answers a single request, and ends its job."""
    deadline = Deadline.after(lease.store.settings.deadline_seconds, lease.report)
    answer = solving.answer(lease.route, unpack(lease.request), deadline, caller=_caller(lease))
    lease.count_solve(lease.route, time.monotonic() - lease.claimed)
    lease.finish(answer)


def step(lease: Lease) -> None:
    """Begins a fan-out's next round, or assembles its result and ends the job."""
    deadline, answered = Deadline.after(lease.store.settings.step_deadline_seconds), rounds.begin_step(lease)
    try:
        with solving.failures(lease.route, passing=(RedisError,)):
            request, caller = load_request(lease.route, lease.request), _caller(lease, is_retried=True)
            outcome = FAN_OUTS[lease.route].step(request, answered, deadline, caller)
            if isinstance(outcome, Ask):
                _begin_round(lease, outcome)
            else:
                _assemble(lease, outcome)
    except Failure as failure:
        lease.finish(Answer.failed(failure.problem))


def _pages(texts: Iterable[bytes]) -> Iterator[list[bytes]]:
    page: list[bytes] = []
    size = 0
    for text in texts:
        page.append(text)
        size += len(text)
        if size >= _PAGE_BYTES or len(page) >= _MAX_AT_ONCE:
            yield page
            page, size = [], 0
    if page:
        yield page


def _begin_round(lease: Lease, ask: Ask) -> None:
    order, stored = array("I"), 0
    for page in _pages(orjson.dumps(route) + b"\n" + body for route, body in distinct(ask, order)):
        rounds.add_questions(lease, dict(enumerate(page, stored)))
        stored += len(page)
    rounds.begin_round(lease, order, stored, ask.note)


def _assemble(lease: Lease, done: Done) -> None:
    size = 0
    for page in _pages(done.rows):
        size += sum(map(len, page))
        if problem := _over_the_limit(lease, size):
            raise Failure(problem)
        rounds.add_rows(lease, page)
    lease.finish(Answer(True, FAN_OUTS[lease.route].without_rows(done)))


def _over_the_limit(lease: Lease, size: int) -> Problem | None:
    limit = lease.store.settings.result_limit_mb
    if size <= limit * MEGABYTE:
        return None
    return Problem.at(
        "", f"the results are over the limit of {limit:g} MB (NEXTCHECK_RESULT_LIMIT_MB): send fewer at once"
    )


def chunk(lease: Lease) -> None:
    """Answers a fan-out's questions for one turn."""
    # The last question of a turn still gets its full time before the hard limit.
    turn_ends, wanted = lease.claimed + min(_TURN_SECONDS, lease.store.settings.margin_seconds / 3), 1
    while True:
        began, (questions, size) = time.monotonic(), rounds.take(lease, wanted)
        if not questions:
            break
        if problem := _over_the_limit(lease, size):
            lease.finish(Answer.failed(problem))
            return
        answered = _answer_some(lease, questions, min(turn_ends, began + 3 * _SAVE_SECONDS))
        if time.monotonic() >= turn_ends:
            break
        pace = answered / max(time.monotonic() - began, 1e-6)
        wanted = max(1, min(int(pace * _SAVE_SECONDS), _MAX_GROWTH * wanted, _MAX_AT_ONCE))
    rounds.end_turn(lease)


def _answer_some(lease: Lease, questions: dict[bytes, bytes], stop: float) -> int:
    """Answers and saves at least one, and returns how many."""
    answers, digests, is_repeatable = dict[bytes, bytes](), dict[bytes, str](), True
    valid: list[tuple[bytes, str, Operation[Any, Any], Schema]] = []
    for number, question in questions.items():
        route, _, body = question.partition(b"\n")
        try:
            operation, request = solving.read(orjson.loads(route), body, FAN_OUTS[lease.route].internal_operations)
            valid.append((number, digest(operation.route, canonical(request)), operation, request))
        except Failure as failure:
            answers[number] = b"e" + failure.problem.encoded()
            lease.counts["items failed"] += 1

    known = rounds.cached(lease, [key for _, key, _, _ in valid])
    for number, key, operation, request in valid:
        if key in known:
            answers[number], digests[number] = b"c" + known[key], key
            lease.counts["items cached"] += 1
            continue
        began = time.monotonic()
        if answers and began >= stop:
            break
        deadline = Deadline.after(lease.store.settings.deadline_seconds)
        answer = solving.solve(operation, request, deadline, _caller(lease))
        lease.count_solve(operation.route, time.monotonic() - began)
        lease.counts["items solved" if answer.succeeded else "items failed"] += 1
        # A batch process yields to all others, so an answer that it had to cut short is not the best there is.
        is_complete = not deadline.expired
        is_repeatable &= is_complete and (answer.succeeded or answer.problem.status < 500)
        if answer.succeeded and is_complete:
            known[key], digests[number] = answer.text, key
        answers[number] = (b"r" if answer.succeeded else b"e") + answer.text
    rounds.save(lease, questions, answers, digests, is_repeatable)
    return len(answers)
