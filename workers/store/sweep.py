"""Puts right what a crash left: frees the tasks of dead workers, and sends those that have no message."""

import time
from contextlib import suppress
from typing import Any, Literal

import orjson
from redis import OutOfMemoryError, RedisError, SentinelConnectionPool

from schemas.jobs import Problem
from workers import logs
from workers.settings import QUEUES, Settings
from workers.store.capacity import make_room, shed
from workers.store.jobs import Store
from workers.store.keys import COUNTS, PREFIX, RUNNING, SWEEP, WORKERS, Holder, Shard, Task
from workers.store.leases import LeaseLost, drop, transact
from workers.store.rounds import add_answers

Cause = Literal["process_lost", "worker_lost", "time_limit", "stopped", "store_lost"]

_TRIES = 3
_IN_TRANSIT_MILLISECONDS = 3000
_RECONNECT_SECONDS = 2  # what workers are given, after an outage, to be heard from again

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
        drop(pipe, task)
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
        elif store.settle(task.job_id, "failed", problem, task.name, holder):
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


def release_silent_workers(store: Store) -> None:
    now = store.now()
    running, heartbeats = store.redis.pipeline().hgetall(RUNNING).hgetall(WORKERS).execute()
    workers = {name.decode(): orjson.loads(text) for name, text in heartbeats.items()}
    for name, text in running.items():
        holder = Holder.parse(text)
        worker = workers.get(holder.worker, {})
        if min(worker.get("expires", 0), holder.deadline) < now:
            release(store, Task.parse(name), text, "stopped" if worker.get("draining") else "worker_lost")
    if silent := [name for name, worker in workers.items() if worker["expires"] < now]:
        store.redis.hdel(WORKERS, *silent)


def send_unsent(store: Store) -> None:
    """A queue is first in, first out. If it has fewer messages than waiting tasks, the oldest were unsent or lost."""
    shards, pipe = Shard.all_of(*QUEUES), store.redis.pipeline()
    for shard in shards:
        pipe.zcard(shard.waiting_key).llen(PREFIX + shard.queue)
    lengths = pipe.execute()
    for shard, tasks, messages in zip(shards, lengths[::2], lengths[1::2], strict=True):
        if tasks > messages:
            before = store.now() - _IN_TRANSIT_MILLISECONDS
            for name in store.redis.zrangebyscore(shard.waiting_key, 0, before, 0, min(tasks - messages, 200)):
                store.send(Task.parse(name))


def recover(store: Store, error: RedisError) -> None:
    """Frees memory if that is what Redis lacks, and connects afresh, since the address may now lead to another."""
    store.redis.connection_pool.disconnect(inuse_connections=False)
    if isinstance(error, OutOfMemoryError):
        with suppress(RedisError):
            shed(store)


class Sweeper:
    """Every API and worker has one, and between them they sweep once a second."""

    def __init__(self, store: Store) -> None:
        self._store, self._failed_at = store, -float("inf")

    def tick(self) -> None:
        store = self._store
        try:
            if isinstance(store.redis.connection_pool, SentinelConnectionPool):  # asking follows a failover
                store.redis.connection_pool.get_master_address()  # type: ignore[no-untyped-call]
            make_room(store)
            if store.redis.set(SWEEP, 1, nx=True, px=1000) and not self._was_just_away():
                release_silent_workers(store)
                send_unsent(store)
        except RedisError as error:
            self.note_failure(error)

    def note_failure(self, error: RedisError) -> None:
        if not self._was_just_away():
            logs.warning("redis away", error=type(error).__name__)
        self._failed_at = time.monotonic()
        recover(self._store, error)

    def _was_just_away(self) -> bool:
        return time.monotonic() - self._failed_at < _RECONNECT_SECONDS
