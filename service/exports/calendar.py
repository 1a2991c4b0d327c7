"""iCalendar: an all-day event for each visit."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

from service.exports.subjects import VISIT_TITLES, joined, omission_note, subjects_of, window_note
from service.results.completed import CompletedJob
from service.results.warnings import job_notes, plan_notes

_END = b"END:VCALENDAR\r\n"
_FIRST_REVISION = date(2000, 1, 1)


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
    for subject in subjects_of(job):
        # A calendar replaces an event only by one of a later revision.
        revision = max((subject.plan.as_of - _FIRST_REVISION).days, 0)
        notes = plan_notes(subject.plan)  # for its first event
        for number, visit in enumerate(subject.plan.visits, 1):
            event, day = Event(), visit.date
            event.add("uid", f"{subject.uid(number)}@nextcheck")
            event.add("dtstamp", now)
            event.add("sequence", revision)
            event.add("dtstart", day)
            event.add("dtend", day + timedelta(days=1))
            event.add("summary", f"{VISIT_TITLES[visit.kind]}: {subject.label}")
            event.add("description", joined([window_note(visit)], notes, shared))
            notes, shared = [], []
            event.add("transp", "TRANSPARENT")
            yield event.to_ical()
    yield _END
