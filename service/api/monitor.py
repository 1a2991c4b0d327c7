"""Monitors Redis for the API: whether it accepts and keeps writes, and what to tell callers when it does not."""

import asyncio
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from redis import AuthenticationError, OutOfMemoryError, ReadOnlyError, RedisError
from redis.asyncio import SentinelConnectionPool
from redis.exceptions import NoPermissionError

from schemas.jobs import Failure, Readiness
from workers.store.checks import redis_warnings
from workers.store.jobs import Store, live_processes, milliseconds
from workers.store.keys import ENDED, PROBE, WORKERS
from workers.store.sweep import Sweeper

STORE_FULL = "The job store is full: send fewer at once, delete jobs, or have the operator give Redis more memory."

# A replica that falls silent may have just been promoted, and then what this Redis stores is thrown away.
_REPLICA_GRACE_SECONDS = 5
_REPLICA_WAIT_MILLISECONDS = 1000
_REPLICA_LAG_SECONDS = 2


def unavailable(error: RedisError) -> Failure:
    """The 503 for an error from Redis, whose own message may quote a request."""
    if isinstance(error, OutOfMemoryError):
        return Failure.of(503, STORE_FULL)
    if isinstance(error, NoPermissionError | AuthenticationError):
        state = "refuses nextcheck's user, and a restart of nextcheck will name what it lacks"
    elif isinstance(error, ReadOnlyError):
        state = "has become a read-only replica"
    else:
        state = "cannot write to its disk, which may be full" if "MISCONF" in str(error) else "does not answer just now"
    return Failure.of(503, f"The job store {state}. Accepted jobs are kept: try again shortly.")


class RedisMonitor:
    def __init__(self, redis: Any, store: Store) -> None:
        self._redis, self._store = redis, store
        self._replica_seen_at = -math.inf

    @property
    def expects_replica(self) -> bool:
        """Whether Redis has a replica, or had one so lately that it may have been promoted."""
        return time.monotonic() - self._replica_seen_at < _REPLICA_GRACE_SECONDS

    async def info(self, *section: str) -> dict[str, Any]:
        """The reply to INFO, or nothing if the user may not run it."""
        try:
            return dict(await self._redis.info(*section))
        except NoPermissionError:
            return {}

    async def readiness(self) -> Readiness:
        """The live worker processes, and warnings about Redis. Raises `RedisError` unless Redis accepts a write."""
        pipe = self._redis.pipeline(transaction=False).set(PROBE, 1, px=1000).hvals(WORKERS).time()
        _, heartbeats, clock = await pipe.execute()
        info = await self.info()
        replicas = [info.get(f"slave{number}", {}) for number in range(info.get("connected_slaves", 0))]
        if any(each.get("state") == "online" and each.get("lag", 0) <= _REPLICA_LAG_SECONDS for each in replicas):
            self._replica_seen_at = time.monotonic()
        return Readiness(workers=live_processes(heartbeats, milliseconds(clock)), warnings=redis_warnings(info))

    async def confirm_stored(self, key: str) -> None:
        """Raises unless the key is in Redis's log and, if Redis has replicas, in one of them.

        Redis acknowledges the write that finds its disk full, and refuses only the next.
        """
        pipe = self._redis.pipeline(transaction=False).set(PROBE, 1, px=1000).exists(key)
        if self.expects_replica:
            pipe.wait(1, _REPLICA_WAIT_MILLISECONDS)
        if not all(await pipe.execute()):
            raise Failure.of(503, "The job store may be failing over, and could not confirm this job: send it again.")

    async def reconnect(self) -> None:
        """Drops the idle connections, so that the next ones go where the address now leads."""
        self._store.redis.connection_pool.disconnect(inuse_connections=False)
        with suppress(RedisError):
            await self._redis.connection_pool.disconnect(inuse_connections=False)

    async def run(self) -> None:
        """Each second, checks for a failover and sweeps, so that no job shows as running without a worker."""
        pool, sweeper = self._redis.connection_pool, Sweeper(self._store)
        with ThreadPoolExecutor(1) as thread:
            while True:
                try:
                    if isinstance(pool, SentinelConnectionPool):  # asking drops the connections to a former primary
                        await pool.get_master_address()  # type: ignore[no-untyped-call]
                    await self.readiness()
                    await self._redis.publish(ENDED, "")
                except RedisError:
                    await self.reconnect()
                await asyncio.get_running_loop().run_in_executor(thread, sweeper.tick)
                await asyncio.sleep(1)
