"""The API's side of the job store: submitting, reading, waiting, cancelling and erasing."""

import asyncio
import math
import secrets
import time
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from kombu.exceptions import KombuError
from redis import RedisError
from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from schemas.jobs import Failure
from service.line import Line
from workers import logs
from workers.broker import create_celery, kill
from workers.routes import FAN_OUTS, Submission
from workers.settings import Settings
from workers.store import CONNECTION, SETTLED, WORKER_LOST, Store
from workers.version import engine_version

_LOOK_AGAIN_SECONDS = 2.0  # in case an announcement is missed


class Record(NamedTuple):
    """A job as the store holds it: `document` in lua/jobs.lua. What it does not have yet is empty."""

    id: bytes
    route: bytes
    status: bytes
    done: bytes
    total: bytes
    engine: bytes
    created: bytes
    started: bytes
    finished: bytes
    error: bytes
    result: bytes
    """For a fan-out, all but its rows."""
    pages: bytes

    @property
    def is_open(self) -> bool:
        return not self.finished


def _unknown() -> Failure:
    return Failure.of(404, "There is no such job: it was deleted, has expired, or was never made with this key.")


class Jobs:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        pool = ConnectionPool.from_url(settings.redis_url.get_secret_value(), retry=Retry(NoBackoff(), 0), **CONNECTION)
        self.call = Line(pool).call
        self._redis = Redis.from_pool(pool)
        self._celery = create_celery(settings)
        self._waiting: dict[bytes, set[asyncio.Event]] = defaultdict(set)
        self._is_draining = False

    async def admit(self, client: str) -> None:
        """Counts a request against the client's rate limit. `submit` does so itself."""
        if delay := await self.call("admit", client, self.settings.rate_limit_per_minute):
            raise self._throttled(delay)

    def _throttled(self, milliseconds: int) -> Failure:
        detail = f"Over the limit of {self.settings.rate_limit_per_minute} requests a minute: wait, or send a batch."
        return Failure.of(429, detail, {"Retry-After": str(math.ceil(milliseconds / 1000))})

    async def submit(self, client: str, submission: Submission, callback: str, request_id: str) -> tuple[Record, bool]:
        """The job that answers this request, new or not, and whether it is a hit in the cache."""
        settings = self.settings
        reply: bytes = await self.call(
            "submit",
            client,
            settings.rate_limit_per_minute,
            settings.queue_limit,
            settings.retention_seconds,
            secrets.token_hex(16),
            submission.route,
            "step" if submission.route in FAN_OUTS else "solve",
            submission.digest,
            engine_version(),
            submission.stored,
            callback,
            request_id,
        )
        outcome, *fields = reply.split(b"\n")
        if outcome == b"throttled":
            raise self._throttled(int(fields[0]))
        if outcome == b"full":
            detail = f"At the limit of {settings.queue_limit} unfinished jobs: wait for some to end, or cancel some."
            raise Failure.of(429, detail, {"Retry-After": "5"})
        if outcome == b"no room":
            detail = "The job store is full: delete jobs, or have the operator give Redis more memory."
            raise Failure.of(503, detail, {"Retry-After": "60"})
        return Record(*fields), outcome == b"hit"

    async def read(self, client: str, job_id: str | bytes) -> Record:
        document = await self.call("read", client, job_id)
        if document is None:
            raise _unknown()
        return Record(*document.split(b"\n"))

    async def wait(self, client: str, job: Record, seconds: float) -> Record:
        """The job once it has ended, or as it was last seen when the time is up."""
        if not job.is_open or seconds <= 0:
            return job
        deadline, woken = time.monotonic() + seconds, asyncio.Event()
        self._waiting[job.id].add(woken)
        try:
            while True:
                with suppress(RedisError):  # the job is stored, so its id is a better answer than a 503
                    job = await self.read(client, job.id)
                left = deadline - time.monotonic()
                if not job.is_open or left <= 0 or (self._is_draining and not _ends_in_a_drain(job)):
                    return job
                timer = asyncio.get_running_loop().call_later(min(left, _LOOK_AGAIN_SECONDS), woken.set)
                await woken.wait()
                timer.cancel()
                woken.clear()
        finally:
            self._waiting[job.id].discard(woken)
            if not self._waiting[job.id]:
                del self._waiting[job.id]

    async def cancel(self, client: str, job_id: str) -> None:
        holders = await self.call("cancel", client, job_id)
        if holders is None:
            raise _unknown()
        if holders:
            with suppress(KombuError, RedisError, OSError):  # then the task stops at its next report instead
                await asyncio.to_thread(kill, self._celery, holders)

    async def erase(self, client: str, job_id: str) -> None:
        await self.cancel(client, job_id)
        while await self.call("erase", client, job_id):
            pass

    def drain(self) -> None:
        self._is_draining = True
        self._wake_all()

    def _wake_all(self) -> None:
        for events in self._waiting.values():
            for event in events:
                event.set()

    async def listen(self) -> None:
        """Wakes the requests that wait for a job when it ends."""
        while True:
            try:
                async with self._redis.pubsub() as channel:
                    await channel.subscribe(SETTLED)
                    while True:
                        message = await channel.get_message(timeout=5)
                        if message is None:
                            await channel.ping()
                        elif message["type"] == "subscribe":
                            self._wake_all()
                        elif message["type"] == "message":
                            for event in self._waiting.get(message["data"], ()):
                                event.set()
            except (RedisError, OSError):
                await asyncio.sleep(0.2)

    async def sweep(self) -> None:
        """Workers do this too. Here it keeps a job from showing as running when no worker is left."""
        is_away = False
        while True:
            try:
                await self.call("sweep", WORKER_LOST.encoded())
                is_away = False
            except RedisError as error:
                if not is_away:
                    logs.warning("redis away", error=type(error).__name__)
                is_away = True
            await asyncio.sleep(2)


def _ends_in_a_drain(job: Record) -> bool:
    return job.status == b"running" and job.route.decode() not in FAN_OUTS
