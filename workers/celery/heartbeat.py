"""A worker's heartbeat. It also requeues the tasks of the worker's dead processes, and takes part in the sweep."""

import math
import os
import signal
import threading
import time

import orjson
from celery.worker.state import requests
from redis import RedisError

from workers.store.jobs import Store
from workers.store.keys import RUNNING, WORKERS, LeaseHolder, Task
from workers.store.retries import Cause, release
from workers.store.sweep import Sweeper

_BEAT_SECONDS = 0.5
_SHUTDOWN_SECONDS = 3


class Heartbeat(threading.Thread):
    def __init__(self, store: Store, worker: str, queue: str) -> None:
        super().__init__(daemon=True)
        self._store, self._worker, self._queue = store, worker, queue
        self._sweeper = Sweeper(store)
        self._woken = threading.Event()
        self._is_draining = self._is_stopped = False
        self._exit_at, self._exit_code = math.inf, 0
        self._causes: dict[tuple[str, int], Cause] = {}

    def run(self) -> None:
        while not self._is_stopped:
            self._sweeper.tick()
            self._woken.wait(_BEAT_SECONDS)
            self._woken.clear()
            self.beat()
            if self._is_draining and not requests:
                self._exit_within(0)
            if time.monotonic() > self._exit_at:  # Celery can wait for ever for a task that it lost in an outage
                os._exit(self._exit_code)

    def beat(self) -> None:
        """Writes the heartbeat, and releases this worker's tasks that will not finish."""
        store, causes = self._store, self._causes.copy()
        timeout = 0 if self._is_stopped else round(1000 * store.settings.worker_timeout_seconds)
        processes = 0 if self._is_draining else store.settings.workers
        state = {"queue": self._queue, "processes": processes, "draining": self._is_draining}
        try:
            store.redis.hset(WORKERS, self._worker, orjson.dumps({**state, "expires": store.now() + timeout}))
            for name, text in store.redis.hgetall(RUNNING).items():
                task, holder = Task.parse(name), LeaseHolder.parse(text)
                if holder.worker == self._worker and (cause := self._cause(task, holder)):
                    release(store, task, text, cause)
        except RedisError as error:
            self._sweeper.note_failure(error)
        else:
            for noted in causes:
                del self._causes[noted]

    def _cause(self, task: Task, holder: LeaseHolder) -> Cause | None:
        """Why a task of this worker will not finish, or None if it may."""
        # A task may also have ended on a primary that has since been replaced by one without that write.
        is_over = holder.message not in requests
        cause = self._causes.get((holder.message, holder.pid), "store_lost" if is_over else None)
        try:
            # A step may outlast a drain, and can be repeated, so it is requeued at once.
            os.kill(holder.pid, signal.SIGKILL if self._is_draining and task.kind == "step" else 0)
        except OSError:
            cause = cause or "process_lost"
        return "stopped" if self._is_draining and cause == "process_lost" else cause

    def note(self, message: str, pid: int, cause: Cause) -> None:
        """Records why Celery gave up on the task that this process had from this message."""
        self._causes.setdefault((message, pid), cause)

    def drain(self) -> None:
        """Marks the worker as stopping, and bounds the time until it exits."""
        self._is_draining = True
        self._exit_within(self._store.settings.time_limit_seconds)
        self._woken.set()

    def abort_unless_draining(self) -> None:
        """Ends the worker soon, as failed, if it is shutting down though nobody asked it to."""
        if not self._is_draining:
            self._exit_code = 1
            self._exit_within(0)

    def _exit_within(self, seconds: float) -> None:
        self._exit_at = min(self._exit_at, time.monotonic() + seconds + _SHUTDOWN_SECONDS)

    def stop(self) -> None:
        """Ends the thread, and writes a last heartbeat that expires at once."""
        self._is_stopped = True
        self._woken.set()
        self.join()
        self.beat()
