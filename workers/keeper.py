"""The thread of a worker's main process that vouches for it and settles what its dead processes held."""

import os
import threading
from contextlib import suppress

from redis import RedisError

from schemas.jobs import Problem
from workers import logs
from workers.settings import Settings
from workers.store import WORKER_LOST, Store

_BEAT_SECONDS = 0.5


class Keeper(threading.Thread):
    def __init__(self, settings: Settings, worker: str, queue: str) -> None:
        super().__init__(daemon=True)
        self.processes = 0  # on offer: none until the worker consumes, and none while it drains
        self._settings, self._worker, self._queue = settings, worker, queue
        self._store = Store(settings)
        self._stopped = threading.Event()
        self._timed_out: set[str] = set()

    def run(self) -> None:
        is_away = False
        while not self._stopped.is_set():
            try:
                self.beat()
                self._store.call("sweep", WORKER_LOST.encoded())
                is_away = False
            except RedisError as error:
                if not is_away:
                    logs.warning("redis away", error=type(error).__name__)
                is_away = True
            self._stopped.wait(_BEAT_SECONDS)

    def beat(self) -> None:
        timeout = round(1000 * self._settings.worker_timeout_seconds)
        held = self._store.call("heartbeat", self._worker, self._queue, self.processes, timeout)
        for ticket, holder in zip(held[::2], held[1::2], strict=True):
            _, pid, message, _ = holder.decode().split()
            if message in self._timed_out:
                self._release(ticket, holder, self._time_limit(ticket), "time_limit")
                self._timed_out.discard(message)
            elif not _is_alive(int(pid)):
                self._release(ticket, holder, WORKER_LOST, "process_lost")

    def note_time_limit(self, message: str) -> None:
        self._timed_out.add(message)

    def stop(self) -> None:
        self._stopped.set()
        self.join()
        with suppress(RedisError):
            self._store.call("heartbeat", self._worker, self._queue, 0, 0)

    def _release(self, ticket: bytes, holder: bytes, problem: Problem, cause: str) -> None:
        if self._store.call("release", ticket, holder, problem.encoded(), cause):
            logs.warning("task interrupted", job=ticket.partition(b":")[0].decode(), cause=cause)

    def _time_limit(self, ticket: bytes) -> Problem:
        seconds = self._settings.step_limit_seconds if b":step:" in ticket else self._settings.time_limit_seconds
        detail = f"this was stopped at the time limit of {seconds:g} s (NEXTCHECK_TIME_LIMIT_SECONDS)"
        return Problem.at("", f"{detail}: make the problem smaller")


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True
