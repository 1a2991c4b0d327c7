"""The job store for code that may block: the workers, and threads of the API."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import orjson
from redis import RedisError

from schemas.jobs import Failure, Problem
from schemas.planning.caller import NO_SUCH_JOB, StoredResult
from workers.settings import QUEUES, Settings
from workers.store import keys
from workers.store.broker import create_celery, publish
from workers.store.keys import LeaseHolder, Shard, Task, cache_key, job_key

_DIGEST_LENGTH = 64
_QUEUE_HEAD = 1000  # waiting tasks looked at in each shard, which bounds the cost of a metrics scrape


def register_scripts(redis: Any) -> dict[str, Any]:
    """The scripts of lua/ by name, for either kind of client. Each is called with its keys and its arguments."""
    texts = {path.stem: path.read_text() for path in (Path(__file__).parent / "lua").glob("*.lua")}
    clock = texts.pop("clock")
    return {name: redis.register_script(clock + text) for name, text in texts.items()}


def milliseconds(clock: tuple[int, int]) -> int:
    """The reply to TIME, in milliseconds since the epoch."""
    return clock[0] * 1000 + clock[1] // 1000


def live_processes(heartbeats: Iterable[bytes], now: int) -> dict[str, int]:
    """How many worker processes serve each queue."""
    live = [worker for worker in map(orjson.loads, heartbeats) if worker["expires"] > now]
    return {queue: sum(worker["processes"] for worker in live if worker["queue"] == queue) for queue in QUEUES}


class Store:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.redis = settings.redis_address.client()
        self.scripts = register_scripts(self.redis)
        self.celery = create_celery(settings)

    def now(self) -> int:
        """Redis's clock, in milliseconds since the epoch."""
        return milliseconds(self.redis.time())

    def processes(self) -> dict[str, int]:
        """The number of live worker processes, by queue."""
        return live_processes(self.redis.hvals(keys.WORKERS), self.now())

    def for_each_key(self, command: str, names: Iterable[str], *arguments: object) -> list[Any]:
        """The replies to one command for each of many keys, in one round trip."""
        pipe = self.redis.pipeline(transaction=False)
        for key in names:
            pipe.execute_command(command, key, *arguments)
        return cast(list[Any], pipe.execute())

    def open_fan_outs(self) -> list[str]:
        """The ids of the batches and rosters that are running or near the head of a queue."""
        queues = [shard.waiting_key for shard in Shard.all_of("batch")]
        waiting = self.for_each_key("ZRANGE", queues, 0, _QUEUE_HEAD - 1)
        tasks = [Task.parse(name) for names in (*waiting, self.redis.hkeys(keys.RUNNING)) for name in names]
        return list({task.job_id for task in tasks if task.kind != "solve"})

    def send(self, task: Task) -> None:
        """Publishes a waiting task. If that fails it stays unsent, and the sweep sends it."""
        if publish(self.celery, self.celery.send_task, task.kind, [task.name], queue=task.shard.queue, declare=[]):
            with suppress(RedisError):
                self.redis.zadd(task.shard.waiting_key, {task.name: self.now()}, xx=True)

    def end_job(
        self, job_id: str, status: str, text: bytes = b"", task: str = "", holder: bytes = b""
    ) -> list[bytes] | None:
        """Ends a job, and returns the holders of its tasks; None if it had ended, or `holder` has lost `task`."""
        key = partial(job_key, job_id)
        pipe = self.redis.pipeline(transaction=False)  # a full Redis refuses any transaction
        pipe.hmget(key(), "client", "digest", "round").smembers(key("tickets"))
        (client, digest, last_round), tasks = pipe.execute()
        if client is None or not tasks:
            return None
        touched = [Task.parse(tasks.pop()).shard.waiting_key, keys.RUNNING, keys.WEBHOOKS, keys.COUNTS]
        touched += [keys.open_key(client.decode()), cache_key(client.decode(), digest.decode()), key()]
        touched += map(
            key, ("rows", "digests", "tickets", "callbacks", "questions", "todo", "suspects", "held", "tries")
        )
        touched += [key("answers", number) for number in range(int(last_round or 0) + 3)]  # more may begin meanwhile
        return cast(list[bytes] | None, self.scripts["end_job"](touched, [status, text, task, holder, keys.ENDED]))

    def cancel(self, job_id: str) -> None:
        """Kills the processes at work on the job. If that message is lost, each stops at its next write instead."""
        if messages := [LeaseHolder.parse(holder).message for holder in self.end_job(job_id, "cancelled") or ()]:
            publish(self.celery, self.celery.control.revoke, messages, terminate=True, signal="SIGKILL")

    def erase(self, client: str, job_id: str) -> None:
        """Deletes an ended job, and the cached copies of its result and of its items' results."""
        self.erase_items(client, job_id)
        if digest := self.redis.hget(job_key(job_id), "digest"):
            entry = cache_key(client, digest.decode())
            known = self.redis.get(entry) or b""
            is_another_jobs = known.startswith(b"j") and known[1:].decode() != job_id
            self.redis.unlink(job_key(job_id), job_key(job_id, "rows"), *([] if is_another_jobs else [entry]))

    def erase_items(self, client: str, job_id: str) -> None:
        """Deletes the cached results of a fan-out's items, a page at a time so that no call blocks Redis."""
        pages = job_key(job_id, "digests")
        while page := self.redis.lindex(pages, 0):
            digests = (page[first : first + _DIGEST_LENGTH].decode() for first in range(0, len(page), _DIGEST_LENGTH))
            self.redis.unlink(*(cache_key(client, digest) for digest in digests))
            self.redis.lrem(pages, 1, page)

    def request(self, job_id: str) -> bytes:
        """The stored request, which may be compressed. Raises a 404 if the job has gone."""
        return _or_404(self.redis.hget(job_key(job_id), "request"))

    def result(self, client: str, job_id: str) -> StoredResult:
        """The result of the client's job, as a `previous`. Raises a 422 unless it has succeeded."""
        key = keys.requested_job_key(job_id)
        owner, status, route, head, pages = self.redis.hmget(key, "client", "status", "route", "result", "pages")
        if owner != client.encode():
            raise Failure(Problem.at("/previous/job", NO_SUCH_JOB))
        if status != b"succeeded":
            detail = f'the status of this job is "{status.decode()}": name one that has succeeded'
            raise Failure(Problem.at("/previous/job", detail))
        return StoredResult(route.decode(), head, self._previous_rows(job_id, int(pages or 0)))

    def _previous_rows(self, job_id: str, pages: int) -> Iterator[bytes]:
        try:
            yield from self.rows(job_id, pages)
        except Failure:
            raise Failure(Problem.at("/previous/job", NO_SUCH_JOB)) from None

    def rows(self, job_id: str, pages: int) -> Iterator[bytes]:
        """The JSON text of each row of a fan-out's result. Raises a 404 if the job has gone."""
        for page in range(pages):
            yield from zlib.decompress(_or_404(self.redis.lindex(job_key(job_id, "rows"), page))).split(b"\n")


def _or_404(value: bytes | None) -> bytes:
    if value is None:
        raise Failure.of(404, "The job was deleted or expired while it was being read.")
    return value
