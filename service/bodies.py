"""Receives a body within its limit, and has it read where that cannot stall the event loop."""

import asyncio
import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing.connection import wait
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request
from starlette.types import Message

from schemas.jobs import Failure
from workers.memory import limit_memory
from workers.settings import MEGABYTE, Settings

MOST_UPLOAD_SECONDS = 300

Outcome = TypeVar("Outcome")

_ON_THE_LOOP_BYTES = 16_384
_IN_A_THREAD_BYTES = MEGABYTE  # past this, one call into a parser could hold the interpreter's lock for long
_LARGE_AT_ONCE = 2


def require_json(request: Request) -> None:
    media_type = request.headers.get("content-type", "application/json").partition(";")[0].strip().lower()
    if media_type != "application/json" and not media_type.endswith("+json"):
        raise Failure.of(415, 'Send JSON, with the header "Content-Type: application/json".')


class Bodies:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._large = asyncio.Semaphore(_LARGE_AT_ONCE)

    async def read(self, request: Request, reader: Callable[[bytes], Outcome], apart: bool = False) -> Outcome:
        """`reader` of the body. It must pickle; `apart` sends even a small body, such as a zip, to another process."""
        limit = self._settings.body_limit_mb * MEGABYTE
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise Failure.of(415, "Send the body uncompressed, with no Content-Encoding.")
        if int(request.headers.get("content-length", 0)) > limit:
            raise self._too_large()
        pieces, size, has_turn, more = list[bytes](), 0, False, True
        try:
            try:
                async with asyncio.timeout(MOST_UPLOAD_SECONDS):
                    while more:
                        piece, more = _piece(await request.receive())
                        if (size := size + len(piece)) > limit:
                            raise self._too_large()
                        if size > _IN_A_THREAD_BYTES and not has_turn:
                            has_turn = await self._large.acquire()  # which bounds the memory of all uploads
                        pieces.append(piece)
            except (TimeoutError, ClientDisconnect):
                raise Failure.of(400, f"The body did not arrive whole within {MOST_UPLOAD_SECONDS} s.") from None
            body = b"".join(pieces)
            pieces.clear()
            if apart or size > _IN_A_THREAD_BYTES:
                return await asyncio.to_thread(self._in_another_process, partial(reader, body))
            return reader(body) if size <= _ON_THE_LOOP_BYTES else await asyncio.to_thread(reader, body)
        finally:
            if has_turn:
                self._large.release()

    def _too_large(self) -> Failure:
        limit = f"{self._settings.body_limit_mb:g} MB (NEXTCHECK_BODY_LIMIT_MB)"
        return Failure.of(413, f"The body is over the limit of {limit}: send it in parts.")

    def _in_another_process(self, work: Callable[[], Outcome]) -> Outcome:
        """A fresh fork each time, so that its memory is given back."""
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["workers.routes", "service.files.forms", __name__])
        megabytes = self._settings.worker_memory_mb
        try:
            with ProcessPoolExecutor(1, context, _begin_reader, (megabytes,)) as pool:
                return pool.submit(work).result()
        except (MemoryError, BrokenProcessPool):
            limit = f"{megabytes} MB (NEXTCHECK_WORKER_MEMORY_MB)"
            raise Failure.of(413, f"Reading the body takes more than the limit of {limit}: send it in parts.") from None


def _piece(message: Message) -> tuple[bytes, bool]:
    """And whether more follows."""
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    return message.get("body", b""), message.get("more_body", False)


def _begin_reader(megabytes: int) -> None:
    def end_with_the_api() -> None:
        if parent := multiprocessing.parent_process():
            wait([parent.sentinel])
            os._exit(1)

    threading.Thread(target=end_with_the_api, daemon=True).start()
    limit_memory(megabytes)
