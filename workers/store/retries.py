"""What becomes of an interrupted task: it is queued again, or fails after three tries."""

from contextlib import suppress
from typing import Any, Literal

import orjson

from schemas.jobs import Problem
from workers import logs
from workers.settings import Settings
from workers.store.jobs import Store
from workers.store.keys import COUNTS, Task
from workers.store.leases import LeaseLost, remove_task, transact
from workers.store.rounds import add_answers

Cause = Literal["process_lost", "worker_lost", "time_limit", "stopped", "store_lost"]

_TRIES = 3

_WORKER_LOST = Problem.of(
    503,
    "The worker died on each of three tries at this. It may need more memory than the machine has: "
    "make the problem smaller, or have the operator look at the workers.",
)


def release(store: Store, task: Task, holder: bytes, cause: Cause) -> None:
    """Takes a task from a holder that will not finish it. A stop or an outage does not count as a try."""
    is_counted, is_final = cause not in ("stopped", "store_lost"), cause == "time_limit"
    problem = (_time_limit(store.settings, task) if is_final else _WORKER_LOST).encoded()

    def change(pipe: Any) -> list[Task]:
        remove_task(pipe, task)
        if not store.redis.exists(task.key()):  # evicted
            return []
        if task.kind == "chunk":
            _release_questions(store, pipe, task, problem if is_counted else None, is_final)
        else:
            pipe.hincrby(task.key(), "tries", int(is_counted))
        if task.kind == "solve":
            pipe.hset(task.key(), mapping={"status": "queued", "done": 0})
        pipe.hincrby(COUNTS, f"interruptions {cause}")
        return [task]

    with suppress(LeaseLost):
        tries = int(store.redis.hget(task.key(), "tries") or 0) + 1
        if task.kind == "chunk" or not (is_final or (is_counted and tries >= _TRIES)):
            transact(store, task, holder, change, task.key("held"))
        elif store.end_job(task.job_id, "failed", problem, task.name, holder):
            store.redis.hincrby(COUNTS, f"interruptions {cause}")
        else:
            return
        logs.warning("task interrupted", job=task.job_id, cause=cause)


def _release_questions(store: Store, pipe: Any, task: Task, problem: bytes | None, is_final: bool) -> None:
    """Any question that the chunk held may be the cause of `problem`, so each is tried alone from now on."""
    held = orjson.loads(store.redis.hget(task.key("held"), task.name) or "[]")
    pipe.hdel(task.key("held"), task.name)
    for number, tries in zip(held, held and store.redis.hmget(task.key("tries"), held), strict=True):
        if problem is None:
            pipe.lpush(task.key("suspects" if tries else "todo"), number)
        elif int(tries or 0) + 1 >= _TRIES or (is_final and len(held) == 1):
            add_answers(pipe, task, int(store.redis.hget(task.key(), "round") or 0), {number: b"e" + problem}, False)
        else:
            pipe.hincrby(task.key("tries"), number).rpush(task.key("suspects"), number)


def _time_limit(settings: Settings, task: Task) -> Problem:
    seconds = settings.step_limit_seconds if task.kind == "step" else settings.time_limit_seconds
    detail = f"this was stopped at the time limit of {seconds:g} s (NEXTCHECK_TIME_LIMIT_SECONDS)"
    return Problem.at("", f"{detail}: make the problem smaller")
