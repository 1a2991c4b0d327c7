"""A CSV of the visits that were added, moved or cancelled, for whoever has to tell people."""

from collections.abc import Iterator
from typing import Any

from schemas.planning.previous import CancelledVisit
from schemas.planning.results import SubjectPlan
from service.exports.subjects import (
    cancelled_by_subject,
    cancelled_label,
    joined,
    label_of,
    omission_note,
    plans_of,
    roster_warnings,
    tests_of,
    with_test_column,
)
from service.exports.tables import csv_lines
from service.results.completed import CompletedJob
from service.results.warnings import plan_notes

CHANGE_COLUMNS = (
    "subject",
    "change",
    "new_date",
    "old_date",
    "kind",
    "visit_id",
    "revision",
    "earliest",
    "latest",
    "booked",
    "class",
    "notes",
)

_Row = dict[str, Any]


def changes_csv(job: CompletedJob) -> Iterator[bytes]:
    """The lines of a CSV file with `CHANGE_COLUMNS`."""
    columns = with_test_column(job, CHANGE_COLUMNS)
    return csv_lines(columns, _rows(job, columns))


def _rows(job: CompletedJob, columns: tuple[str, ...]) -> Iterator[list[Any]]:
    shared = [*filter(None, [omission_note(job)]), *roster_warnings(job)]
    for rows, notes in _by_subject(job):
        for row in rows:
            row["notes"], notes, shared = joined(notes, shared) or None, [], []
            yield [row.get(column) for column in columns]


def _by_subject(job: CompletedJob) -> Iterator[tuple[list[_Row], list[str]]]:
    """Each subject's changes, together so that one call covers them, and its notes. Those no longer sent come last."""
    cancelled = cancelled_by_subject(job)
    is_first_run = job.result.run is None or job.result.run.number == 1
    for plan in plans_of(job):
        rows = list(_added_or_moved(plan, label_of(job, plan), is_first_run))
        reference = plan.record.fhir_reference if plan.record else None
        if plan.subject or reference:
            rows += map(_cancelled, cancelled.pop((plan.subject, reference), []))
        yield [row | {"class": plan.class_name} for row in rows], plan_notes(plan)
    for visits in cancelled.values():
        yield list(map(_cancelled, visits)), []


def _added_or_moved(plan: SubjectPlan, label: str, is_first_run: bool) -> Iterator[_Row]:
    for visit in plan.visits:
        if is_first_run or visit.change:
            yield {
                "subject": label,
                "change": visit.change or "added",
                "new_date": visit.date,
                "old_date": visit.moved_from,
                "kind": visit.kind,
                "visit_id": visit.id,
                "revision": visit.revision,
                "earliest": visit.earliest,
                "latest": visit.latest,
                "booked": visit.booked,
                "test": tests_of(visit),
            }


def _cancelled(visit: CancelledVisit) -> _Row:
    return {
        "subject": cancelled_label(visit),
        "change": "cancelled",
        "old_date": visit.date,
        "kind": visit.kind,
        "visit_id": visit.id,
        "revision": visit.revision,
        "test": tests_of(visit),
    }
