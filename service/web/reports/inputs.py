"""A request in words, with each field's meaning taken from its schema."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from typing import Any

from pydantic import BaseModel

from service.web.reports import words
from service.web.reports.document import Entry

_MAX_ITEMS = 25
_MAX_VALUES = 60
_MAX_ENTRIES = 400
_PROPER_NAMES = {"weibull": "Weibull", "gompertz": "Gompertz", "loglogistic": "log-logistic"}


def entries(request: BaseModel, without: Collection[str] = ()) -> list[Entry]:
    found: list[Entry] = []
    for entry in _fields(request, 0, without):
        if len(found) == _MAX_ENTRIES:
            return [*found, Entry("…", ["The rest is left out of this report."])]
        found.append(entry)
    return found


def meaning(schema: type[BaseModel], name: str) -> str:
    field = schema.model_fields.get(name)
    return " ".join(((field and field.description) or "").replace("`", "").split())


def family(name: str) -> str:
    return _PROPER_NAMES.get(name, name.replace("_", " "))


def _given(model: BaseModel, with_defaults: bool) -> dict[str, Any]:
    fields = type(model).model_fields
    return {
        name: value
        for name, value in model
        if value is not None and value not in ([], ()) and (with_defaults or value != fields[name].default)
    }


def _fields(model: BaseModel, depth: int, without: Collection[str] = ()) -> Iterator[Entry]:
    """A distribution's or a search's unused options would only be noise; a default cost or test is an assumption."""
    is_terse = hasattr(model, "type") or hasattr(model, "min_gap")
    for name, value in _given(model, not is_terse).items():
        if name not in without:
            yield from _entries(words.label(name), value, meaning(type(model), name), depth)


def _entries(name: str, value: Any, about: str, depth: int) -> Iterator[Entry]:
    if isinstance(value, BaseModel):
        kind = getattr(value, "type", None)
        if inner := list(_fields(value, depth + 1, ["type"])):
            yield Entry(name, [family(kind) if kind else ""], about, depth)
            yield from inner
    elif isinstance(value, dict):
        yield Entry(name, [""], about, depth)
        for key, each in value.items():
            yield from _entries(str(key), each, "", depth + 1)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel | list | dict):
        shown = f"the first {_MAX_ITEMS} of {len(value):,}" if len(value) > _MAX_ITEMS else ""
        yield Entry(name, [shown], about, depth)
        for index, item in enumerate(value[:_MAX_ITEMS]):
            if isinstance(item, list):
                yield Entry(f"Row {index}", [_text(item)], "", depth + 1)
            elif isinstance(item, BaseModel) and not any(isinstance(each, BaseModel | list) for _, each in item):
                parts = (f"{key.replace('_', ' ')} {_text(each)}" for key, each in _given(item, False).items())
                yield Entry(f"No. {index + 1}", ["; ".join(parts)], "", depth + 1)
            else:
                for each in _entries(f"No. {index + 1}", item, "", depth + 1):
                    yield replace(each, meaning="") if index else each
    elif value is not None:
        yield Entry(name, [_text(value)], about, depth)


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        more = f" … ({len(value):,} in all)" if len(value) > _MAX_VALUES else ""
        return "; ".join(map(_text, value[:_MAX_VALUES])) + more
    if value is None or isinstance(value, bool):
        return {None: "–", True: "yes", False: "no"}[value]
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return words.exact(value)
    return words.day(value) if isinstance(value, date) else str(value)
