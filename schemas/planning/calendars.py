"""Dates, and which of them are open."""

import re
import warnings
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from engine.core import Ints
from engine.planning.days import MAX_DAYS
from schemas.fields import Schema, fault

MAX_CLOSURES = 2_000

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

# A national list needs a subdivision if it lacks this share of regional holidays: GB, ES, CA, AU, CH; not DE, FR, US.
_SAMPLE_YEAR, _REGIONAL_SHARE = 2027, 0.3
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def _as_date(value: object) -> date:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    if not isinstance(value, str) or not _ISO_DATE.fullmatch(value):
        raise fault('write a date as year-month-day, in quotes and with no time: "2027-03-01"')
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise fault(f'there is no such day as "{value}": write it as year-month-day') from None


Day = Annotated[date, BeforeValidator(_as_date)]


class Closure(Schema):
    """Days on which no visit can be made."""

    first: Day
    """The first closed day."""
    last: Day | None = None
    """The last closed day. Left out, only the first is closed."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.last is not None and self.last < self.first:
            raise fault(f'this is before "first" ({self.first}): swap them', "last")
        return self


class Calendar(Schema):
    """The days on which visits can be made."""

    weekdays: Annotated[tuple[Weekday, ...], Field(min_length=1, max_length=50)] = WEEKDAYS
    """The days of the week that are open."""
    country: Annotated[str, StringConstraints(strict=True, max_length=60, to_upper=True)] | None = None
    """Closes this country's public holidays: an ISO 3166 code, such as DE."""
    subdivision: Annotated[str, StringConstraints(strict=True, max_length=60)] | None = None
    """Also closes those of this state or province, such as BY."""
    closed: Annotated[tuple[Closure, ...], Field(max_length=MAX_CLOSURES)] = ()
    """Other closures."""
    open: Annotated[tuple[Day, ...], Field(max_length=MAX_CLOSURES)] = ()
    """Dates that are open whatever their weekday, and on a public holiday too. `closed` comes first."""

    @field_validator("weekdays", "closed", "open", mode="before")
    @classmethod
    def _is_a_list(cls, value: object) -> object:
        if not isinstance(value, list | tuple):
            raise fault("this does not fit here: write a list, in [ ]")
        return value

    @field_validator("weekdays")
    @classmethod
    def _in_order(cls, days: tuple[Weekday, ...]) -> tuple[Weekday, ...]:
        return tuple(day for day in WEEKDAYS if day in days)

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.country is None:
            if self.subdivision is not None:
                raise fault("a subdivision belongs to a country: add its code, such as DE", "country")
            return self
        known = _subdivisions(self.country)
        if known is None:
            raise fault("no holidays are known for this: write an ISO 3166 country code, such as DE or GB", "country")
        if self.subdivision is not None and self.subdivision not in known:
            remedy = f"write one of {', '.join(known)}" if known else "it has none, so leave this out"
            raise fault(f"this is not a subdivision of {self.country}: {remedy}", "subdivision")
        return self

    @property
    def warnings(self) -> list[str]:
        """A warning if the country's holidays depend much on a subdivision and none is given."""
        if self.country is None or self.subdivision is not None or not _needs_subdivision(self.country):
            return []
        known = ", ".join(_subdivisions(self.country) or ())
        return [
            f"Many public holidays in {self.country} depend on the region, and only those of the whole country are "
            f'closed, so a visit may fall on one: set "calendar.subdivision" to one of {known}.'
        ]


@lru_cache(maxsize=512)
def _subdivisions(country: str) -> tuple[str, ...] | None:
    import holidays  # slow to load, and most requests need none

    if not re.fullmatch("[A-Z]{2,3}", country):
        return None
    try:
        return tuple(holidays.country_holidays(country).subdivisions)
    except NotImplementedError:
        return None


@lru_cache(maxsize=512)
def _needs_subdivision(country: str) -> bool:
    """Whether the country's own list lacks many of the holidays that are observed in a typical part of it."""
    import holidays

    def observed(subdivision: str | None) -> set[date]:
        return set(holidays.country_holidays(country, subdiv=subdivision, years=_SAMPLE_YEAR))

    national = observed(None)
    lacking = [len(observed(each) - national) for each in _subdivisions(country) or ()]
    return bool(lacking) and sum(lacking) / len(lacking) >= _REGIONAL_SHARE * len(national)


@dataclass(frozen=True, eq=False)
class OpenDates:
    """Open days as ordinals, up to `end`, the last day that a plan can date."""

    days: Ints
    end: int
    holiday_years: range | None  # those whose public holidays are all known

    def __contains__(self, day: date) -> bool:
        place = self.days.searchsorted(day.toordinal())
        return bool(place < self.days.size and self.days[place] == day.toordinal())


def has_open_day(calendar: Calendar, first: date, last: date) -> bool:
    """Whether any day from `first` to `last`, both included, is open."""
    days = open_dates(calendar, first.replace(month=1, day=1)).days  # subjects share a year's in the cache
    return bool(np.searchsorted(days, first.toordinal()) < np.searchsorted(days, last.toordinal(), side="right"))


@lru_cache(maxsize=16)
def open_dates(calendar: Calendar, as_of: date) -> OpenDates:
    """The calendar's open days from `as_of` on."""
    first = as_of.toordinal()
    days = np.arange(first, min(first + MAX_DAYS, date.max.toordinal() - 1) + 1)  # an event ends the day after
    is_open = np.isin(WEEKDAYS, calendar.weekdays)[(days - 1) % 7]
    years = None
    if calendar.country is not None:
        closed, years = _holidays(calendar.country, calendar.subdivision, as_of.year)
        is_open &= ~np.isin(days, closed)
    is_open[[place for day in calendar.open if 0 <= (place := day.toordinal() - first) < days.size]] = True
    for closure in calendar.closed:
        since, until = closure.first.toordinal() - first, (closure.last or closure.first).toordinal() - first
        is_open[max(since, 0) : max(until + 1, 0)] = False
    return OpenDates(days[is_open], first + days.size - 1, years)


@lru_cache(maxsize=32)
def _holidays(country: str, subdivision: str | None, first_year: int) -> tuple[Ints, range]:
    import holidays

    table = holidays.country_holidays(country, subdiv=subdivision)
    years = range(max(first_year, table.start_year), table.end_year + 1)
    complete = []
    for year in years:
        with warnings.catch_warnings(record=True) as caught:  # of lunar dates that are not yet fixed
            warnings.simplefilter("always")
            table.get(date(year, 1, 1))
        if not any(issubclass(each.category, UserWarning) for each in caught):
            complete.append(year)
    known = range(complete[0], complete[-1] + 1) if complete else range(0)
    return np.array([day.toordinal() for day in table], dtype=np.intp), known
