"""Receives a body within its limits, and parses it where that cannot stall the event loop."""

import asyncio
import multiprocessing
import os
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing.connection import wait
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

from schemas.jobs import Failure
from workers.memory import limit_memory
from workers.settings import MEGABYTE, Settings

MAX_UPLOAD_SECONDS = 300
MAX_STALL_SECONDS = 30

Outcome = TypeVar("Outcome")

_ON_THE_LOOP_BYTES = 16_384  # up to this, parsing is too quick to be worth a thread
_IN_A_THREAD_BYTES = MEGABYTE  # past this, one call into a parser could hold the interpreter's lock for long
_SLOTS_PER_CLIENT = 2  # large bodies in memory, and bodies being read
_READERS = 6  # bodies being read, over all clients
_SLOW_READ_SECONDS = 0.5


def require_json(request: Request) -> None:
    """Raises a 415 unless the Content-Type is JSON or absent."""
    media_type = request.headers.get("content-type", "application/json").partition(";")[0].strip().lower()
    if media_type != "application/json" and not media_type.endswith("+json"):
        raise Failure.of(415, 'Send JSON, with the header "Content-Type: application/json".')


class BodyReader:
    """Each client has its own slots, so that its stalled uploads and slow files hold up no other client."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._receiving: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_SLOTS_PER_CLIENT))
        self._reading: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_SLOTS_PER_CLIENT))
        self._threads = ThreadPoolExecutor(_READERS)

    async def read(self, request: Request, reader: Callable[[bytes], Outcome], in_subprocess: bool = False) -> Outcome:
        """`reader(body)`. `reader` must pickle. With `in_subprocess`, even a small body is read in another process."""
        client, limit = request.scope["client_name"], self._settings.body_limit_mb * MEGABYTE
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise Failure.of(415, "Send the body uncompressed, with no Content-Encoding.")
        if int(request.headers.get("content-length", 0)) > limit:
            raise self._too_large()
        pieces, size, has_slot, more = list[bytes](), 0, False, True
        try:
            try:
                async with asyncio.timeout(MAX_UPLOAD_SECONDS):
                    while more:
                        receiving = request.receive()
                        message = await (asyncio.wait_for(receiving, MAX_STALL_SECONDS) if has_slot else receiving)
                        if message["type"] == "http.disconnect":
                            raise ClientDisconnect
                        piece, more = message.get("body", b""), message.get("more_body", False)
                        if (size := size + len(piece)) > limit:
                            raise self._too_large()
                        if size > _IN_A_THREAD_BYTES and not has_slot:
                            has_slot = await self._receiving[client].acquire()
                        pieces.append(piece)
            except (TimeoutError, ClientDisconnect):
                limits = f"{MAX_UPLOAD_SECONDS} s, with no pause of {MAX_STALL_SECONDS} s"
                raise Failure.of(400, f"The body did not arrive whole within {limits}.") from None
            work = partial(reader, b"".join(pieces))
            pieces.clear()
            if in_subprocess or size > _IN_A_THREAD_BYTES:
                work = partial(self._in_another_process, work)
            elif size <= _ON_THE_LOOP_BYTES:
                return work()
            async with self._reading[client]:
                return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            if has_slot:
                self._receiving[client].release()

    def _too_large(self) -> Failure:
        limit = f"{self._settings.body_limit_mb:g} MB (NEXTCHECK_BODY_LIMIT_MB)"
        return Failure.of(413, f"The body is over the limit of {limit}: send it in parts.")

    def _in_another_process(self, work: Callable[[], Outcome]) -> Outcome:
        """`work()` in a new process, so that its memory is freed afterwards."""
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["workers.operations.routes", "service.imports.forms", __name__])
        megabytes = self._settings.worker_memory_mb
        try:
            with ProcessPoolExecutor(1, context, _init_reader, (megabytes, self._settings.batch_nice)) as pool:
                return pool.submit(work).result()
        except (MemoryError, BrokenProcessPool):
            limit = f"{megabytes} MB (NEXTCHECK_WORKER_MEMORY_MB)"
            raise Failure.of(413, f"Reading the body takes more than the limit of {limit}: send it in parts.") from None


def _init_reader(megabytes: int, nice: int) -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            if not wait([parent.sentinel], _SLOW_READ_SECONDS):  # a slow file gets the priority of batch work
                os.setpriority(os.PRIO_PROCESS, os.getpid(), os.nice(0) + nice)
                wait([parent.sentinel])
            os._exit(1)  # the API has exited

    threading.Thread(target=follow_parent, daemon=True).start()
    limit_memory(megabytes)
