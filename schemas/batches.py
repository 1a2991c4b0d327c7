"""Many requests in one job."""

import json
from typing import Annotated, Any, Literal

import orjson
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema

from schemas.fields import Schema, fault, with_example
from schemas.jobs import Problem

MAX_ITEMS = 100_000
MAX_ID_LENGTH = 200

# The validation context of a request read back from the job store.
STORED = "stored"


class _Packed(bytes):
    """A body as compact JSON text, a tenth of the size of the objects that it parses into."""


def _pack(body: object) -> bytes:
    """JSON text with sorted keys. What is wrong with `body`, such as a NaN, is kept for its validation to find."""
    try:
        text = orjson.dumps(body, option=orjson.OPT_SORT_KEYS)
        if b"null" not in text:  # orjson writes NaN as null
            return text
    except TypeError:
        pass
    return json.dumps(body, sort_keys=True, separators=(",", ":"), default=json.loads).encode()


def pack_item(parsed: dict[str, Any]) -> None:
    """Packs an item's body as soon as it is parsed, so that a batch's bodies are never all in memory as objects."""
    if "body" in parsed and "route" in parsed:
        parsed["body"] = _Packed(_pack(parsed["body"]))


def _as_text(body: object, info: ValidationInfo) -> str:
    if info.context == STORED:
        return str(body)
    return (body if isinstance(body, _Packed) else _pack(body)).decode()


def _as_id(value: object) -> str | int | None:
    is_text = isinstance(value, str) and len(value) <= MAX_ID_LENGTH
    if value is None or (type(value) is int and abs(value) < 2**63):
        return value
    if is_text and (text := str(value)).encode(errors="replace").decode() == text:
        return text
    raise fault(f"write text of at most {MAX_ID_LENGTH} characters, or a whole number")


_ID_SCHEMA = {"anyOf": [{"type": "string", "maxLength": MAX_ID_LENGTH}, {"type": "integer"}, {"type": "null"}]}
ItemId = Annotated[str | int | None, PlainValidator(_as_id), WithJsonSchema(_ID_SCHEMA)]


class BatchItem(Schema):
    id: ItemId = None
    """Your own name for the item, which comes back beside its result."""
    route: Annotated[str, Field(strict=True, max_length=100)]
    """A route under /v1, such as "replacement/optimize"."""
    body: Annotated[str, PlainValidator(_as_text), WithJsonSchema({"description": "What you would POST there."})]


def _example_item(name: str, scale: float) -> dict[str, Any]:
    lifetime = {"type": "weibull", "shape": 2, "scale": scale}
    body = {"lifetime": lifetime, "costs": {"inspection": 10, "downtime": 1}}
    return {"id": name, "route": "hidden-failure/optimize", "body": body}


class BatchRequest(Schema):
    model_config = with_example({"items": [_example_item("PUMP-7", 100), _example_item("PUMP-8", 140)]})

    items: Annotated[list[BatchItem], Field(min_length=1, max_length=MAX_ITEMS)]
    """Each is checked and solved by itself: a bad one fails alone."""


class BatchItemResult(Schema):
    id: ItemId
    status: Literal["succeeded", "failed"]
    cached: bool
    """True when the answer was already in the cache."""
    result: dict[str, Any] | None
    error: Problem | None
    """Its pointers lead into the item's `body`."""


class BatchResult(Schema):
    items: list[BatchItemResult]
    """In the order sent."""
    succeeded: int
    failed: int
