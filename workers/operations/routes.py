"""Every computing route: the table of operations, and the jobs that fan out over it."""

import zlib
from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic_core import from_json

from schemas.batches import STORED
from schemas.fields import Schema
from schemas.planning.previous import PreviousJob
from schemas.planning.requests import Programme
from workers.operations.batches import BATCHES
from workers.operations.fanout import FanOut
from workers.operations.operation import Operation
from workers.operations.reading import canonical, digest, parse, validate
from workers.operations.rosters import ROSTERS
from workers.operations.table import OPERATIONS

FAN_OUTS: dict[str, FanOut[Any]] = {fan_out.route: fan_out for fan_out in (BATCHES, ROSTERS)}
ROUTES: dict[str, Operation[Any, Any] | FanOut[Any]] = {**OPERATIONS, **FAN_OUTS}

_COMPRESS_FROM = 16_384  # bytes; a smaller request gains little


@dataclass(frozen=True, slots=True)
class Submission:
    """A validated request, ready for the job store."""

    route: str
    digest: str
    stored: bytes
    has_programme: bool = False
    previous_job: str | None = None

    @classmethod
    def of(cls, route: str, request: Schema) -> "Submission":
        """The request in canonical form, compressed if it is long, with its cache key."""
        text = canonical(request)
        # A fan-out's questions are validated later, and one of them may take today's date as a default.
        key = digest(f"{route} {date.today()}" if route in FAN_OUTS else route, text)
        stored = zlib.compress(text, 1) if len(text) >= _COMPRESS_FROM else text
        if not isinstance(request, Programme):
            return cls(route, key, stored)
        previous_job = request.previous.job if isinstance(request.previous, PreviousJob) else None
        return cls(route, key, stored, request.programme is not None, previous_job)


def read_request(route: str, body: bytes) -> Schema:
    """The validated request. Raises `Failure`."""
    on_object = FAN_OUTS[route].on_object if route in FAN_OUTS else None
    request: Schema = validate(ROUTES[route].request_type, parse(body, on_object))
    return request


def prepare(route: str, body: bytes) -> Submission:
    """A caller's body, validated and ready for the job store. Raises `Failure`."""
    return Submission.of(route, read_request(route, body))


def unpack(stored: bytes) -> bytes:
    """The canonical request, from `Submission.stored`."""
    return stored if stored.startswith(b"{") else zlib.decompress(stored)


def load_request(route: str, stored: bytes) -> Any:
    """The route's request object, from `Submission.stored`."""
    # Unlike orjson, this parser shares repeated strings and needs no buffer of many times the text.
    return ROUTES[route].request_type.model_validate(from_json(unpack(stored)), context=STORED)
