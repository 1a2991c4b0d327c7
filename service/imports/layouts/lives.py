"""Lifetimes from an asset list and its events. Each renewal ends one life and begins the next."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import partial

from engine.core import Refusal
from schemas.fit.common import MAX_RECORDS
from schemas.planning.requests import HOURS, MAX_USAGE
from service.imports.layouts.covariates import covariates_of, require_covariates
from service.imports.layouts.event_log import EventLog, read_event_log
from service.imports.layouts.event_meanings import FAILED, FOUND_FAILED, INSPECTION, PASSED, RENEWAL
from service.imports.layouts.layout import Entry, Layout, PartialBody, RequestData
from service.imports.layouts.lifetime_options import REQUIRED_CLASS, LifetimeOptions, fit_covariates, keep_class
from service.imports.layouts.programme_columns import CLASS, USAGE, scale_usage
from service.imports.layouts.repairs import is_repaired, repaired_lives
from service.imports.layouts.statuses import ENDED
from service.imports.layouts.subjects import ID, ORIGIN
from service.imports.table import DataRow, ImportedTable, quote_list

Bounds = tuple[int, int | None]
"""The age in days at which a unit was last known to be sound, and that by which it had failed, if it did."""
_Counts = Counter[tuple[float, float | None, tuple[tuple[str, float], ...]]]  # by bounds and covariates

_FINEST_STEP = 0.001  # between the logarithms of rounded ages


def event_layout(plan: PartialBody, events: bytes) -> Layout[LifetimeOptions]:
    """The layout of the asset list that goes with these events."""
    return Layout(
        (*fit_covariates(plan), ID, ORIGIN, ENDED, USAGE),
        partial(_records, events),
        more_columns=lambda _, options, plan: [REQUIRED_CLASS if options.class_name else replace(CLASS, advisory=True)],
    )


def _records(events: bytes, table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
    if options.time_unit is None:
        raise Refusal("/time_unit", 'the files have dates: say in which unit to count ages, as "time_unit": "day"')
    everyone = [row.values["id"] for row in table.all_rows if "id" in row.values]
    keep_class(table, options.class_name)
    scale_usage(table)
    require_covariates(table)
    units = _units(table)
    log = read_event_log(events, options, table, options.as_of, everyone, counts_failures=is_repaired(plan))
    if is_repaired(plan):
        records = _repeated_failures(table, options, units, log, 24 / HOURS[options.time_unit])
    else:
        records = _lives_from_new(table, options, units, log, 24 / HOURS[options.time_unit])
    if not (records or table.errors or log.report.errors):
        raise Refusal("/events", 'no event shows how long a unit lasted: check the ids, "codes" and "as_of"')
    if len(records) > MAX_RECORDS:
        detail = (
            f'these give {len(records):,} records, and a fit takes {MAX_RECORDS:,}: fit one "class", or fewer units'
        )
        raise Refusal("/events", detail)
    return RequestData([(table.header_row, each) for each in records], {"time_unit": options.time_unit}, log.report)


def _repeated_failures(
    table: ImportedTable, options: LifetimeOptions, units: list[DataRow], log: EventLog, day: float
) -> list[Entry]:
    """`day` is one day in the unit of time."""
    if any(bits & FOUND_FAILED for days in log.days.values() for bits in days.values()):
        cure = 'list them under "failed" to take the day on which they were found, or fit without "repair"'
        raise Refusal("/codes/found_failed", f"under minimal repair a failure needs its date: {cure}")
    if options.as_of is None and not (table.errors or log.report.errors):
        raise Refusal("/as_of", 'give the day up to which failures were recorded, as "as_of": "2027-03-01"')
    records, failed_when_new = [], []
    for _, unit in units:
        name, scale, covariates = unit["id"], unit.get("usage", 1.0) * day, covariates_of(unit)
        days, end = log.days.get(name, {}), _last_day(unit.get("ended"), options.as_of)
        failed_when_new += [name] * bool(days.get(unit["origin"], 0) & FAILED)
        for record in repaired_lives(name, unit["origin"], days, log.repeats[name], end):
            ages = {bound: record[bound] * scale for bound in ("lower", "upper") if bound in record}
            records.append(record | ages | covariates)
    table.conventions.append('a failure is repaired to as bad as old, and only "renewed" begins a new life')
    _report(table, options, False, failed_when_new)
    return records


def _lives_from_new(
    table: ImportedTable, options: LifetimeOptions, units: list[DataRow], log: EventLog, day: float
) -> list[Entry]:
    """`day` is one day in the unit of time."""
    is_inspected = any(bits & INSPECTION for days in log.days.values() for bits in days.values())
    if not is_inspected and options.as_of is None and not (table.errors or log.report.errors):
        detail = 'the events hold no inspections: give the day on which the units still ran, as "as_of": "2027-03-01"'
        raise Refusal("/as_of", detail)
    counts: _Counts = Counter()
    failed_when_new = []
    for _, unit in units:
        days, scale = log.days.get(unit["id"], {}), unit.get("usage", 1.0) * day
        covariates = tuple(covariates_of(unit).get("covariates", {}).items())
        end = None if is_inspected else _last_day(unit.get("ended"), options.as_of)
        for lower, upper in _lives(unit["origin"], days, end):
            if upper == 0:
                failed_when_new.append(unit["id"])
            elif lower or upper:
                counts[lower * scale, upper and upper * scale, covariates] += 1
    _report(table, options, is_inspected, failed_when_new)
    if not any(covariates for _, _, covariates in counts):  # rounding cannot pool lives whose covariates differ
        counts = _within_limit(table, counts)
    # In order of age, so that the order of the rows cannot change the fit's last digits.
    ordered = sorted(counts, key=lambda bounds: (bounds[0], bounds[1] or 0.0, bounds[2]))
    return [
        {"lower": lower, "upper": upper, "count": counts[lower, upper, values], "covariates": dict(values) or None}
        for lower, upper, values in ordered
    ]


def _units(table: ImportedTable) -> list[DataRow]:
    """One row for each id. A row that disagrees with an earlier one, or has an impossible value, is marked as bad."""
    first: dict[str, DataRow] = {}
    for row in table.rows:
        values = row.values
        if (earlier := first.setdefault(values["id"], row)).values != values:
            table.reject(row.number, "id", f"row {earlier.number} has this id too: keep one, with the first origin")
        elif not 1 / MAX_USAGE <= values.get("usage", 1) <= MAX_USAGE:
            table.reject(row.number, "usage", "write the share of the time that it runs, above 0, such as 0.5")
        elif isinstance(ended := values.get("ended"), date) and ended < values["origin"]:
            table.reject(row.number, "ended", f"{ended} is before the origin ({values['origin']}): correct one of them")
    table.conventions += ["rows that repeat are one unit"] * (len(first) < len(table.rows))
    return list(first.values())


def _last_day(ended: object, as_of: date | None) -> date | None:
    """The last day on which a unit ran. None if it is only known to have ended."""
    if ended is None:
        return as_of
    return min(ended, as_of or ended) if isinstance(ended, date) else None


def _lives(origin: date, days: Mapping[date, int], end: date | None) -> Iterator[Bounds]:
    """Each life from the origin on. The last one is sound until `end`, or without that until its last pass."""
    born = sound = origin
    for day in sorted(day for day in days if day >= origin):
        bits, age = days[day], (day - born).days
        if bits & FAILED:
            yield age, age
        elif bits & FOUND_FAILED:  # a pass on the same day is the test after the repair
            yield (sound - born).days, age
        elif bits & RENEWAL:
            yield age, None
        if bits & RENEWAL:
            born = sound = day
        elif bits & PASSED:
            sound = day
    yield (max(sound, end or sound) - born).days, None


def _report(table: ImportedTable, options: LifetimeOptions, is_inspected: bool, failed_when_new: list[str]) -> None:
    table.conventions += [
        f"ages are in {options.time_unit}s since the origin or the last renewal"
        + ", times the usage" * ("usage" in table.positions),
        "a life still running ends " + ("at its last pass" if is_inspected else f"on {options.as_of}"),
    ]
    if failed_when_new:
        table.warnings.append(
            f"{quote_list(failed_when_new)} failed on the day of the origin. That was taken to be the failure of the "
            "unit before, and left out."
        )


def _within_limit(table: ImportedTable, counts: _Counts) -> _Counts:
    """The lives, with their ages rounded as finely as leaves at most `MAX_RECORDS` different ones."""
    rounded, step = counts, _FINEST_STEP / 2
    while len(rounded) > MAX_RECORDS:
        rounded, step = Counter(), 2 * step
        for (lower, upper, covariates), count in counts.items():
            rounded[_rounded(lower, step), upper and _rounded(upper, step), covariates] += count
    if rounded is not counts:
        table.warnings.append(
            f"The events give {len(counts):,} different lives, and a fit takes {MAX_RECORDS:,}. So each age was "
            f"rounded, by up to {math.expm1(step / 2):.2%}."
        )
    return rounded


def _rounded(age: float, step: float) -> float:
    return age and math.exp(step * round(math.log(age) / step))
