"""A request in words, with each field's description taken from its schema."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from typing import Any

from pydantic import BaseModel

from schemas.files import FileReading, TableReading
from service.web.reports import words
from service.web.reports.document import MAX_SUMMARY_ROWS, ReportTable, TableRow, truncation_note

_MAX_ITEMS = 25  # of a list of records
_MAX_VALUES = 60  # of a list of numbers
_MAX_LINES = 400
_PROPER_NAMES = {"weibull": "Weibull", "gompertz": "Gompertz", "loglogistic": "log-logistic"}


def rows(request: BaseModel, without: Collection[str] = ()) -> list[TableRow]:
    """A row for each field of a request or policy that has a value, except those named in `without`."""
    found: list[TableRow] = []
    for row in _field_rows(request, 0, without):
        if len(found) == _MAX_LINES:
            return [*found, TableRow("…", ["The rest is left out of this report."])]
        found.append(row)
    return found


def file_table(read: FileReading) -> ReportTable:
    """How an uploaded file was read, and then its events."""
    parts = {"": read} | ({"Events: ": read.events} if read.events else {})
    rows = [TableRow(prefix + row.name, row.cells) for prefix, each in parts.items() for row in _reading_rows(each)]
    skipped = [len(each.skipped) for each in parts.values()]
    note = truncation_note(sum(min(count, MAX_SUMMARY_ROWS) for count in skipped), sum(skipped), "skipped rows")
    return ReportTable("How the file was read", ["What", "As"], rows, note, is_prose=True)


def _reading_rows(read: TableReading) -> list[TableRow]:
    sheet = f" of the sheet “{read.sheet}”" if read.sheet else ""
    skipped = read.skipped[:MAX_SUMMARY_ROWS]
    count = TableRow("Rows", [f"{read.rows:,}, below the headings in row {read.header_row}{sheet}"])
    part, unread = "column", "Columns not read"
    if read.header_row is None:
        count, part, unread = TableRow("FHIR resources", [f"{read.rows:,}"]), "element", "Types not read"
    return [
        count,
        *(TableRow(words.label(name), [f"the {part} “{heading}”"]) for name, heading in read.columns.items()),
        *([TableRow(unread, ["; ".join(read.unread)])] if read.unread else []),
        *([TableRow("Conventions", ["; ".join(read.conventions)])] if read.conventions else []),
        *(TableRow(f"Row {each.row:,}", [f"skipped, as {each.cause}"]) for each in skipped),
    ]


def description(schema: type[BaseModel], name: str) -> str:
    """The field's docstring as plain text on one line; empty if it has none."""
    field = schema.model_fields.get(name)
    return " ".join(((field and field.description) or "").replace("`", "").split())


def family(name: str) -> str:
    """A distribution's `type` as it is written in a sentence."""
    return _PROPER_NAMES.get(name, name.replace("_", " "))


def _given(model: BaseModel, with_defaults: bool) -> dict[str, Any]:
    fields = type(model).model_fields
    return {
        name: value
        for name, value in model
        if value is not None and value not in ([], ()) and (with_defaults or value != fields[name].default)
    }


def _field_rows(model: BaseModel, depth: int, without: Collection[str] = ()) -> Iterator[TableRow]:
    """A distribution's or a search's unused options would only be noise; a default cost or test is an assumption."""
    is_terse = hasattr(model, "type") or hasattr(model, "min_gap")
    for name, value in _given(model, not is_terse).items():
        if name not in without:
            yield from _value_rows(words.label(name), value, description(type(model), name), depth)


def _value_rows(name: str, value: Any, about: str, depth: int) -> Iterator[TableRow]:
    if isinstance(value, BaseModel):
        kind = getattr(value, "type", None)
        if inner := list(_field_rows(value, depth + 1, ["type"])):
            yield TableRow(name, [family(kind) if kind else ""], about, depth)
            yield from inner
    elif isinstance(value, dict):
        yield TableRow(name, [""], about, depth)
        for key, each in value.items():
            yield from _value_rows(str(key), each, "", depth + 1)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel | list | dict):
        shown = f"the first {_MAX_ITEMS} of {len(value):,}" if len(value) > _MAX_ITEMS else ""
        yield TableRow(name, [shown], about, depth)
        for index, item in enumerate(value[:_MAX_ITEMS]):
            if isinstance(item, list):
                yield TableRow(f"Row {index}", [text(item)], "", depth + 1)
            elif isinstance(item, BaseModel) and not any(isinstance(each, BaseModel | list) for _, each in item):
                parts = (f"{key.replace('_', ' ')} {text(each)}" for key, each in _given(item, False).items())
                yield TableRow(f"No. {index + 1}", ["; ".join(parts)], "", depth + 1)
            else:
                for each in _value_rows(f"No. {index + 1}", item, "", depth + 1):
                    yield replace(each, description="") if index else each
    elif value is not None:
        yield TableRow(name, [text(value)], about, depth)


def text(value: object) -> str:
    """A single value, or a list of them, with up to 12 digits."""
    if isinstance(value, list | tuple):
        return words.abridged(value, text, _MAX_VALUES, "; ")
    if value is None or isinstance(value, bool):
        return {None: "–", True: "yes", False: "no"}[value]
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return words.exact(value)
    return words.day(value) if isinstance(value, date) else str(value)
