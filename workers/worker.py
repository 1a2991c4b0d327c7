"""A Celery worker for one queue."""

import gc
import logging
import os
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from billiard.util import get_logger
from celery import signals
from celery.worker.request import Request
from kombu.transport.redis import QoS
from redis import RedisError

from workers import logs, tasks
from workers.broker import create_celery
from workers.keeper import Keeper
from workers.memory import limit_memory
from workers.settings import Settings
from workers.store import Store, queue_key
from workers.tickets import StoreAway, Ticket, Withdrawn
from workers.version import engine_version

_IDLE_NICE = 19


def work(settings: Settings, queue: str) -> int:
    """Runs until SIGTERM, finishes the tasks in hand, and returns the exit code."""
    name = f"{queue}-{secrets.token_hex(6)}"
    app = create_celery(settings)
    keeper = Keeper(settings, name, queue)
    _register_tasks(app, settings, name, keeper)

    # The other half of the cure for a worker that stops consuming after Redis drops: see `create_celery`.
    QoS.restore_at_shutdown = False

    def on_fork(**_: object) -> None:
        limit_memory(settings.worker_memory_mb)
        if queue == "batch":
            _give_way(settings.batch_nice)

    def offer(processes: int) -> None:
        keeper.processes = processes

    def on_ready(**_: object) -> None:
        offer(settings.workers)
        with suppress(RedisError):
            keeper.beat()
        keeper.start()
        logs.info("worker ready", queue=queue, processes=settings.workers, engine_version=engine_version())

    signals.setup_logging.connect(lambda **_: _configure_logs(settings), weak=False)
    signals.worker_process_init.connect(on_fork, weak=False)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: offer(0), weak=False)

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Celery's banners would break up the JSON log
    engine_version()  # of the sources as they were imported
    gc.freeze()  # forked processes share these pages for as long as the collector leaves them alone
    worker = app.Worker(
        hostname=f"{name}@nextcheck",
        queues=[queue_key(queue)],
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
        if keeper.is_alive():
            keeper.stop()
    return int(worker.exitcode or 0)


def _give_way(nice: int) -> None:
    os.nice(nice)
    if nice == _IDLE_NICE and sys.platform == "linux":
        with suppress(OSError):  # some sandboxes do not allow it
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _configure_logs(settings: Settings) -> None:
    logs.configure(settings.log_level)
    get_logger().propagate = True  # billiard's, which would write plain text
    logging.getLogger("celery.worker.request").disabled = True  # the keeper reports these, with the job's id


def _register_tasks(app: Any, settings: Settings, worker: str, keeper: Keeper) -> None:
    store = cache(lambda: Store(settings))  # first called after the fork

    class Watched(Request):  # type: ignore[misc]
        def on_timeout(self, soft: bool, timeout: float) -> None:
            keeper.note_time_limit(self.id)
            super().on_timeout(soft, timeout)

    def register(function: Callable[[Ticket], None], limit: float) -> None:
        def run(task: Any, name: str) -> None:
            try:
                if ticket := Ticket.claim(store(), settings, name, worker, task.request.id, limit):
                    function(ticket)
            except Withdrawn:
                return
            except (StoreAway, RedisError):
                os._exit(1)  # the keeper frees a dead process's ticket as soon as Redis is back

        app.task(run, name=function.__name__, bind=True, time_limit=limit, Request=Watched)

    register(tasks.solve, settings.time_limit_seconds)
    register(tasks.chunk, settings.time_limit_seconds)
    register(tasks.step, settings.step_limit_seconds)
