"""Recovers from crashes: requeues the tasks of dead workers, and sends those that have no message."""

import time
from contextlib import suppress

import orjson
from redis import OutOfMemoryError, RedisError, SentinelConnectionPool

from workers import logs
from workers.settings import QUEUES
from workers.store.capacity import abort_fan_out, make_room
from workers.store.jobs import Store
from workers.store.keys import PREFIX, RUNNING, SWEEP, WORKERS, LeaseHolder, Shard, Task
from workers.store.retries import release

_IN_TRANSIT_MILLISECONDS = 3000  # a task sent more recently may be on its way to a worker
_RESENT_AT_ONCE = 200  # from each shard in one sweep
_RECONNECT_SECONDS = 2  # what workers are given, after an outage, to be heard from again


def release_silent_workers(store: Store) -> None:
    now = store.now()
    running, heartbeats = store.redis.pipeline().hgetall(RUNNING).hgetall(WORKERS).execute()
    workers = {name.decode(): orjson.loads(text) for name, text in heartbeats.items()}
    for name, text in running.items():
        holder = LeaseHolder.parse(text)
        worker = workers.get(holder.worker, {})
        if min(worker.get("expires", 0), holder.deadline) < now:
            release(store, Task.parse(name), text, "stopped" if worker.get("draining") else "worker_lost")
    if silent := [name for name, worker in workers.items() if worker["expires"] < now]:
        store.redis.hdel(WORKERS, *silent)


def send_unsent(store: Store) -> None:
    """Sends the oldest tasks of any queue that has fewer messages than waiting tasks, since queues are FIFO."""
    shards, pipe = Shard.all_of(*QUEUES), store.redis.pipeline()
    for shard in shards:
        pipe.zcard(shard.waiting_key).llen(PREFIX + shard.queue)
    lengths = pipe.execute()
    for shard, tasks, messages in zip(shards, lengths[::2], lengths[1::2], strict=True):
        if tasks > messages:
            before, missing = store.now() - _IN_TRANSIT_MILLISECONDS, min(tasks - messages, _RESENT_AT_ONCE)
            for name in store.redis.zrangebyscore(shard.waiting_key, 0, before, 0, missing):
                store.send(Task.parse(name))


def recover(store: Store, error: RedisError) -> None:
    """Frees memory if that is what Redis lacks, and connects afresh, since the address may now lead to another."""
    store.redis.connection_pool.disconnect(inuse_connections=False)
    if isinstance(error, OutOfMemoryError):
        with suppress(RedisError):
            abort_fan_out(store)


class Sweeper:
    """Every API and worker has one, and between them they sweep once a second."""

    def __init__(self, store: Store) -> None:
        self._store, self._failed_at = store, -float("inf")

    def tick(self) -> None:
        """Frees memory if Redis is nearly full, and sweeps unless another process has within the last second."""
        store = self._store
        try:
            if isinstance(store.redis.connection_pool, SentinelConnectionPool):  # asking follows a failover
                store.redis.connection_pool.get_master_address()  # type: ignore[no-untyped-call]
            make_room(store)
            if store.redis.set(SWEEP, 1, nx=True, px=1000) and not self._failed_recently():
                release_silent_workers(store)
                send_unsent(store)
        except RedisError as error:
            self.note_failure(error)

    def note_failure(self, error: RedisError) -> None:
        """Reconnects after an error, and pauses the sweep while workers reconnect too."""
        if not self._failed_recently():
            logs.warning("redis away", error=type(error).__name__)
        self._failed_at = time.monotonic()
        recover(self._store, error)

    def _failed_recently(self) -> bool:
        return time.monotonic() - self._failed_at < _RECONNECT_SECONDS
