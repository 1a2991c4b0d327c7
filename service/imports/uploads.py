"""From a table and the rest of a body to the request that the same data would make as JSON."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from engine.core import Refusal
from schemas.errors import MAX_ERRORS, FieldError
from schemas.fields import Schema
from schemas.files import MAX_SHORT_TEXT_LENGTH
from schemas.jobs import Failure, Problem
from schemas.planning.rosters.requests import RosterRequest
from service.imports.fhir import is_fhir, read_fhir
from service.imports.headings import Header, HeaderSearch, NoHeader
from service.imports.layouts import UPLOADS
from service.imports.layouts.event_options import split_options
from service.imports.layouts.layout import Layout, PartialBody, RequestData, Upload
from service.imports.options import FileOptions
from service.imports.reader import find_header, read_table
from service.imports.sources import OpenedFile, open_file
from service.imports.table import MAX_ROWS, ImportedTable, RowError, TooLarge, quote
from workers.operations.reading import validate
from workers.operations.routes import ROUTES


def read_upload(route: str, plan: object, data: bytes, events: bytes | None = None) -> Schema:
    """The validated request. `plan` is the body without its list, and may hold file options. Raises `Failure`."""
    upload = UPLOADS[route]
    if not isinstance(plan, dict):
        raise Failure(Problem.at("", "the plan must be an object, in { }"))
    if upload.field in plan:
        raise Failure(Problem.at(f"/{upload.field}", "the file gives these: remove this, or send no file"))
    if is_fhir(data):
        if events is not None:
            raise Failure(Problem.at("/events", '"file" is FHIR, which holds its own inspections: leave this out'))
        with _refusals_as_failures():
            return read_fhir(route, plan, data)
    names = upload.option_names
    options = validate(upload.options, {name: value for name, value in plan.items() if name in names})
    body = {name: value for name, value in plan.items() if name not in names}
    table, content = _read(upload, data, events, options, body)
    body[upload.field] = [entry for _, entry in content.entries]
    body |= _file_fields(table, content, upload.keeps_good_rows)
    table.all_rows = []  # validation needs the memory
    try:
        request: Schema = validate(ROUTES[route].request_type, body)
    except Failure as failure:
        errors = [_in_file(each, upload.field, table, content) for each in failure.problem.errors]
        raise Failure(Problem.at_fields(errors)) from None
    if events is not None and isinstance(request, RosterRequest):
        _share_dates(request)
    return request


def _share_dates(roster: RosterRequest) -> None:
    """Validation makes a text for each of up to a million dates, and storing the request needs that memory."""
    for entry in roster.entries:
        for name in entry.keys() & {"inspections", "before_origin"}:
            entry[name][:] = map(sys.intern, entry[name])


def _read(
    upload: Upload[Any], data: bytes, events: bytes | None, options: FileOptions, plan: PartialBody
) -> tuple[ImportedTable, RequestData]:
    with _refusals_as_failures():
        if events is None:
            layouts = upload.layouts(plan)
        elif upload.event_layout is None:
            raise Refusal("/events", "only rosters and fit/lifetime take a file of events: leave it out")
        else:
            layouts = [upload.event_layout(plan, events)]
        options = split_options(options, plan, has_events=events is not None)
        file = open_file(data, options)
        layout, search, header = _choose(layouts, file, options, plan)
        table = read_table(header, file, search, options, keywords=layout.keywords)
        return table, layout.interpret(table, options, plan)


@contextmanager
def _refusals_as_failures() -> Iterator[None]:
    try:
        yield
    except TooLarge as refusal:
        raise Failure.of(413, f"{refusal.detail[0].upper()}{refusal.detail[1:]}.") from None
    except Refusal as refusal:
        raise Failure(Problem.at(refusal.pointer, refusal.detail)) from None


def _choose(
    layouts: Sequence[Layout[Any]], file: OpenedFile, options: FileOptions, plan: PartialBody
) -> tuple[Layout[Any], HeaderSearch, Header]:
    """The first layout whose headings and cells fit; failing that, the first whose headings do."""
    misses, misfits = [], []
    for layout in layouts:
        try:
            search = HeaderSearch([*layout.columns, *layout.more_columns(file, options, plan)], options.columns)
            header = find_header(file, search)
        except NoHeader as miss:
            misses.append((miss.found, miss.found < 1 or layout.accepts is Layout.accepts, miss))
            continue
        if layout.accepts(header):
            if header.fits(layout.columns):
                return layout, search, header
            misfits.append((layout, search, header))
    if misfits:
        return misfits[0]
    # Report the closest layout. In a tie, one without a further test is more likely to have been meant.
    raise max(misses, key=lambda miss: miss[:2])[2]


def _file_fields(table: ImportedTable, content: RequestData, keeps_good_rows: bool) -> dict[str, Any]:
    """The request's fields that say how the file was read. Raises `Failure` for bad rows, unless they are allowed."""
    errors = sorted(table.errors, key=lambda error: error.row)
    events = content.events
    if not keeps_good_rows:
        faults = [_at_row(error, table) for error in errors[:MAX_ERRORS]]
        faults += [_at_row(error, events.table, "/events") for error, _ in events.errors[:MAX_ERRORS]] if events else []
        if faults:
            raise Failure(Problem.at_fields(faults[:MAX_ERRORS]))
    warnings, read = table.all_warnings, _reading(table, len(table.all_rows))
    if events:
        warnings += [f"In the events file: {each}" for each in events.table.all_warnings]
        read["events"] = _reading(events.table, events.rows)
    warnings = [warning[:MAX_SHORT_TEXT_LENGTH] for warning in warnings]
    if not keeps_good_rows:
        return {"file_warnings": warnings, "read": read, **content.fields}
    source = {"rows": [row for row, _ in content.entries], "headings": table.headings, "warnings": warnings}
    if events:
        headings = events.table.headings
        source["event_errors"] = [
            [row, headings.get(column or ""), cause, name] for (row, column, cause), name in events.errors
        ]
    return {"source": {**source, "errors": list(map(list, errors)), "read": read, **content.fields}}


def _reading(table: ImportedTable, rows: int) -> dict[str, Any]:
    return {
        "sheet": table.sheet and table.sheet[:MAX_SHORT_TEXT_LENGTH],
        "header_row": table.header_row,
        "rows": rows,
        "columns": table.headings,
        "unread": list(table.unread.values()),
        "skipped": [{"row": row, "cause": cause} for row, cause in sorted(table.skipped)[:MAX_ROWS]],
        "conventions": table.conventions,
    }


def _at_row(error: RowError, table: ImportedTable, pointer: str = "/file") -> FieldError:
    column = f", column {quote(table.headings[error.column])}" if error.column in table.headings else ""
    return FieldError(pointer=pointer, detail=f"row {error.row}{column}: {error.cause}")


def _in_file(error: FieldError, list_name: str, table: ImportedTable, content: RequestData) -> FieldError:
    """The error with a pointer into the list replaced by the file's row, since the caller sent no list."""
    field, index, column = [*error.pointer.split("/")[1:], "", "", ""][:3]
    if field != list_name:
        return error
    if index.isdigit() and int(index) < len(content.entries):
        return _at_row(RowError(content.entries[int(index)][0], column, error.detail), table)
    return FieldError(pointer="/file", detail=error.detail)
