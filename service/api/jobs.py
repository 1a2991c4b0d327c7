"""The API's side of the job store: submitting, reading, waiting, cancelling and erasing."""

import asyncio
import math
import secrets
import time
from collections import OrderedDict, defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from itertools import chain
from typing import NamedTuple

from redis import OutOfMemoryError, RedisError

from schemas.jobs import Failure, Problem
from schemas.planning.caller import NO_SUCH_JOB
from service.api.monitor import STORE_FULL, RedisMonitor
from service.api.pipelining import PipelinedScript
from workers.operations.routes import FAN_OUTS, Submission
from workers.operations.version import engine_version
from workers.settings import Settings
from workers.store.checks import REFUSE_ABOVE, memory_fraction
from workers.store.jobs import Store, register_scripts
from workers.store.keys import (
    COUNTS,
    ENDED,
    SHARDS,
    WEBHOOKS,
    Task,
    cache_key,
    job_key,
    open_key,
    rate_key,
    requested_job_key,
)

_POLL_SECONDS = 5.0  # in case an announcement is missed
_SILENCE_SECONDS = 3  # without a message, after which the subscription is taken to be stale
_CALLS_AT_ONCE = 16  # for each client, so that one client's flood is not in front of the others
_SLOT_WAIT_SECONDS = 20  # of waiting for one of those, after which Redis is taken to hang
_REMEMBERED_JOBS = 10_000


class JobRecord(NamedTuple):
    """A job's fields in the store, in the order of lua/find.lua. Those not yet set are empty."""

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


class Jobs:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.redis = settings.redis_address.async_client()
        self.monitor = RedisMonitor(self.redis, self.store)
        self.scripts = register_scripts(self.redis)
        self.scripts["find"] = PipelinedScript(self.redis, self.scripts["find"])
        self._threads = ThreadPoolExecutor(4)  # Celery's calls block, and must not wait behind exports
        self._shards = {name: number % SHARDS for number, name in enumerate(sorted(set(settings.clients.values())))}
        self._slots: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_CALLS_AT_ONCE))
        # A script must be told its keys, so a hit takes one call only if the job's id is known beforehand.
        self._last_ids: OrderedDict[str, str] = OrderedDict()
        self._waiting: dict[bytes, set[asyncio.Event]] = defaultdict(set)
        self._is_draining = False

    @asynccontextmanager
    async def _slot(self, client: str) -> AsyncIterator[None]:
        slots = self._slots[client]
        try:
            await (asyncio.wait_for(slots.acquire(), _SLOT_WAIT_SECONDS) if slots.locked() else slots.acquire())
        except TimeoutError:
            raise RedisError("the calls in front are not answered") from None
        try:
            yield
        finally:
            slots.release()

    async def admit(self, client: str) -> None:
        """Counts a request against the client's rate limit. `submit` does so itself."""
        async with self._slot(client):
            await self._find(client, cache_key(client, ""), "", self.settings.rate_limit_per_minute, 1)

    async def submit(
        self, client: str, submission: Submission, callback: str, request_id: str
    ) -> tuple[JobRecord, bool]:
        """The job that answers this request, new or not, and whether it is a cache hit."""
        entry = cache_key(client, submission.digest)
        job_id, per_minute, outcome = self._last_ids.get(entry, ""), self.settings.rate_limit_per_minute, b"other"
        async with self._slot(client):
            while outcome == b"other":
                outcome, *fields = await self._find(client, entry, job_id, per_minute, self._retention(submission))
                if outcome == b"other" and fields[0].decode() not in ("", job_id):
                    job_id = fields[0].decode()
                elif outcome == b"other":
                    job_id = secrets.token_hex(16)
                    outcome = await self._create(client, submission, job_id, fields[0], request_id)
                per_minute = 0
            if callback:
                keys = [job_key(job_id), job_key(job_id, "callbacks"), WEBHOOKS]
                await self.scripts["add_callback"](keys, [callback])
            if outcome != b"hit":
                await self.monitor.confirm_stored(job_key(job_id))
            elif self.monitor.expects_replica and self._last_ids.get(entry) != job_id:
                # No replica may have it yet: a job that was refused still runs, and a batch's answer gets a new id.
                with suppress(OutOfMemoryError):  # a full Redis still gives cached answers
                    await self.monitor.confirm_stored(job_key(job_id))
        self._last_ids[entry] = job_id
        if len(self._last_ids) > _REMEMBERED_JOBS:
            self._last_ids.popitem(last=False)
        return JobRecord(*fields) if len(fields) > 1 else await self.read(client, job_id), outcome == b"hit"

    def _retention(self, submission: Submission) -> int:
        settings = self.settings
        return settings.programme_retention_seconds if submission.has_programme else settings.retention_seconds

    async def check_previous(self, client: str, submission: Submission) -> None:
        """Raises a 422 if the request names a previous job that the client does not have. A worker checks the rest."""
        if (job_id := submission.previous_job) is not None:
            async with self._slot(client):
                owner = await self.redis.hget(requested_job_key(job_id), "client")
            if owner != client.encode():
                raise Failure(Problem.at("/previous/job", NO_SUCH_JOB))

    async def _find(self, client: str, entry: str, job_id: str, per_minute: int, retention: int) -> list[bytes]:
        job = job_key(job_id)
        keys = [rate_key(client), COUNTS, entry, job, f"{job}:rows", f"{job}:digests"]
        reply: bytes = await self.scripts["find"](keys, [job_id, per_minute, retention])
        if (lines := reply.split(b"\n"))[0] == b"throttled":
            detail = f"Over the limit of {per_minute} requests a minute: wait, or send a batch."
            raise Failure.of(429, detail, {"Retry-After": str(math.ceil(int(lines[1]) / 1000))})
        return lines

    async def _create(
        self, client: str, submission: Submission, job_id: str, last_known: bytes, request_id: str
    ) -> bytes:
        if memory_fraction(await self.monitor.info("memory"), len(submission.stored)) > REFUSE_ABOVE:
            raise Failure.of(503, STORE_FULL, {"Retry-After": "60"})
        task = Task(job_id, "step" if submission.route in FAN_OUTS else "solve", 0, self._shards.get(client, 0))
        fields = {"client": client, "route": submission.route, "digest": submission.digest, "request_id": request_id}
        keys = [COUNTS, cache_key(client, submission.digest), task.key(), open_key(client), task.key("tickets")]
        limit = self.settings.queue_limit
        arguments = [job_id, last_known, task.name, limit, self._retention(submission)]
        arguments += ["engine", engine_version(), "request", submission.stored, *chain(*fields.items())]
        outcome: bytes = await self.scripts["create"]([*keys, task.shard.waiting_key], arguments)
        if outcome == b"full":
            detail = f"At the limit of {limit} unfinished jobs: wait for some to end, or cancel some."
            raise Failure.of(429, detail, {"Retry-After": "5"})
        if outcome == b"miss":
            await self._in_thread(self.store.send, task)
        return outcome

    async def _in_thread(self, function: Callable[..., object], *arguments: object) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    async def read(self, client: str, job_id: str) -> JobRecord:
        """The job as it stands. Raises a 404 unless it is this client's."""
        async with self._slot(client):
            key = requested_job_key(job_id)
            owner, *fields = await self.redis.hmget(key, "client", *JobRecord._fields)
        if owner != client.encode():
            raise Failure.of(404, "There is no such job: it was deleted, has expired, or was never made with this key.")
        return JobRecord(*(field or b"" for field in fields))

    async def wait(self, client: str, job: JobRecord, seconds: float) -> JobRecord:
        """The job once it has ended, or as it was last seen when the time is up."""
        if not job.is_open or seconds <= 0:
            return job
        deadline, woken = time.monotonic() + seconds, asyncio.Event()
        self._waiting[job.id].add(woken)
        try:
            while True:
                with suppress(RedisError):  # the job is stored, so its id is a better answer than a 503
                    job = await self.read(client, job.id.decode())
                left = deadline - time.monotonic()
                if not job.is_open or left <= 0 or (self._is_draining and not _finishes_during_drain(job)):
                    return job
                timer = asyncio.get_running_loop().call_later(min(left, _POLL_SECONDS), woken.set)
                await woken.wait()
                timer.cancel()
                woken.clear()
        finally:
            self._waiting[job.id].discard(woken)
            if not self._waiting[job.id]:
                del self._waiting[job.id]

    async def cancel(self, client: str, job_id: str) -> None:
        """Cancels the job unless it has ended."""
        if (await self.read(client, job_id)).is_open:
            await self._in_thread(self.store.cancel, job_id)

    async def erase(self, client: str, job_id: str) -> None:
        """Cancels the job, and deletes its request, its result and their cached copies."""
        await self.cancel(client, job_id)
        await self._in_thread(self.store.erase, client, job_id)

    def drain(self) -> None:
        """For shutdown: ends every wait, except for single requests that are already running."""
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
                async with self.redis.pubsub() as channel:
                    await channel.subscribe(ENDED)
                    while message := await channel.get_message(timeout=_SILENCE_SECONDS):
                        if message["type"] == "subscribe":
                            self._wake_all()
                        for event in self._waiting.get(message["data"], ()):
                            event.set()
                # The monitor publishes each second, so this oldest connection leads to a Redis no longer in use.
                await self.monitor.reconnect()
            except (RedisError, OSError):
                await asyncio.sleep(0.2)


def _finishes_during_drain(job: JobRecord) -> bool:
    return job.status == b"running" and job.route.decode() not in FAN_OUTS
