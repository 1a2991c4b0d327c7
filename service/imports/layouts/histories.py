"""A roster's subject with its events: the last renewal is its origin, and the inspections since are its record."""

from engine.core import MAX_INSPECTIONS
from schemas.planning.rosters.requests import IN_EVENTS, usable_id
from service.imports.dates import day_text
from service.imports.layouts.event_log import EventLog
from service.imports.layouts.event_meanings import INSPECTION, RENEWAL
from service.imports.layouts.layout import Entry


def with_history(subject: Entry, log: EventLog, is_graded: bool) -> Entry:
    """The subject with its origin, `inspections` and `before_origin`; or its stand-in, if it has a bad event row."""
    name = subject["id"]
    if name in log.with_bad_rows:  # that row may be its latest inspection or renewal
        return {"id": usable_id(name), "rejected_at": IN_EVENTS, "rejected_for": "a row of its events is bad"}
    if name not in log.days:
        return subject
    events = {day_text(day): bits for day, bits in log.days[name].items()}
    listed = subject.get("inspections", [])
    renewals = [day for day, bits in events.items() if bits & RENEWAL]
    inspections = {*listed, *(day for day, bits in events.items() if bits & INSPECTION)}
    origin = max([subject["origin"], *renewals])
    since = sorted(day for day in inspections if day >= origin)
    earlier = sorted(day for day in {*inspections, *renewals} if day < origin)[-MAX_INSPECTIONS:]
    subject = {**subject, "origin": origin, "inspections": since, "before_origin": earlier}
    if is_graded and origin in renewals and since in ([], [origin]):
        subject["grade"] = 0  # new, whatever was seen before the renewal
    elif listed and (not since or since[-1] > max(listed)):
        subject.pop("grade", None)  # it was seen at an earlier inspection
    return subject
