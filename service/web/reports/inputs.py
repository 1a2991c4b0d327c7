"""A request in words, with each field's description taken from its schema."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from typing import Any

from pydantic import BaseModel

from schemas.files import FileReading, TableReading
from schemas.planning.previous import PreviousJob
from schemas.planning.requests import Programme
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


def programme_rows(request: Programme, without: Collection[str]) -> list[TableRow]:
    """As `rows`, with `previous` in one line, and the classes last: they may take all the lines."""
    unused = ["min_gain"] * (request.previous is None) + ["notice"] * (not request.notice)
    found = rows(request, [*without, *unused, "previous", "classes"])
    if isinstance(previous := request.previous, PreviousJob):
        found.append(TableRow("Previous", [f"job {previous.job}"]))
    elif previous:
        found.append(TableRow("Previous", [f"run {previous.run.number:,}, as of {words.day(previous.run.as_of)}"]))
    return found + rows(request, {*without, *(type(request).model_fields.keys() - {"classes"})})


def file_tables(read: FileReading) -> list[ReportTable]:
    """How an uploaded file was read, and the file of events if there was one."""
    events = [_file_table("How the file of events was read", read.events)] if read.events else []
    return [_file_table("How the file was read", read), *events]


def _file_table(title: str, read: TableReading) -> ReportTable:
    sheet = f" of the sheet “{read.sheet}”" if read.sheet else ""
    skipped = read.skipped[:MAX_SUMMARY_ROWS]
    count = TableRow("Rows", [f"{read.rows:,}, below the headings in row {read.header_row}{sheet}"])
    part, unread = "column", "Columns not read"
    if read.header_row is None:
        count, part, unread = TableRow("FHIR resources", [f"{read.rows:,}"]), "element", "Types not read"
    rows = [
        count,
        *(TableRow(_column_name(name), [f"the {part} “{heading}”"]) for name, heading in read.columns.items()),
        *([TableRow(unread, ["; ".join(read.unread)])] if read.unread else []),
        *([TableRow("Conventions", ["; ".join(read.conventions)])] if read.conventions else []),
        *(TableRow(f"Row {each.row:,}", [f"skipped, as {each.cause}"]) for each in skipped),
    ]
    note = truncation_note(len(skipped), len(read.skipped), "skipped rows")
    return ReportTable(title, ["What", "As"], rows, note, is_prose=True)


def _column_name(name: str) -> str:
    return name if name.startswith("/") else words.label(name)  # a pointer stays as it was typed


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
        if name in fields  # a model also holds its cached properties
        and value not in (None, [], (), {})
        and (with_defaults or value != fields[name].default)
    }


def _public_name(model: BaseModel, name: str) -> str:
    return type(model).model_fields[name].alias or name


def _field_rows(model: BaseModel, depth: int, without: Collection[str] = ()) -> Iterator[TableRow]:
    """A distribution's or a search's unused options would only be noise; a default cost or test is an assumption."""
    is_terse = hasattr(model, "type") or hasattr(model, "min_gap")
    for name, value in _given(model, not is_terse).items():
        if name not in without:
            label = words.label(_public_name(model, name))
            yield from _value_rows(label, value, description(type(model), name), depth)


def _value_rows(name: str, value: Any, about: str, depth: int) -> Iterator[TableRow]:
    if isinstance(value, BaseModel):
        kind = getattr(value, "type", None)
        if inner := list(_field_rows(value, depth + 1, ["type"])):
            yield TableRow(name, [family(kind) if kind else ""], about, depth)
            yield from inner
    elif isinstance(value, dict):
        yield TableRow(name, [""], about, depth)
        for key, each in value.items():
            yield from _value_rows(text(key), each, "", depth + 1)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel | list | dict):
        shown = f"the first {_MAX_ITEMS} of {len(value):,}" if len(value) > _MAX_ITEMS else ""
        yield TableRow(name, [shown], about, depth)
        for index, item in enumerate(value[:_MAX_ITEMS]):
            if isinstance(item, list):
                yield TableRow(f"Row {index}", [text(item)], "", depth + 1)
            elif isinstance(item, BaseModel) and not any(isinstance(each, BaseModel | list) for _, each in item):
                fields = ((_public_name(item, key), each) for key, each in _given(item, False).items())
                parts = (f"{key.replace('_', ' ')} {text(each)}" for key, each in fields)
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
