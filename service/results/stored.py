"""Reads a stored result, whichever release stored it: as its pydantic type, or value by value."""

from collections.abc import Iterator
from datetime import date
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import orjson
from pydantic import BaseModel, ValidationError

ResultT = TypeVar("ResultT", bound=BaseModel)


def read_stored(result_type: type[ResultT], text: bytes) -> ResultT:
    """The JSON text as a `result_type`. What was once accepted is never refused.

    A result that today's type would refuse is built without checks. Unknown fields are dropped, and a required field
    that its release did not have is None: in the first release, `status`, `action`, `by_status`, `grades` and `read`.
    """
    try:
        return result_type.model_validate_json(text)
    except ValidationError:
        return cast(ResultT, _unchecked(result_type, orjson.loads(text)))


def leaves(node: Any, path: str = "", open_lists: bool = False) -> Iterator[tuple[str, Any]]:
    """Each value in parsed JSON, under its dotted path. A list is one value, unless `open_lists`."""
    if isinstance(node, dict) or (open_lists and isinstance(node, list)):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, f"{path}.{key}" if path else str(key), open_lists)
    else:
        yield path, node


def _unchecked(annotation: Any, value: Any) -> Any:
    """The JSON value with its objects and dates in the types of `annotation`."""
    if not isinstance(value, dict | list | str):
        return value
    members = _union_members(annotation)
    if isinstance(value, str):
        return date.fromisoformat(value) if date in members else value
    if isinstance(value, list):
        item_type = next((get_args(each)[0] for each in members if get_origin(each) is list), Any)
        items = [_unchecked(item_type, item) for item in value]
        return tuple(items) if any(get_origin(each) is tuple for each in members) else items
    if models := [each for each in members if isinstance(each, type(BaseModel))]:
        model: Any = max(models, key=lambda each: _resemblance(each, value))
        fields = {
            name: _unchecked(field.annotation, value.get(key))
            for name, field in model.model_fields.items()
            if (key := field.alias if field.alias in value else name) in value or field.is_required()
        }
        if model.model_config.get("extra") == "allow":
            extras = {key: item for key, item in value.items() if key not in model.model_fields}
            fields |= _unchecked(get_type_hints(model)["__pydantic_extra__"], extras)
        return model.model_construct(**fields)
    item_type = next((get_args(each)[1] for each in members if get_origin(each) is dict), Any)
    return {key: _unchecked(item_type, item) for key, item in value.items()}


def _union_members(annotation: Any) -> list[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _union_members(arguments[0])
    if origin in (Union, UnionType):
        return [member for each in arguments for member in _union_members(each)]
    return [annotation]


def _resemblance(model: Any, value: dict[str, Any]) -> tuple[bool, int]:
    """Ranks the members of a union: by a matching `type` tag, then by the number of shared field names."""
    fields = model.model_fields
    has_tag = "type" in fields and value.get("type") in get_args(fields["type"].annotation)
    return has_tag, len(fields.keys() & value.keys())
