"""A worker process's lease on one task. It can write only until the job ends or the task is given to another."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from redis import RedisError

from workers import logs
from workers.operations.solving import Answer, Interruption
from workers.operations.version import engine_version
from workers.store.jobs import Store
from workers.store.keys import COUNTS, RUNNING, Task

SOLVE_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)

_REPORT_SECONDS = 0.2  # between writes of progress
_GRACE_SECONDS = 15  # by which a lease outlasts the hard limit, so that the task's own worker reports first

# Queues its writes on a Redis pipeline, and returns the tasks that are to run next, if any.
Change = Callable[[Any], Iterable[Task] | None]


class LeaseLost(Interruption):
    """The job has ended, or the task was given to another worker."""


def transact(store: Store, task: Task, holder: bytes, change: Change, *watched: str) -> None:
    """Makes a change in one transaction that also marks its new tasks unsent, and then sends them."""

    def guarded(pipe: Any) -> list[Task]:
        if pipe.hget(RUNNING, task.name) != holder:
            raise LeaseLost
        pipe.multi()
        tasks = list(change(pipe) or ())
        for each in tasks:
            pipe.sadd(each.key("tickets"), each.name).zadd(each.shard.waiting_key, {each.name: 0})
        return tasks

    # Whatever ends a lease also changes the job's set of tasks.
    for each in store.redis.transaction(guarded, task.key("tickets"), *watched, value_from_callable=True):
        store.send(each)


def remove_task(pipe: Any, task: Task) -> None:
    """Queues the commands that remove a task, whether it is waiting or running."""
    pipe.hdel(RUNNING, task.name).zrem(task.shard.waiting_key, task.name).srem(task.key("tickets"), task.name)


@dataclass
class Lease:
    store: Store
    task: Task
    holder: bytes
    request: bytes
    client: str
    route: str
    request_id: str
    retention: int
    round: int
    claimed: float = field(default_factory=time.monotonic)
    counts: Counter[str] = field(default_factory=Counter)
    _reported: float = field(default_factory=time.monotonic)

    @classmethod
    def claim(cls, store: Store, task: Task, worker: str, message: str, seconds: float) -> Self | None:
        """A lease for a task whose hard limit is `seconds`; None if it is claimed already, or its job has ended."""
        claimant, lifetime = f"{worker} {os.getpid()} {message}", round(1000 * (seconds + _GRACE_SECONDS))
        arguments = [task.name, claimant, lifetime, engine_version(), int(task.kind != "chunk")]
        if (found := store.scripts["claim"]([task.shard.waiting_key, RUNNING, task.key()], arguments)) is None:
            return None
        holder, request, client, route, request_id, retention, number = found
        names = client.decode(), route.decode(), request_id.decode()
        return cls(store, task, holder, request, *names, int(retention), int(number or 0))

    def write(self, change: Change) -> None:
        """Makes a change atomically. Raises `LeaseLost` if the task is no longer this process's."""
        transact(self.store, self.task, self.holder, change)

    def report(self, done: int, total: int) -> None:
        """Stores the job's progress, unless it was stored just now."""

        def change(pipe: Any) -> None:
            pipe.hset(self.task.key(), mapping={"done": int(done), "total": int(total)})

        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            with suppress(RedisError):  # the answer matters more than its progress
                self.write(change)
            self._reported = time.monotonic()

    def count_solve(self, route: str, seconds: float) -> None:
        """Adds one solve to this lease's counts for /metrics."""
        bucket = next((bound for bound in SOLVE_BUCKETS if seconds <= bound), "+Inf")
        self.counts[f"solves {route} {bucket}"] += 1
        self.counts[f"solve_microseconds {route}"] += round(1e6 * seconds)

    def add_counts(self, pipe: Any) -> Any:
        """The pipeline, with this lease's counts for /metrics queued on it."""
        for name, amount in self.counts.items():
            pipe.hincrby(COUNTS, name, amount)
        return pipe

    def finish(self, answer: Answer) -> None:
        """Ends the job with this answer. Raises `LeaseLost` if the task is no longer this process's."""
        job_id, status = self.task.job_id, "succeeded" if answer.succeeded else "failed"
        self.add_counts(self.store.redis.pipeline(transaction=False)).execute(raise_on_error=False)
        if not self.store.end_job(job_id, status, answer.text, self.task.name, self.holder):
            raise LeaseLost
        seconds = round(time.monotonic() - self.claimed, 6)
        logs.info("job", job=job_id, request_id=self.request_id, route=self.route, status=status, seconds=seconds)
