"""Reads single elements of a resource, whatever shape they really have."""

import calendar
import re
from datetime import date, datetime
from typing import Any, NamedTuple

from service.imports.table import quote

_DATE = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ]\d\d:\d\d[\d:.]*(?:Z|[+-]\d\d:?\d\d)?)?)?)?", re.ASCII)


class BadElement(Exception):
    """An element that cannot be read, with the cause and the cure."""

    def __init__(self, element: str | None, cause: str) -> None:
        super().__init__(element, cause)
        self.element, self.cause = element, cause


class Fault(NamedTuple):
    """What is kept of a `BadElement`, whose traceback would hold on to the resource."""

    element: str | None
    cause: str


class Days(NamedTuple):
    """The days that a FHIR date may stand for: one, a month or a year."""

    first: date
    last: date


class Version(NamedTuple):
    updated: float | None
    """In seconds since 1970."""
    number: int | None


def child(node: object, *names: str) -> Any:
    """The value at this path, or None if the path does not lead through objects."""
    for name in names:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def text_at(node: object, *names: str) -> str:
    """The text at this path; empty if there is none."""
    return value if isinstance(value := child(node, *names), str) else ""


def items_at(node: object, *names: str) -> list[Any]:
    """The list at this path; empty if there is none."""
    return value if isinstance(value := child(node, *names), list) else []


def shown(value: object) -> str:
    """The value for a message."""
    return quote(value) if isinstance(value, str) else "this value"


def read_days(value: object, element: str) -> Days:
    """The days of a date, dateTime or instant as written, in its own time zone. Raises `BadElement`."""
    if isinstance(value, str) and (match := _DATE.fullmatch(value.strip())):
        year, month, day = (int(part) if part else None for part in match.groups())
        try:
            first = date(year or 0, 1 if month is None else month, 1 if day is None else day)
        except ValueError:
            raise BadElement(element, f"there is no such day as {quote(value)}: correct it") from None
        if day is not None:
            return Days(first, first)
        return Days(first, date(first.year, month or 12, calendar.monthrange(first.year, month or 12)[1]))
    raise BadElement(element, f'{shown(value)} is not a FHIR date: write one such as "2027-03-01"')


def read_day(value: object, element: str, takes_first_day: bool) -> Days:
    """As `read_days`, but a year or a month is refused unless `takes_first_day`."""
    days = read_days(value, element)
    if days.first != days.last and not takes_first_day:
        cure = 'give the whole date, or add "partial_dates": "first_day" to the plan'
        raise BadElement(element, f"{quote(value)} names no day: {cure}")
    return days


def read_version(resource: object) -> Version:
    """What the resource's `meta` says of its version."""
    number, stamp = text_at(resource, "meta", "versionId"), text_at(resource, "meta", "lastUpdated")
    try:
        moment = datetime.fromisoformat(stamp) if stamp else None
        updated = moment.timestamp() if moment and moment.tzinfo else None
    except (ValueError, OverflowError):
        updated = None
    return Version(updated, int(number) if re.fullmatch(r"[0-9]{1,18}", number) else None)


def newest(versions: list[Version]) -> list[int]:
    """The indices of those that no other is known to replace."""
    kept = list(range(len(versions)))
    for field in range(len(Version._fields)):
        values = [value for index in kept if (value := versions[index][field]) is not None]
        if len(values) == len(kept):
            latest = max(values)
            kept = [index for index in kept if versions[index][field] == latest]
    return kept
