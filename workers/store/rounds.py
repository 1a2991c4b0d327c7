"""A fan-out's rounds in the job store.

A step stores a round's distinct `questions` by number, or the result's `rows`. Chunk tasks, one for each batch process,
take numbers from `todo` into `held` and store the `answers`, and the last answer queues the next step. The questions
of a dead process become `suspects`, each retried alone with a count of `tries`. An answer is "r" and a result, "c" and
a result from the cache, or "e" and a problem.
"""

import zlib
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import count, islice
from typing import Any

from workers.operations.fanout import Round
from workers.operations.solving import Answer
from workers.store.capacity import make_room
from workers.store.keys import RUNNING, Task, cache_key, job_key
from workers.store.leases import Lease, LeaseLost, remove_task


def begin_step(lease: Lease) -> list[Round]:
    """Clears what an earlier try at this step left, and returns the rounds answered so far."""
    key = lease.task.key

    def change(pipe: Any) -> None:
        pipe.unlink(key("questions"), key("todo"), key("rows"))
        if lease.round == 0:
            pipe.hset(key(), mapping={"round": 0, "total": 0})

    lease.write(change)
    return [_stored_round(lease, number) for number in range(lease.round)]


def _stored_round(lease: Lease, number: int) -> Round:
    order, note, largest = _read(lease, number, ["order", "note", "largest"])
    return Round(note, array("I", order), partial(_stored_answers, lease, number), int(largest))


def _stored_answers(lease: Lease, number: int, questions: Sequence[int]) -> list[Answer]:
    texts = _read(lease, number, list(questions))
    return [Answer(not text.startswith(b"e"), text[1:], text.startswith(b"c")) for text in texts]


def _read(lease: Lease, number: int, fields: list[Any]) -> list[bytes]:
    values: list[bytes] = lease.store.redis.hmget(lease.task.key("answers", number), fields)
    if None in values:
        raise LeaseLost
    return values


def add_questions(lease: Lease, questions: Mapping[int, bytes]) -> None:
    """Stores a page of the next round's questions, by number."""

    def change(pipe: Any) -> None:
        pipe.hset(lease.task.key("questions"), mapping=questions).rpush(lease.task.key("todo"), *questions)

    make_room(lease.store)
    lease.write(change)


def add_rows(lease: Lease, rows: Iterable[bytes]) -> None:
    """Appends a page to the result's rows."""

    def change(pipe: Any) -> None:
        pipe.rpush(lease.task.key("rows"), page)

    page = zlib.compress(b"\n".join(rows), 1)
    make_room(lease.store)
    lease.write(change)


def begin_round(lease: Lease, order: "array[int]", distinct: int, note: bytes) -> None:
    """Ends the step, and queues the chunks that answer its `distinct` questions."""
    key, head = lease.task.key, {"order": order.tobytes(), "note": note, "largest": 1}

    def change(pipe: Any) -> list[Task]:
        pipe.hset(key("answers", lease.round), mapping=head)
        pipe.hset(key(), "left", distinct).hincrby(key(), "total", len(order))
        pipe.hincrby(key(), "done", len(order) - distinct)
        remove_task(pipe, lease.task)
        return _more_chunks(lease, set(), distinct)

    lease.write(change)


def _more_chunks(lease: Lease, others: set[Task], questions: int) -> list[Task]:
    """The chunk tasks to queue: at least one, and enough for every batch process."""
    unused = (task for number in count(1) if (task := lease.task._replace(kind="chunk", number=number)) not in others)
    return list(islice(unused, max(1, min(lease.store.processes()["batch"] - len(others), questions))))


def take(lease: Lease, wanted: int) -> tuple[dict[bytes, bytes], int]:
    """Up to `wanted` questions by number, and the bytes of the job's answers so far."""
    keys = [RUNNING, lease.task.key(), *map(lease.task.key, ("questions", "suspects", "todo", "held"))]
    if (taken := lease.store.scripts["take"](keys, [lease.task.name, lease.holder, wanted])) is None:
        raise LeaseLost
    return dict(zip(taken[0], taken[1], strict=True)), int(taken[2])


def cached(lease: Lease, digests: Sequence[str]) -> dict[str, bytes]:
    """The results that the client's cache has for these requests."""
    entries = lease.store.redis.mget([cache_key(lease.client, digest) for digest in digests]) if digests else []
    known = {digest: entry for digest, entry in zip(digests, entries, strict=True) if entry}
    jobs = {digest: job_key(entry[1:].decode()) for digest, entry in known.items() if entry.startswith(b"j")}
    results = {digest: entry[1:] for digest, entry in known.items()}
    results.update(zip(jobs, lease.store.for_each_key("HGET", jobs.values(), "result"), strict=True))
    return {digest: result for digest, result in results.items() if result}


def save(
    lease: Lease, taken: Iterable[bytes], answers: dict[bytes, bytes], digests: dict[bytes, str], is_repeatable: bool
) -> None:
    """Stores answers by number, caches those that have a digest, and gives back the rest of what was `taken`."""
    key, sizes = lease.task.key, [len(answer) for answer in answers.values()]
    retention = min(lease.retention, lease.store.settings.retention_seconds)  # a programme needs only its result kept

    def change(pipe: Any) -> None:
        add_answers(pipe, lease.task, lease.round, answers, is_repeatable)
        lease.add_counts(pipe).hincrby(key(), "size", sum(sizes)).hdel(key("held"), lease.task.name)
        if max(sizes) > int(_read(lease, lease.round, ["largest"])[0]):
            pipe.hset(key("answers", lease.round), "largest", max(sizes))
        for number, digest in digests.items():
            if answers[number].startswith(b"r"):
                pipe.set(cache_key(lease.client, digest), answers[number], nx=True, ex=retention)
        if digests:
            pipe.rpush(key("digests"), "".join(digests.values()))
        if unanswered := [number for number in taken if number not in answers]:
            pipe.lpush(key("todo"), *unanswered)

    make_room(lease.store)
    lease.write(change)
    lease.counts.clear()


def add_answers(pipe: Any, task: Task, round_number: int, answers: Mapping[Any, bytes], is_repeatable: bool) -> None:
    """Adds to `pipe` the commands that store answers by number. Unless they are repeatable, the job is not cached."""
    pipe.hset(task.key("answers", round_number), mapping=answers)
    pipe.hincrby(task.key(), "done", len(answers)).hincrby(task.key(), "left", -len(answers))
    if not is_repeatable:
        pipe.hset(task.key(), "uncached", 1)


def end_turn(lease: Lease) -> None:
    """Queues the next step if all is answered. Otherwise the chunk goes to the back, so that fan-outs take turns."""
    key = lease.task.key

    def change(pipe: Any) -> list[Task]:
        reading = lease.store.redis.pipeline().hget(key(), "left").llen(key("todo")).llen(key("suspects"))
        left, todo, suspects, names = reading.smembers(key("tickets")).execute()
        others = set(map(Task.parse, names)) - {lease.task}
        remove_task(pipe, lease.task)
        if int(left) > 0:
            return _more_chunks(lease, others, todo + suspects) if todo + suspects else []
        for other in others:
            remove_task(pipe, other)
        pipe.unlink(key("questions"), key("tries"), key("held"))
        pipe.hset(key(), mapping={"tries": 0, "round": lease.round + 1})
        return [lease.task._replace(kind="step", number=lease.round + 1)]

    lease.write(change)
