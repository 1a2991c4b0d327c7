"""From a table and the rest of a body to the request that the same data would make as JSON."""

from typing import Any

from engine.refusal import Refusal
from schemas.errors import MOST_ERRORS, FieldError
from schemas.fields import Schema
from schemas.jobs import Failure, Problem
from service.files.headings import NoHeader
from service.files.layouts import UPLOADS, Layout, Upload
from service.files.options import FileOptions
from service.files.reader import read_table
from service.files.table import RowError, Table, TooLarge, quote
from workers.reading import validate
from workers.routes import ROUTES


def read_upload(route: str, plan: object, data: bytes) -> Schema:
    """`plan` is the body less its list, and may hold the `FileOptions`. Raises `Failure`."""
    upload = UPLOADS[route]
    if not isinstance(plan, dict):
        raise Failure(Problem.at("", "the plan must be an object, in { }"))
    if upload.field in plan:
        raise Failure(Problem.at(f"/{upload.field}", "the file gives these: remove this, or send no file"))
    options = validate(FileOptions, {name: value for name, value in plan.items() if name in FileOptions.model_fields})
    layout, table = _read(upload, data, options)
    given = upload.despite_errors(table) if upload.despite_errors else _every_row(upload, layout, table)
    body = {name: value for name, value in plan.items() if name not in FileOptions.model_fields} | given
    try:
        request: Schema = validate(ROUTES[route].request_type, body)
    except Failure as failure:
        raise Failure(Problem.at_fields([_in_file(each, upload, table) for each in failure.problem.errors])) from None
    return request


def _read(upload: Upload, data: bytes, options: FileOptions) -> tuple[Layout, Table]:
    misses = []
    for layout in upload.layouts:
        try:
            return layout, read_table(data, layout.columns, options)
        except NoHeader as miss:
            misses.append(miss)
        except TooLarge as refusal:
            raise Failure.of(413, f"{refusal.detail[0].upper()}{refusal.detail[1:]}.") from None
        except Refusal as refusal:
            raise Failure(Problem.at(refusal.pointer, refusal.detail)) from None
    nearest = max(misses, key=lambda miss: miss.found)
    raise Failure(Problem.at(nearest.pointer, nearest.detail))


def _every_row(upload: Upload, layout: Layout, table: Table) -> dict[str, Any]:
    """An estimate from the rows that happen to be readable would be biased, and look sound."""
    entries = [layout.entry(row) for row in table.rows]
    errors = sorted(
        [*table.errors, *(each for each in entries if isinstance(each, RowError))], key=lambda each: each.row
    )
    if errors:
        raise Failure(Problem.at_fields([_at_row(error, table) for error in errors[:MOST_ERRORS]]))
    return {upload.field: entries, "file_warnings": table.warnings}


def _at_row(error: RowError, table: Table) -> FieldError:
    column = f", column {quote(table.headings[error.column])}" if error.column in table.headings else ""
    return FieldError(pointer="/file", detail=f"row {error.row}{column}: {error.cause}")


def _in_file(error: FieldError, upload: Upload, table: Table) -> FieldError:
    """The caller sent no list, so a pointer into it would lead nowhere."""
    field, index, column = [*error.pointer.split("/")[1:], "", "", ""][:3]
    if field != upload.field:
        return error
    if index.isdigit() and int(index) < len(table.rows):
        return _at_row(RowError(table.rows[int(index)].number, column, error.detail), table)
    return FieldError(pointer="/file", detail=error.detail)
