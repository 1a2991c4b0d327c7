"""From a table and the rest of a body to the request that the same data would make as JSON."""

from collections.abc import Sequence
from typing import Any

from engine.core.refusal import Refusal
from schemas.errors import MAX_ERRORS, FieldError
from schemas.fields import Schema
from schemas.files import MAX_WORDS_LENGTH
from schemas.jobs import Failure, Problem
from service.imports.headings import Header, HeaderSearch, NoHeader
from service.imports.layouts import UPLOADS
from service.imports.layouts.layout import Content, Layout, Plan, Upload
from service.imports.options import FileOptions
from service.imports.reader import find_header, table_below
from service.imports.sources import File, open_file
from service.imports.table import RowError, Table, TooLarge, quote
from workers.operations.reading import validate
from workers.operations.routes import ROUTES


def read_upload(route: str, plan: object, data: bytes) -> Schema:
    """`plan` is the body less its list, and may hold the route's options for reading a file. Raises `Failure`."""
    upload = UPLOADS[route]
    if not isinstance(plan, dict):
        raise Failure(Problem.at("", "the plan must be an object, in { }"))
    if upload.field in plan:
        raise Failure(Problem.at(f"/{upload.field}", "the file gives these: remove this, or send no file"))
    names = upload.options.model_fields
    options = validate(upload.options, {name: value for name, value in plan.items() if name in names})
    body = {name: value for name, value in plan.items() if name not in names}
    table, content = _read(upload, data, options, body)
    body[upload.field] = [entry for _, entry in content.entries]
    body |= _with_bad_rows(table, content) if upload.keeps_good_rows else _without_bad_rows(table, content)
    try:
        request: Schema = validate(ROUTES[route].request_type, body)
    except Failure as failure:
        errors = [_in_file(each, upload.field, table, content) for each in failure.problem.errors]
        raise Failure(Problem.at_fields(errors)) from None
    return request


def _read(upload: Upload[Any], data: bytes, options: FileOptions, plan: Plan) -> tuple[Table, Content]:
    try:
        file = open_file(data, options)
        layout, search, header = _choose(upload.layouts(plan), file, options)
        table = table_below(header, file, search, options, notable=layout.notable)
        return table, layout.interpret(table, options, plan)
    except TooLarge as refusal:
        raise Failure.of(413, f"{refusal.detail[0].upper()}{refusal.detail[1:]}.") from None
    except Refusal as refusal:
        raise Failure(Problem.at(refusal.pointer, refusal.detail)) from None


def _choose(
    layouts: Sequence[Layout[Any]], file: File, options: FileOptions
) -> tuple[Layout[Any], HeaderSearch, Header]:
    """If the cells fit no layout, the first whose headings are there says which of them are bad."""
    misses, misfits = [], []
    for layout in layouts:
        try:
            search = HeaderSearch(layout.columns, options.columns)
            header = find_header(file, search)
        except NoHeader as miss:
            misses.append((miss.found, miss.found < 1 or layout.suits is Layout.suits, miss))
            continue
        if layout.suits(header):
            if header.fits(layout.columns):
                return layout, search, header
            misfits.append((layout, search, header))
    if misfits:
        return misfits[0]
    # Of those that are as near, a layout that asks nothing more of a file is the likelier to have been meant.
    raise max(misses, key=lambda miss: miss[:2])[2]


def _reading(table: Table) -> dict[str, Any]:
    return {
        "sheet": table.sheet and _short(table.sheet),
        "header_row": table.header_row,
        "rows": len(table.all_rows),
        "columns": table.headings,
        "unread": list(table.unread.values()),
        "skipped": [skipped._asdict() for skipped in sorted(table.skipped)],
        "conventions": table.conventions,
    }


def _short(text: str) -> str:
    return text[:MAX_WORDS_LENGTH]


def _with_bad_rows(table: Table, content: Content) -> dict[str, Any]:
    source = {
        "rows": [row for row, _ in content.entries],
        "headings": table.headings,
        "errors": [list(error) for error in sorted(table.errors, key=lambda error: error.row)],
        "warnings": list(map(_short, table.warnings)),
        "read": _reading(table),
    }
    return {"source": source | content.fields}


def _without_bad_rows(table: Table, content: Content) -> dict[str, Any]:
    if table.errors:
        errors = sorted(table.errors, key=lambda error: error.row)[:MAX_ERRORS]
        raise Failure(Problem.at_fields([_at_row(error, table) for error in errors]))
    return {"file_warnings": list(map(_short, table.warnings)), "read": _reading(table), **content.fields}


def _at_row(error: RowError, table: Table) -> FieldError:
    column = f", column {quote(table.headings[error.column])}" if error.column in table.headings else ""
    return FieldError(pointer="/file", detail=f"row {error.row}{column}: {error.cause}")


def _in_file(error: FieldError, list_name: str, table: Table, content: Content) -> FieldError:
    """The caller sent no list, so a pointer into it would lead nowhere."""
    field, index, column = [*error.pointer.split("/")[1:], "", "", ""][:3]
    if field != list_name:
        return error
    if index.isdigit() and int(index) < len(content.entries):
        return _at_row(RowError(content.entries[int(index)][0], column, error.detail), table)
    return FieldError(pointer="/file", detail=error.detail)
