"""The connection to the job store. Its layout and all its changes are in the Lua script, lua/."""

import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, cast

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from schemas.jobs import Failure, Problem
from workers.settings import Settings

PREFIX = "nextcheck:1:"
SETTLED = PREFIX + "settled"

# Without timeouts, a Redis that hangs would hang every request.
CONNECTION: dict[str, Any] = {"socket_connect_timeout": 2, "socket_timeout": 10, "protocol": 2}

WORKER_LOST = Problem.of(
    503,
    "The worker died on each of three tries at this. It may need more memory than the machine has: "
    "make the problem smaller, or have the operator look at the workers.",
)


@cache
def script() -> str:
    folder = Path(__file__).parent / "lua"
    return "".join((folder / f"{name}.lua").read_text() for name in ("keys", "jobs", "rounds", "tickets"))


def queue_key(queue: str) -> str:
    return f"{PREFIX}queue:{queue}"


def job_key(job_id: str, *part: object) -> str:
    return ":".join(map(str, (f"{PREFIX}job", job_id, *part)))


class Store:
    """For code that may block: workers, and threads of the API."""

    def __init__(self, settings: Settings) -> None:
        self.redis = Redis.from_url(settings.redis_url.get_secret_value(), retry=Retry(NoBackoff(), 0), **CONNECTION)
        self._script = self.redis.register_script(script())

    def call(self, function: str, *arguments: str | bytes | float) -> Any:
        return self._script(args=(function, *arguments))

    def request(self, job_id: str) -> bytes:
        return _still_there(self.redis.hget(job_key(job_id), "request"))

    def rows(self, job_id: str, pages: int) -> Iterator[bytes]:
        for page in range(pages):
            yield from zlib.decompress(_still_there(self.redis.lindex(job_key(job_id, "rows"), page))).split(b"\n")


def _still_there(value: object) -> bytes:
    if value is None:
        raise Failure.of(404, "The job was deleted or expired while it was being read.")
    return cast(bytes, value)
