"""From a request in dates to a subject's open days and to the dates that it has been given."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from engine.core import Refusal
from engine.planning import OpenDays
from engine.planning.commitments import Commitments
from engine.planning.days import MAX_YEARS, UNLIMITED
from engine.planning.subject import beyond_calendar
from schemas.fields import Schema, is_empty
from schemas.planning.calendars import open_dates
from schemas.planning.findings import end_of
from schemas.planning.requests import PlanRequest, Programme


class PreviousDays(Schema):
    """What a subject's previous plan means for this one. Days count from `as_of`; see `Commitments`."""

    visits: list[int]
    later: list[int]
    has_changed: bool
    was_overdue: bool
    is_over: bool
    """Its last visit has been made."""
    min_gain: float
    tests: Annotated[tuple[tuple[str, ...], ...], Field(exclude_if=is_empty)] = ()


def commitments_of(request: PlanRequest, previous: PreviousDays | None) -> Commitments:
    """The subject's booked dates that are ahead of it, and its previous visits."""
    subject, today = request.subject, request.as_of
    last_seen, end = subject.last_seen or subject.origin, end_of(request)
    booked = tuple(sorted({(day - today).days for day in subject.booked if today <= day < end and day > last_seen}))
    if booked and today.toordinal() + booked[-1] > open_dates(request.calendar, today).end:
        raise Refusal("/subject/booked", f'a date is over {MAX_YEARS} years after "as_of", the limit: correct it')
    if previous is None:
        return Commitments(booked, request.notice)
    later = tuple(day for day in previous.later if day not in booked)
    standing = previous.has_changed, previous.was_overdue, previous.min_gain, previous.tests
    return Commitments(booked, request.notice, tuple(previous.visits), later, *standing)


def open_days_of(request: PlanRequest, commitments: Commitments) -> OpenDays:
    """The days on which this subject can be seen: the open ones after the notice, and those of its pinned visits."""
    subject, dates, today = request.subject, open_dates(request.calendar, request.as_of), request.as_of.toordinal()
    days = dates.days[dates.days.searchsorted(today + request.notice) :]
    if not days.size:
        raise beyond_calendar("the next open day is", "/calendar")
    frozen = [day for day in commitments.frozen if request.as_of + timedelta(day) in dates]
    if pinned := [today + day for day in (*commitments.booked, *frozen)]:
        cut = days.searchsorted(max(pinned), side="right")
        days = np.append(np.union1d(days[:cut], pinned), days[cut:])
    origin = subject.origin.toordinal()
    previous = last_seen.toordinal() - origin if (last_seen := subject.last_seen) else None
    calendar = OpenDays(days - origin, today - origin, dates.end - origin, request.unit_hours, previous)
    return calendar if subject.ended is None else replace(calendar, final_day=subject.ended.toordinal() - origin - 1)


def until_of(request: Programme) -> int:
    """The last day whose visits are listed, from `as_of`."""
    return UNLIMITED if request.until is None else min((request.until - request.as_of).days, UNLIMITED)
