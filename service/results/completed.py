"""What a renderer is given."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import orjson

from workers.operations import version
from workers.operations.routes import FAN_OUTS


@dataclass(frozen=True)
class CompletedJob:
    """A job that succeeded. A renderer runs in a thread, so it may block."""

    route: str
    client: str
    stored: bytes
    """The result as JSON text; for a fan-out, all of it but the rows."""
    load_request: Callable[[], Any]
    row_texts: Callable[[], Iterable[bytes]] = tuple
    engine_version: str = field(default_factory=version.engine_version)
    job_id: str | None = None

    @cached_property
    def request(self) -> Any:
        """The validated request, in the route's request type."""
        return self.load_request()

    @cached_property
    def result(self) -> dict[str, Any]:
        """As plain values. A fan-out's long list is left out, as it may not fit in memory: read it by `rows`."""
        return dict(orjson.loads(self.stored))

    def rows(self) -> Iterator[dict[str, Any]]:
        """A fan-out's long list, from the start on each call."""
        return map(orjson.loads, self.row_texts())

    def json(self) -> Iterator[bytes]:
        """The whole result, in pieces."""
        if self.route not in FAN_OUTS:
            yield self.stored
            return
        yield b'{"%b":[' % FAN_OUTS[self.route].rows.encode()
        for index, row in enumerate(self.row_texts()):
            yield b"," + row if index else row
        yield b"]}" if self.stored == b"{}" else b"]," + self.stored[1:]

    def ndjson(self) -> Iterator[bytes]:
        return (row + b"\n" for row in self.row_texts())
