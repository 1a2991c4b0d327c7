"""iCalendar: an all-day event for each visit."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

from service.exports.subjects import TITLES, joined, left_out, subjects_of, warnings_without_a_visit, window_of
from service.results.completed import CompletedJob
from service.results.warnings import notes_of

_END = b"END:VCALENDAR\r\n"
_FIRST_REVISION = date(2000, 1, 1)


def events(finished: CompletedJob) -> Iterator[bytes]:
    from icalendar import Calendar, Event  # slow to load

    calendar, now = Calendar(), datetime.now(UTC).replace(microsecond=0)
    calendar.add("version", "2.0")
    calendar.add("prodid", "-//nextcheck//plans//EN")
    # Few calendars show their own description, so the first event has these too.
    shared = warnings_without_a_visit(finished)
    if remark := joined([left_out(finished) or ""], shared).strip():
        calendar.add("description", remark)
    yield calendar.to_ical().removesuffix(_END)
    for subject in subjects_of(finished):
        # A calendar replaces an event only by one of a later revision.
        revision = max((date.fromisoformat(subject.plan["as_of"]) - _FIRST_REVISION).days, 0)
        for number, visit in enumerate(subject.plan["visits"], 1):
            event, day = Event(), date.fromisoformat(visit["date"])
            event.add("uid", f"{subject.uid(number)}@nextcheck")
            event.add("dtstamp", now)
            event.add("sequence", revision)
            event.add("dtstart", day)
            event.add("dtend", day + timedelta(days=1))
            event.add("summary", f"{TITLES[visit['kind']]}: {subject.label}")
            event.add("description", joined([window_of(visit)], notes_of(subject.plan) if number == 1 else [], shared))
            shared = []
            event.add("transp", "TRANSPARENT")
            yield event.to_ical()
    yield _END
