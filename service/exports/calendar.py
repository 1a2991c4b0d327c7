"""iCalendar: an all-day event for each visit. No event recurs, so none outlives the plan."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from schemas.planning.previous import CancelledVisit, KeptVisit
from schemas.planning.results import Visit
from service.exports.identifiers import subjects_of
from service.exports.subjects import (
    CARRIED_NOTE,
    cancelled_label,
    carried_of,
    is_urgent,
    joined,
    label_of,
    omission_note,
    visit_title,
    window_note,
)
from service.results.completed import CompletedJob
from service.results.warnings import job_notes, plan_notes

_END = b"END:VCALENDAR\r\n"
_FIRST_REVISION = date(2000, 1, 1)


class _Entry(NamedTuple):
    visit: Visit | KeptVisit | CancelledVisit
    id: str
    sequence: int
    """A calendar replaces an event only by one of a later sequence."""
    label: str
    notes: list[str]
    is_urgent: bool = False


def events(job: CompletedJob) -> Iterator[bytes]:
    """The calendar, an event at a time."""
    from icalendar import Calendar, Event  # slow to load

    calendar, now = Calendar(), datetime.now(UTC).replace(microsecond=0)
    calendar.add("version", "2.0")
    calendar.add("prodid", "-//nextcheck//plans//EN")
    # Few calendars show their own description, so the first event has these too.
    shared = job_notes(job, only_unvisited=True)
    if remark := joined([omission_note(job) or ""], shared).strip():
        calendar.add("description", remark)
    yield calendar.to_ical().removesuffix(_END)
    for entry in _entries(job):
        event, visit = Event(), entry.visit
        event.add("uid", f"{entry.id}@nextcheck")
        event.add("dtstamp", now)
        event.add("sequence", entry.sequence)
        event.add("dtstart", visit.date)
        event.add("dtend", visit.date + timedelta(days=1))
        event.add("summary", "URGENT " * entry.is_urgent + f"{visit_title(visit)}: {entry.label}")
        event.add("description", joined(entry.notes, shared))
        shared = []
        event.add("transp", "TRANSPARENT")
        if entry.is_urgent:
            event.add("priority", 1)  # the highest
        if isinstance(visit, CancelledVisit):
            event.add("status", "CANCELLED")
        yield event.to_ical()
    yield _END


def _entries(job: CompletedJob) -> Iterator[_Entry]:
    has_programme = job.result.programme is not None
    for subject in subjects_of(job):
        days = max((subject.plan.as_of - _FIRST_REVISION).days, 0)
        notes = plan_notes(subject.plan)  # for its first event
        for number, visit in enumerate(subject.plan.visits, 1):
            sequence = visit.revision if has_programme else days
            notes, urgent = [window_note(visit), *notes], number == 1 and is_urgent(subject.plan)
            yield _Entry(visit, subject.visit_id(number), sequence, subject.label, notes, urgent)
            notes = []
    if not has_programme:  # its events go by their place in the plan, not by the ids that these visits have
        return
    for plan in carried_of(job):
        for kept in plan.visits:
            yield _Entry(kept, kept.id, kept.revision, label_of(job, plan), [CARRIED_NOTE])
    for gone in job.result.cancelled:
        yield _Entry(gone, gone.id, gone.revision, cancelled_label(gone), ["Cancelled."])
