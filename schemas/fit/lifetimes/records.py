"""A record of fit/lifetime, and a repaired unit's records as the spans between its failures."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from schemas.covariates import CovariateValues
from schemas.fields import SMALLEST, WHOLE, Label, NonNegative, Schema, fault, is_empty

MAX_COUNT = 10**9


class FitRecord(Schema):
    """What is known of one unit's life, or of several alike."""

    lower: NonNegative
    """The age at which it was last known to be sound; 0 if it had failed when first seen."""
    upper: NonNegative | None = None
    """The age by which it had failed: equal to `lower` if known exactly, null if it is still sound."""
    entry: NonNegative = 0.0
    """The age at which observation began, if units that failed before then were never recorded."""
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_COUNT), WHOLE] = 1
    """How many units this stands for. Under minimal repair, how many times its unit failed at this age."""
    unit: Annotated[Label | None, Field(exclude_if=is_empty)] = None
    """For minimal repair: whose failure, or whose end of observation, this is."""
    covariates: Annotated[CovariateValues | None, Field(exclude_if=is_empty)] = None
    """Its value for each of the request's `covariates`."""


def check_ages(records: Sequence[FitRecord]) -> None:
    """For validators: refuses the first record whose ages are out of order."""
    for index, record in enumerate(records):
        lower, upper = record.lower, record.upper
        if upper is not None and upper < lower:
            detail = f'{upper:.12g} is below "lower" ({lower:.12g}): swap them, or correct one'
            raise fault(detail, "records", index, "upper")
        if upper is not None and upper < SMALLEST:
            remedy = "give the age by which it had failed, or leave out a unit that never worked"
            raise fault(f"nothing fails at age 0: {remedy}", "records", index, "upper")
        if record.entry > lower:
            detail = f'{record.entry:.12g} is above "lower" ({lower:.12g}): a unit is sound on entry'
            raise fault(f'{detail}, so lower this, or raise "lower" to it', "records", index, "entry")


class Span(NamedTuple):
    """Part of a repaired unit's record, with the fields of `Records`. It takes its covariates from `record`."""

    lower: float
    upper: float
    entry: float
    units: int
    record: FitRecord


def by_unit(records: Sequence[FitRecord]) -> dict[str | None, list[int]]:
    """The indexes of each unit's records that count, in order of age, with a failure before an end at the same age."""
    units = defaultdict(list)
    for index, record in enumerate(records):
        if record.count:
            units[record.unit].append(index)
    for own in units.values():
        own.sort(key=lambda index: (records[index].lower, records[index].upper is None, records[index].entry))
    return units


def spans_between_failures(records: Sequence[FitRecord]) -> Iterator[Span]:
    """Each unit's time under observation, cut at each of its records. For use in a validator."""
    for unit, own in by_unit(records).items():
        if unit is None:
            detail = 'minimal repair needs to know whose record this is: add "unit", even if there is only one'
            raise fault(detail, "records", min(own), "unit")
        previous, entries = None, {0.0}
        for index in own:
            record = records[index]
            _check_repaired(record, index, is_alone=len(own) == 1)
            start = _start(record, index, previous, entries)
            if record.upper is None:
                yield Span(record.lower, math.inf, start, record.count, record)
            else:
                yield Span(record.lower, record.lower, start, 1, record)
                if record.count > 1:
                    yield Span(record.lower, record.lower, record.lower, record.count - 1, record)
            previous = record
            entries.add(record.entry)


def _check_repaired(record: FitRecord, index: int, is_alone: bool) -> None:
    if record.upper not in (None, record.lower):
        cure = 'give the same age as "lower" and "upper", or fit renewals, without "repair"'
        raise fault(f"under minimal repair a failure needs its age: {cure}", "records", index, "upper")
    if record.upper is None and record.count > 1 and not is_alone:
        detail = f'the record of "{record.unit}" ends once: write 1, and give each unit that failed its own name'
        raise fault(detail, "records", index, "count")


def _start(record: FitRecord, index: int, previous: FitRecord | None, entries: set[float]) -> float:
    """The age from which the unit was observed up to this record. `entries` are those of its earlier records."""
    if previous is None or record.entry >= previous.lower > 0:
        return record.entry
    if previous.upper is None and previous.lower > previous.entry:
        raise fault(
            f'the record of "{record.unit}" ended at age {previous.lower:.12g}: give ages since new, not times between '
            'failures, and one end for each unit. If observation began again, give that age as "entry"',
            "records",
            index,
            "lower",
        )
    if record.entry not in entries:
        detail = f'"{record.unit}" was already observed at age {previous.lower:.12g}, from another entry: give one'
        raise fault(f"{detail} in all its records", "records", index, "entry")
    return previous.lower
