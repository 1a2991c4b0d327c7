"""Tables for a maintenance system to import: a row for each subject, or for each visit."""

import io
import re
from collections.abc import Iterator
from datetime import date
from typing import Any

from schemas.planning.previous import KeptVisit
from schemas.planning.results import Visit
from service.exports.subjects import (
    CARRIED_NOTE,
    carried_of,
    is_urgent,
    joined,
    plans_of,
    roster_of,
    roster_warnings,
    tests_of,
    with_test_column,
)
from service.exports.tables import csv_lines
from service.results.completed import CompletedJob
from service.results.warnings import job_notes, plan_notes

MAX_SHEET_VISITS = 100_000
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_IDENTITY_COLUMNS = ("visit_id", "revision", "booked")
SUBJECT_COLUMNS = (
    "id",
    "status",
    "next_due",
    "earliest",
    "latest",
    "kind",
    "fixed_first",
    "fixed_every_days",
    "fixed_last",
    "fixed_extra_cost",
    "objective",
    "value",
    "visits",
    "dates",
    "notes",
    "plan_status",
    "class",
    *_IDENTITY_COLUMNS,
)
VISIT_COLUMNS = ("id", "visit", "date", "earliest", "latest", "kind", "notes", "class", *_IDENTITY_COLUMNS)

_FIRST_EXCEL_DAY = date(1900, 3, 1)
_LOOKS_ESCAPED = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Rows = Iterator[list[Any]]


def _subject_rows(job: CompletedJob) -> Rows:
    """A row for each subject. Those that could not be planned come last, so that nobody drops out unnoticed.

    A row of its own would be imported as a subject, so the roster's warnings go in the notes of the first.
    """
    roster, shared = roster_of(job), roster_warnings(job)
    for plan in plans_of(job):
        visits, fixed = plan.visits, plan.fixed_interval
        first = visits[0] if visits else None
        yield [
            plan.subject,
            "planned" if plan.next_due else "act_now" if is_urgent(plan) else "nothing_due",
            plan.next_due,  # which may be after `until`, and then is no visit yet
            *((first.earliest, first.latest, first.kind) if first else [None] * 3),
            *((fixed.first, fixed.every_days, fixed.last, fixed.extra_cost) if fixed else [None] * 4),
            plan.objective,
            plan.metrics and getattr(plan.metrics, plan.objective),
            len(visits),
            " ".join([visit.date.isoformat() for visit in visits]) or None,
            joined(plan_notes(plan), shared) or None,
            plan.status,
            plan.class_name,
            *_identity(first),
            tests_of(first),
        ]
        shared = []
    for error in roster.errors if roster else ():
        where = f"Row {error.row}" + (f", column {error.column}" if error.column else "")
        notes, shared = joined([f"{where}: {error.cause}"], shared), []
        cells = {"id": error.subject, "status": "error", "notes": notes}
        yield [cells.get(column) for column in (*SUBJECT_COLUMNS, "test")]


def _visit_rows(job: CompletedJob) -> Rows:
    shared = job_notes(job, only_unvisited=True)
    for plan in plans_of(job):
        for number, visit in enumerate(plan.visits, 1):
            notes, shared = joined(plan_notes(plan) if number == 1 else [], shared) or None, []
            dates = visit.date, visit.earliest, visit.latest
            yield [plan.subject, number, *dates, visit.kind, notes, plan.class_name, *_identity(visit), tests_of(visit)]
    for carried in carried_of(job):
        for number, kept in enumerate(carried.visits, 1):
            notes, shared = joined([CARRIED_NOTE], shared), []
            yield [
                carried.subject,
                number,
                kept.date,
                None,
                None,
                kept.kind,
                notes,
                None,
                *_identity(kept),
                tests_of(kept),
            ]


def _identity(visit: Visit | KeptVisit | None) -> tuple[Any, ...]:
    """The cells under `_IDENTITY_COLUMNS`. A visit stored by the first release has no id."""
    return (visit.id, visit.revision, visit.booked) if visit and visit.id else (None, None, None)


def _table(job: CompletedJob, columns: tuple[str, ...], rows: Rows) -> tuple[tuple[str, ...], Rows]:
    """Each row ends with its test, which is left out if the job has no column for it."""
    columns = with_test_column(job, columns)
    return columns, (row[: len(columns)] for row in rows)


def subjects_csv(job: CompletedJob) -> Iterator[bytes]:
    """The lines of a CSV file with `SUBJECT_COLUMNS`."""
    return csv_lines(*_table(job, SUBJECT_COLUMNS, _subject_rows(job)))


def visits_csv(job: CompletedJob) -> Iterator[bytes]:
    """The lines of a CSV file with `VISIT_COLUMNS`."""
    return csv_lines(*_table(job, VISIT_COLUMNS, _visit_rows(job)))


def workbook(job: CompletedJob) -> Iterator[bytes]:
    """An XLSX file, in one piece, with a sheet of subjects and a sheet of visits."""
    from openpyxl import Workbook  # slow to load

    book, file = Workbook(write_only=True), io.BytesIO()
    _add_sheet(book, "plans", *_table(job, SUBJECT_COLUMNS, _subject_rows(job)))
    carried = sum(len(plan.visits) for plan in carried_of(job))
    if (roster := roster_of(job)) is None or roster.totals.visits + carried <= MAX_SHEET_VISITS:
        _add_sheet(book, "visits", *_table(job, VISIT_COLUMNS, _visit_rows(job)))
    else:
        note = f'There are over {MAX_SHEET_VISITS} visits: ask for the format "visits" to list them.'
        _add_sheet(book, "visits", (note,), iter(()))
    book.save(file)
    yield file.getvalue()


def _add_sheet(book: Any, title: str, columns: tuple[str, ...], rows: Rows) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    for number, name in enumerate(columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(name) + 2, 14)

    def kept_as_text(value: object) -> object:
        """Left to itself, the library would store "=1+1" as a formula and "#N/A" as an error."""
        if isinstance(value, date) and value < _FIRST_EXCEL_DAY:
            value = value.isoformat()
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _LOOKS_ESCAPED.sub("_x005F_", _NOT_IN_XML.sub(" ", value)))
        cell.data_type = "s"
        if not value[0].isalpha():  # and it stays text when someone edits it
            cell.number_format = "@"
        return cell

    sheet.append(columns)
    for row in rows:
        sheet.append([kept_as_text(value) for value in row])
