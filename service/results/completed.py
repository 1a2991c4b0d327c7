"""A job that succeeded, as every format is given it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from service.results.stored import ResultT, read_stored
from workers.operations import version
from workers.operations.routes import FAN_OUTS, ROUTES


@dataclass(frozen=True)
class CompletedJob:
    """Formats are rendered in a thread, so reading the request or the rows may block."""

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
        """The request, in the route's request type."""
        return self.load_request()

    @cached_property
    def result(self) -> Any:
        """The result, in the route's result type. A fan-out's long list may not fit in memory, and is left empty."""
        return read_stored(ROUTES[self.route].result_type, b"".join(self._json_with(())))

    def rows(self, row_type: type[ResultT]) -> Iterator[ResultT]:
        """A fan-out's long list, one row at a time and from the start on each call."""
        return (read_stored(row_type, text) for text in self.row_texts())

    def json(self) -> Iterator[bytes]:
        """The whole result as JSON text, in pieces."""
        yield from self._json_with(self.row_texts())

    def ndjson(self) -> Iterator[bytes]:
        """A line of JSON for each row."""
        return (row + b"\n" for row in self.row_texts())

    def _json_with(self, rows: Iterable[bytes]) -> Iterator[bytes]:
        if self.route not in FAN_OUTS:
            yield self.stored
            return
        yield b'{"%b":[' % FAN_OUTS[self.route].rows.encode()
        for index, row in enumerate(rows):
            yield b"," + row if index else row
        yield b"]}" if self.stored == b"{}" else b"]," + self.stored[1:]
