"""Which routes take a file: the columns that each reads, and the list in its request that they fill."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

from service.files.table import Column, Row, RowError, Table, quote

Entry = dict[str, Any]


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    entry: Callable[[Row], Entry | RowError] = lambda row: row.values
    """A row as an entry of the list, in plain JSON values."""


@dataclass(frozen=True)
class Upload:
    field: str
    layouts: tuple[Layout, ...]
    """The first whose headings the file has is used."""
    despite_errors: Callable[[Table], dict[str, Any]] | None = None
    """For a route that goes on past bad rows: all the fields of the request that the table gives, `field` included.

    Without it, one bad row refuses the request, and the table's warnings go to the request's `file_warnings`.
    """


_FAILED = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "failed", "failure", "event"), True) | dict.fromkeys(
    ("0", "0.0", "0,0", "false", "no", "n", "sound", "censored", "suspended", "suspension"), False
)


def _timed_event(row: Row) -> Entry | RowError:
    entry: Entry = dict(row.values)
    age, event = entry.pop("time"), entry.pop("event")
    if event.lower() not in _FAILED:
        return RowError(
            row.number, "event", f"{quote(event)} is not known: write 1 if it failed, 0 if it is still sound"
        )
    return {**entry, "lower": age, "upper": age if _FAILED[event.lower()] else None}


_ENTRY_AND_COUNT = (
    Column("entry", "number", aliases=("entry age", "entry time", "age at entry")),
    Column("count", "whole", aliases=("quantity", "qty", "frequency")),
)
_SPANS = Layout(
    (
        Column("lower", "number", required=True, aliases=("lower bound", "left", "last sound")),
        Column(
            "upper",
            "number",
            required=True,
            aliases=("upper bound", "right", "found failed"),
            blanks=("na", "n/a", "nan", "none", "inf", "infinity", "∞", "-"),
            may_be_empty=True,
        ),
        *_ENTRY_AND_COUNT,
    )
)
_EVENTS = Layout(
    (
        Column("time", "number", required=True, aliases=("age", "duration", "hours", "days", "cycles")),
        Column("event", "text", required=True, aliases=("failed", "status")),
        *_ENTRY_AND_COUNT,
    ),
    _timed_event,
)
_UNIT = Column("unit", "text", required=True, aliases=("id", "unit id", "asset", "subject", "ASSETNUM", "EQUNR"))
_TIMES = ("age", "hours", "days", "cycles", "period", "year")
_LEVELS = Layout(
    (
        _UNIT,
        Column("time", "number", required=True, aliases=_TIMES),
        Column("level", "number", required=True, aliases=("reading", "value", "measurement", "degradation", "wear")),
    )
)
_GRADES = Layout(
    (
        _UNIT,
        Column("time", "whole", required=True, aliases=_TIMES),
        Column("state", "whole", required=True, aliases=("grade", "condition")),
    )
)
_BANDS = Layout(
    (
        Column("age", "text", required=True, aliases=("age band", "age group", "ages", "age from", "x")),
        Column("age_to", "number"),
        Column("rate", "number", aliases=("mx", "nmx", "incidence", "rate per 100,000")),
        Column("probability", "number", aliases=("qx", "nqx")),
        Column("survivors", "number", aliases=("lx",)),
        Column("events", "number", aliases=("cases", "deaths")),
        Column("exposure", "number", aliases=("person years",)),
    )
)

_SUBJECTS = Layout(
    (
        Column(
            "id",
            "text",
            required=True,
            aliases=("subject", "patient id", "asset id", "ASSETNUM", "EQUNR", "asset", "equipment"),
        ),
        Column(
            "origin",
            "date",
            required=True,
            aliases=("birth date", "date of birth", "dob", "installed", "installation date", "INSTALLDATE", "INBDT"),
        ),
        Column(
            "last_inspection",
            "date",
            aliases=("last inspected", "last screening", "last visit", "LASTCOMPDATE", "LRMDT"),
        ),
        Column("hazard_ratio", "number"),
        Column("grade", "whole", aliases=("last grade", "condition grade")),
        Column("fhir_reference", "text"),
    )
)


def _subjects(table: Table) -> dict[str, Any]:
    subjects = []
    for row in table.rows:
        subject: Entry = {
            name: each.isoformat() if isinstance(each, date) else each for name, each in row.values.items()
        }
        seen = subject.pop("last_inspection", None)
        subjects.append({**subject, "inspections": [seen]} if seen else subject)
    rows, errors = [row.number for row in table.rows], [list(error) for error in table.errors]
    return {
        "subjects": subjects,
        "source": {"rows": rows, "headings": table.headings, "errors": errors, "warnings": table.warnings},
    }


UPLOADS = {
    "rosters": Upload("subjects", (_SUBJECTS,), _subjects),
    "fit/lifetime": Upload("records", (_SPANS, _EVENTS)),
    "fit/growth": Upload("readings", (_LEVELS,)),
    "fit/transitions": Upload("readings", (_GRADES,)),
    "fit/rates": Upload("bands", (_BANDS,)),
}
