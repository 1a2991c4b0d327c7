"""Turns pydantic's errors into pointers into the body as sent, each with advice on how to correct it."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from schemas.fields import SMALLEST, Schema

MAX_ERRORS = 50
_MAX_QUOTE_LENGTH = 60
_MIN_SIMILARITY = 0.65  # of a known field to an unknown one, for it to be suggested

_EXPECTED = {
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes",
    "int_from_float": "a whole number",
    "bool_type": "true or false, without quotes",
    "string_type": "text, in quotes",
    "list_type": "a list, in [ ]",
    "dict_type": "an object, in { }",
    "model_type": "an object, in { }",
    "model_attributes_type": "an object, in { }",
}


class FieldError(Schema):
    pointer: str
    """JSON Pointer into the body as sent."""
    detail: str
    """What is wrong, and how to correct it."""


def explain(error: ValidationError, request_type: type[BaseModel], body: object) -> list[FieldError]:
    """The first `MAX_ERRORS` errors that `request_type` found in `body`, without repeats."""
    found = (
        FieldError(pointer=json_pointer(_path(details, body)), detail=_advice(details, request_type))
        for details in error.errors(include_url=False)[:MAX_ERRORS]
    )
    return list(dict.fromkeys(found))


def _path(details: ErrorDetails, body: object) -> list[str | int]:
    """Follows pydantic's location through the body, which drops the union tags that it inserts."""
    path: list[str | int] = []
    node: Any = body
    location = details["loc"]
    after_tag = False
    for depth, step in enumerate(location):
        is_last = depth == len(location) - 1
        if isinstance(node, dict) and not after_tag and step == node.get("type") and not is_last:
            after_tag = True
            continue
        after_tag = False
        if _contains(node, step):
            path.append(step)
            node = node[step]
        elif is_last and details["type"] == "missing":
            path.append(step)
    context = details.get("ctx", {})
    if details["type"] == "fault":
        path.extend(context["path"])
    elif details["type"].startswith("union_tag") and isinstance(node, dict):
        path.append(context["discriminator"].strip("'") if "'" in context["discriminator"] else "type")
    return path


def _contains(node: object, step: str | int) -> bool:
    if isinstance(node, list):
        return isinstance(step, int) and step < len(node)
    return isinstance(node, dict) and step in node


def json_pointer(path: Sequence[str | int]) -> str:
    """The JSON Pointer (RFC 6901) to these keys and indices."""
    return "".join("/" + _printable(str(step)).replace("~", "~0").replace("/", "~1") for step in path)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()  # a lone surrogate cannot be sent back as UTF-8


def _quote(value: object) -> str:
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return f"{value:.12g}" if isinstance(value, float) or abs(value) < 1e300 else "this number"
    return f'"{_printable(str(value)[:_MAX_QUOTE_LENGTH])}"'


def _advice(details: ErrorDetails, request_type: type[BaseModel]) -> str:
    kind, value, context = details["type"], details.get("input"), details.get("ctx", {})
    shown = _quote(value)
    if kind in _EXPECTED:
        return f"{shown} does not fit here: write {_EXPECTED[kind]}"
    match kind:
        case "missing":
            return f"this field is required: add {_quote(details['loc'][-1])}"
        case "extra_forbidden":
            return _unknown_field(str(details["loc"][-1]), request_type)
        case "finite_number":
            return "NaN and Infinity are not accepted: write a finite number"
        case "less_than_equal" if context["le"] == 1 and isinstance(value, int | float) and value <= 100:
            return f"{shown} is above 1: write {shown}% as {value / 100:.12g}"
        case "less_than_equal":
            return f"{shown} is above the limit: write at most {context['le']:.12g}"
        case "greater_than_equal" if context["ge"] == SMALLEST:
            return f"{shown} is too small: write a number above 0 (at least {SMALLEST:g})"
        case "greater_than_equal":
            return f"{shown} is too small: write at least {context['ge']:.12g}"
        case "too_long":
            return f"this list is over the limit: send at most {context['max_length']} entries"
        case "too_short":
            return f"this list is too short: send {context['min_length']} or more entries"
        case "literal_error":
            return f"{shown} is not a choice here: write {context['expected']}"
        case "union_tag_invalid":
            return f"{_quote(context['tag'])} is not known: write one of {context['expected_tags']}"
        case "union_tag_not_found":
            return 'say which kind this is, in an object such as {"type": …}: the schema at /docs lists the choices'
    return _printable(details["msg"])


def _unknown_field(name: str, request_type: type[BaseModel]) -> str:
    known = set(_field_names(request_type, set()))
    if name in known:
        return f"{_quote(name)} does not belong here: move or remove it"
    close = difflib.get_close_matches(name[:_MAX_QUOTE_LENGTH].lower(), sorted(known), n=1, cutoff=_MIN_SIMILARITY)
    return f"{_quote(name)} is not a field: " + (f'did you mean "{close[0]}"?' if close else "remove it")


def _field_names(annotation: Any, seen: set[type]) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if annotation not in seen:
            seen.add(annotation)
            for name, field in annotation.model_fields.items():
                yield field.alias or name
                yield from _field_names(field.annotation, seen)
    else:
        for argument in getattr(annotation, "__args__", ()):
            yield from _field_names(argument, seen)
