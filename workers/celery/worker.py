"""A Celery worker for one queue."""

import gc
import logging
import os
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from billiard.util import get_logger
from celery import bootsteps, signals
from celery.exceptions import TimeLimitExceeded
from celery.worker.request import Request
from kombu.transport.virtual import QoS
from redis import RedisError

from workers import logs
from workers.celery import tasks
from workers.celery.heartbeat import Heartbeat
from workers.memory import limit_memory
from workers.operations.version import engine_version
from workers.settings import Settings
from workers.store.jobs import Store
from workers.store.keys import Shard, Task
from workers.store.leases import Lease, LeaseLost
from workers.store.retries import Cause
from workers.store.sweep import recover

_IDLE_NICE = 19
_CAUSES: dict[type, Cause] = {TimeLimitExceeded: "time_limit", RedisError: "store_lost"}


def run_worker(settings: Settings, queue: str) -> int:
    """Runs until SIGTERM, finishes the running tasks, and returns the exit code."""
    name = f"{queue}-{secrets.token_hex(6)}"
    store = Store(settings)
    heartbeat = Heartbeat(Store(settings), name, queue)  # a fork must not inherit a lock that its thread holds
    _register_tasks(store, name, heartbeat)

    # The other half of the fix for a worker that stops consuming after Redis drops: see `create_celery`.
    QoS.restore_at_shutdown = False

    def on_fork(**_: object) -> None:
        limit_memory(settings.worker_memory_mb)
        if queue == "batch":
            _lower_priority(settings.batch_nice)

    def on_ready(**_: object) -> None:
        heartbeat.beat()
        heartbeat.start()
        logs.info("worker ready", queue=queue, processes=settings.workers, engine_version=engine_version())

    class BoundedShutdown(bootsteps.StartStopStep):  # type: ignore[misc]
        """After an error of its own, Celery takes no more tasks and may never exit, and it sends no signal."""

        def close(self, parent: object) -> None:
            heartbeat.abort_unless_draining()

    store.celery.steps["worker"].add(BoundedShutdown)
    signals.setup_logging.connect(lambda **_: _configure_logs(settings), weak=False)
    signals.worker_process_init.connect(on_fork, weak=False)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: heartbeat.drain(), weak=False)

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Celery's banners would break up the JSON log
    engine_version()  # cached now, before the files on disk can change
    gc.freeze()  # forked processes share these pages for as long as the collector leaves them alone
    worker = store.celery.Worker(
        hostname=f"{name}@nextcheck",
        queues=[shard.queue for shard in Shard.all_of(queue)],
        concurrency=settings.workers,
        pool_cls="prefork",
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        quiet=True,
    )
    try:
        worker.start()
    finally:
        if heartbeat.is_alive():
            heartbeat.stop()
    return int(worker.exitcode or 0)


def _lower_priority(nice: int) -> None:
    os.nice(nice)
    if nice == _IDLE_NICE and sys.platform == "linux":
        with suppress(OSError):  # some sandboxes do not allow it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _configure_logs(settings: Settings) -> None:
    logs.configure(settings.log_level)
    get_logger().propagate = True  # billiard's, which would write plain text
    logging.getLogger("celery.worker.request").disabled = True  # the heartbeat reports these, with the job's id


def _register_tasks(store: Store, worker: str, heartbeat: Heartbeat) -> None:
    class ReportingRequest(Request):  # type: ignore[misc]
        """Runs in the main process. Celery cancels the running tasks when it loses its connection."""

        def cancel(self, *arguments: Any, **options: Any) -> None:
            heartbeat.note(self.id, self.worker_pid, "store_lost")
            super().cancel(*arguments, **options)

        def on_failure(self, exc_info: Any, *arguments: Any, **options: Any) -> None:
            causes = (cause for kind, cause in _CAUSES.items() if issubclass(exc_info.type, kind))
            heartbeat.note(self.id, self.worker_pid, next(causes, "process_lost"))
            super().on_failure(exc_info, *arguments, **options)

    def register(function: Callable[[Lease], None], limit: float) -> None:
        def run(task: Any, name: str) -> None:
            try:
                if lease := Lease.claim(store, Task.parse(name.encode()), worker, task.request.id, limit):
                    function(lease)
            except LeaseLost:
                return
            except RedisError as error:
                recover(store, error)
                raise  # the heartbeat requeues the task as soon as Redis is back

        store.celery.task(run, name=function.__name__, bind=True, time_limit=limit, Request=ReportingRequest)

    register(tasks.solve, store.settings.time_limit_seconds)
    register(tasks.chunk, store.settings.time_limit_seconds)
    register(tasks.step, store.settings.step_limit_seconds)
