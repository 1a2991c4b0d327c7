"""Lifetimes under minimal repair: a row for each of a unit's failures, and one for the end of its record."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from service.imports.layouts.event_meanings import FAILED, RENEWED
from service.imports.layouts.layout import Entry, PartialBody
from service.imports.table import DataRow, ImportedTable, quote


def is_repaired(plan: PartialBody) -> bool:
    """Whether the request asks for minimal repair. Its validation refuses any other `repair`."""
    return plan.get("repair") is not None


def last_days(table: ImportedTable, failed: set[int], as_of: date | None) -> Iterator[tuple[DataRow, int]]:
    """For each unit of a table of dates that has only rows in `failed`: one of them, and the days that it was observed.

    Marks a row as bad if it disagrees with its unit's first about when the record begins or ends.
    """
    by_unit: dict[str, list[DataRow]] = defaultdict(list)
    for row in table.rows:
        by_unit[row.values["unit"]].append(row)
    for unit, rows in by_unit.items():
        first = rows[0].values
        removed = [row for row in rows if row.number in failed and {"failed", "ended"} <= row.values.keys()]
        for row in rows:
            if row.values["origin"] != first["origin"]:
                cause = (
                    f"{quote(unit)} was new on {first['origin']}: give that in all its rows, or rename a renewed unit"
                )
                table.reject(row.number, "origin", cause)
        for row in removed:
            if not row.values["failed"] <= row.values["ended"] == removed[0].values["ended"]:
                cure = 'give one date, on or after its last failure, or add "columns": {"ended": null}'
                table.reject(row.number, "ended", f"this was read as the end of the record of {quote(unit)}: {cure}")
        end = removed[0].values["ended"] if removed else as_of
        if end is not None and all(row.number in failed for row in rows):
            yield max(rows, key=_day_of_failure), (end - first["origin"]).days


def _day_of_failure(row: DataRow) -> date:
    day: date = row.values.get("failed") or row.values["ended"]
    return day


def repaired_lives(
    name: str, origin: date, days: Mapping[date, int], repeats: Counter[date], end: date | None
) -> Iterator[Entry]:
    """The records of one id's events, with ages in days. A renewal begins another unit; a failure at age 0 is left out.

    `repeats` counts a day's failures beyond the first. Without `end`, the record ends at the last event.
    """
    born = last = origin
    for last in sorted(day for day in days if day >= origin):
        unit, age = f"{name[:150]} from {born}", (last - born).days
        if days[last] & FAILED and age:
            yield {"unit": unit, "lower": age, "upper": age, "count": 1 + repeats[last]}
        if days[last] & RENEWED and age:
            yield {"unit": unit, "lower": age}
            born = last
    if (age := ((end or last) - born).days) > 0:
        yield {"unit": f"{name[:150]} from {born}", "lower": age}
