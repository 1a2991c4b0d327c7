"""From the bytes that a caller sent to a validated request in canonical form."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import orjson
from pydantic import ValidationError

from schemas.errors import explain, json_pointer
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from schemas.planning.rosters.requests import RosterRequest
from workers.operations.version import engine_version

MAX_NESTING = 64

Request = TypeVar("Request", bound=Schema)

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_CHANGE = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


class _RepeatedKey(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    parsed = dict(pairs)
    if len(parsed) < len(pairs):
        raise _RepeatedKey
    return parsed


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


def parse(body: bytes, on_object: Callable[[dict[str, Any]], None] | None = None) -> Any:
    """The body as plain values. NaN, Infinity and huge numbers pass, so that validation refuses them by field."""
    if body.count(b"[") + body.count(b"{") > MAX_NESTING and _depth(body) > MAX_NESTING:
        raise Failure.of(400, f"The body is nested more than {MAX_NESTING} levels deep, which is the limit.")

    def visited(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        parsed = _object(pairs)
        if on_object:
            on_object(parsed)
        return parsed

    try:
        text = body.decode().removeprefix("\ufeff")
        try:
            return (json.JSONDecoder(object_pairs_hook=visited) if on_object else _DECODER).decode(text)
        except json.JSONDecodeError:
            raise
        except ValueError:  # an integer of thousands of digits
            return json.loads(text, object_pairs_hook=visited, parse_int=_any_integer)
    except UnicodeDecodeError as error:
        raise Failure.of(400, f"The body is not UTF-8 at byte {error.start}: save it as UTF-8.") from None
    except json.JSONDecodeError as error:
        where = f"{error.msg} at line {error.lineno}, column {error.colno}" if body else "it is empty"
        raise Failure.of(400, f"The body is not JSON: {where}.") from None
    except _RepeatedKey:
        raise _repeated_key(text) from None


def _any_integer(digits: str) -> float:
    return int(digits) if len(digits) < 400 else float(digits)


def _depth(body: bytes) -> int:
    structure = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", structure.replace(b'""', b""))
    return int(np.frombuffer(brackets.translate(_DEPTH_CHANGE), np.int8).cumsum(dtype=np.int32).max(initial=0))


def _repeated_key(text: str) -> Failure:
    try:
        tree = json.loads(text, object_pairs_hook=tuple, parse_int=_any_integer)
    except json.JSONDecodeError as error:
        return Failure.of(400, f"The body is not JSON: {error.msg} at line {error.lineno}, column {error.colno}.")
    return Failure(Problem.at(json_pointer(next(_repeats(tree))), "this field is given twice: keep one"))


def _repeats(node: object) -> Iterator[tuple[str | int, ...]]:
    """Paths to repeated keys, in a tree whose objects are tuples of pairs."""
    if isinstance(node, tuple):
        yield from ((key,) for key, count in Counter(key for key, _ in node).items() if count > 1)
    for step, child in node if isinstance(node, tuple) else enumerate(node) if isinstance(node, list) else ():
        yield from ((step, *path) for path in _repeats(child))


def validate(request_type: type[Request], body: object) -> Request:
    """The request, or a `Failure` that points to each wrong field."""
    if not isinstance(body, dict):
        raise Failure(Problem.at("", "the body must be an object, in { }"))
    try:
        return request_type.model_validate(body)
    except ValidationError as error:
        raise Failure(Problem.at_fields(explain(error, request_type, body))) from None


def canonical(request: Schema) -> bytes:
    """The request as JSON text, with defaults filled in, keys sorted, and numbers in the type of their field."""
    # A roster's subjects are plain values already, and a copy of them would double its memory.
    plain = {"subjects": request.entries} if isinstance(request, RosterRequest) else {}
    rest = orjson.loads(request.model_dump_json(by_alias=True, exclude=set(plain)))
    return orjson.dumps(rest | plain, option=orjson.OPT_SORT_KEYS)


def digest(route: str, request: bytes) -> str:
    """The cache key of a canonical request, under this version of the engine."""
    return hashlib.sha256(f"{engine_version()}\n{route}\n".encode() + request).hexdigest()
