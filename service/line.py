"""One connection to Redis that all of the API's requests share.

Calls made while others are on their way go out together, in one write. A connection from a pool for each call would
cost as much as all the rest of a cached answer.
"""

import asyncio
import hashlib
from typing import Any

from redis import RedisError, ResponseError
from redis.asyncio import ConnectionPool
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import NoScriptError
from redis.exceptions import TimeoutError as Silence

from workers.store import script

Argument = str | bytes | float

_SILENCE_SECONDS = 10


def _packed(*arguments: Argument) -> bytes:
    texts = [each if isinstance(each, bytes) else str(each).encode() for each in arguments]
    return b"*%d\r\n" % len(texts) + b"".join([b"$%d\r\n%b\r\n" % (len(text), text) for text in texts])


class Line:
    def __init__(self, pool: ConnectionPool) -> None:
        self._connection = pool.connection_class(**pool.connection_kwargs)
        self._connection.socket_timeout = None  # one timer covers a whole exchange instead
        self._script_id = hashlib.sha1(script().encode(), usedforsecurity=False).hexdigest().encode()
        self._calls: list[tuple[bytes, asyncio.Future[Any]]] = []
        self._sender: asyncio.Task[None] | None = None

    async def call(self, function: str, *arguments: Argument) -> Any:
        """Runs a function of the store's script. All that the API calls are safe to repeat."""
        command = _packed(b"EVALSHA", self._script_id, b"0", function, *arguments)
        try:
            return await self._send(command)
        except (NoScriptError, ConnectionLost):  # Redis was restarted, or dropped an idle connection
            return await self._send(_packed("EVAL", script(), 0, function, *arguments))

    def _send(self, command: bytes) -> asyncio.Future[Any]:
        reply = asyncio.get_running_loop().create_future()
        self._calls.append((command, reply))
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_all())
        return reply

    async def _send_all(self) -> None:
        while self._calls:
            calls, self._calls = self._calls, []
            try:
                async with asyncio.timeout(_SILENCE_SECONDS):
                    await self._exchange(calls)
            except Exception as error:
                await self._connection.disconnect(nowait=True)  # or a late reply would go to the wrong caller
                kind = type(error) if isinstance(error, RedisError) else Silence
                for _, reply in calls:
                    if not reply.done():
                        reply.set_exception(kind(str(error)))

    async def _exchange(self, calls: list[tuple[bytes, asyncio.Future[Any]]]) -> None:
        await self._connection.send_packed_command(b"".join([command for command, _ in calls]), check_health=False)
        for _, reply in calls:
            try:
                value = await self._connection.read_response()
            except ResponseError as error:
                if not reply.done():
                    reply.set_exception(error)
            else:
                if not reply.done():
                    reply.set_result(value)
