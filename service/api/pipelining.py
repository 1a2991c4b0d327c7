"""Runs one script for many requests in one round trip. A trip for each makes cached answers a third slower."""

import asyncio
from collections.abc import Sequence
from typing import Any

from redis.exceptions import NoScriptError

_Call = tuple[Sequence[str], Sequence[object], asyncio.Future[Any]]


class PipelinedScript:
    """Called like the script. Calls made while a round trip is in flight are sent together in the next."""

    def __init__(self, redis: Any, script: Any) -> None:
        self._redis, self._script = redis, script
        self._calls: list[_Call] = []
        self._sender: asyncio.Task[None] | None = None

    async def __call__(self, keys: Sequence[str], arguments: Sequence[object]) -> Any:
        self._calls.append((keys, arguments, reply := asyncio.get_running_loop().create_future()))
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_all())
        try:
            return await reply
        except NoScriptError:
            return await self._script(keys, arguments)  # which loads it

    async def _send_all(self) -> None:
        while self._calls:
            calls, self._calls, pipe = self._calls, [], self._redis.pipeline(transaction=False)
            for keys, arguments, _ in calls:
                pipe.evalsha(self._script.sha, len(keys), *keys, *arguments)
            try:
                values = await pipe.execute(raise_on_error=False)
            except Exception as error:
                values = [error] * len(calls)
            for (_, _, reply), value in zip(calls, values, strict=True):
                if not reply.done():
                    (reply.set_exception if isinstance(value, Exception) else reply.set_result)(value)
