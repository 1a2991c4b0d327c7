"""A worker process's hold on one task."""

import os
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

import orjson
from redis import RedisError

from workers import logs
from workers.settings import Settings
from workers.solving import Answer, Interruption
from workers.store import Store
from workers.version import engine_version

SOLVE_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)

_REPORT_SECONDS = 0.2
_GRACE_SECONDS = 15


class Withdrawn(Interruption):
    """The job was cancelled, or the ticket given to another worker."""


class StoreAway(Interruption):
    pass


@dataclass
class Ticket:
    store: Store
    settings: Settings
    name: str
    holder: bytes
    client: str
    route: str
    request_id: str
    request: bytes
    claimed: float = field(default_factory=time.monotonic)
    counts: Counter[str] = field(default_factory=Counter)
    _reported: float = field(default_factory=time.monotonic)

    @classmethod
    def claim(cls, store: Store, settings: Settings, name: str, worker: str, message: str, limit: float) -> Self | None:
        claimant, lifetime = f"{worker} {os.getpid()} {message}", round(1000 * (limit + _GRACE_SECONDS))
        found = store.call("claim", name, claimant, lifetime, engine_version())
        if found is None:
            return None
        holder, client, route, request_id, request = found
        return cls(store, settings, name, holder, client.decode(), route.decode(), request_id.decode(), request)

    @property
    def job_id(self) -> str:
        return self.name.partition(":")[0]

    def call(self, function: str, *arguments: str | bytes | float) -> Any:
        try:
            reply = self.store.call(function, self.name, self.holder, *arguments)
        except RedisError as error:
            raise StoreAway from error
        if reply is None:
            raise Withdrawn
        return reply

    def report(self, done: int, total: int) -> None:
        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            self.call("progress", int(done), int(total))
            self._reported = time.monotonic()

    def count_solve(self, route: str, seconds: float) -> None:
        bucket = next((bound for bound in SOLVE_BUCKETS if seconds <= bound), "+Inf")
        self.counts[f"solves {route} {bucket}"] += 1
        self.counts[f"solve_microseconds {route}"] += round(1e6 * seconds)

    def take_counts(self) -> bytes:
        counts, self.counts = self.counts, Counter()
        return orjson.dumps(counts)

    def finish(self, answer: Answer) -> None:
        status = "succeeded" if answer.succeeded else "failed"
        self.call("finish", status, answer.text, self.take_counts())
        seconds = round(time.monotonic() - self.claimed, 6)
        logs.info("job", job=self.job_id, request_id=self.request_id, route=self.route, status=status, seconds=seconds)
