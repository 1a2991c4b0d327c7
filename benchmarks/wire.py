"""A bare HTTP client for timing the service."""

import asyncio
import time
from collections.abc import Iterable


async def ask(port: int, route: str, bodies: Iterable[bytes]) -> list[tuple[float, bytes]]:
    """Posts each in turn on one connection, by hand: an HTTP library would cost more than the server does."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = b"POST /v1/%b HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    answers = []
    for body in bodies:
        began = time.perf_counter()
        writer.write(head % (route.encode(), len(body)) + body)
        headers = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(headers.partition(b"content-length: ")[2].partition(b"\r")[0]))
        assert headers.startswith(b"HTTP/1.1 200"), answer
        answers.append((time.perf_counter() - began, answer))
    writer.close()
    return answers
