"""What the fits share."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Protocol, TypeVar

from pydantic import Field, SerializerFunctionWrapHandler, WrapSerializer
from pydantic.json_schema import SkipJsonSchema

from schemas.fields import Schema, fault
from schemas.files import FileReading, ShortText

MAX_RECORDS = 100_000


Confidence = Annotated[float, Field(strict=True, ge=0.5, le=0.9999)]
Intervals = dict[str, tuple[float, float]]
Interval = tuple[float, float] | None

_MAX_QUOTED = 12


def quoted(names: Sequence[str], conjunction: str = "or") -> str:
    """The first names in quotation marks, as in `"a", "b" or "c"`."""
    return either([f'"{name}"' for name in names], conjunction)


def either(parts: Sequence[str], conjunction: str = "or") -> str:
    """The first parts, as in `a, b or c`, with a count of the rest."""
    *most, last = parts if len(parts) <= _MAX_QUOTED else [*parts[:_MAX_QUOTED], f"{len(parts) - _MAX_QUOTED} more"]
    return f"{', '.join(most)} {conjunction} {last}" if most else last


def _without_defaults(distribution: Schema, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
    """Has no return annotation, which would replace the field's type in the OpenAPI document."""
    fields = type(distribution).model_fields
    given = distribution.model_fields_set & {"lifetime_risk"}  # a fitted 1 is an answer
    return {
        name: each for name, each in serialize(distribution).items() if each != fields[name].default or name in given
    }


# Writes a distribution as a person would, without the options that it does not use.
WITHOUT_DEFAULTS = WrapSerializer(_without_defaults)


class FitRequest(Schema):
    """The base of a fit's request. Its hidden fields pass an uploaded file's warnings and summary to the result."""

    file_warnings: SkipJsonSchema[Annotated[list[ShortText], Field(max_length=100)]] = Field(default_factory=list)
    read: SkipJsonSchema[FileReading | None] = None


Read = Annotated[FileReading | None, Field(description="How the file was read; null for a request in JSON.")]


class _Reading(Protocol):
    @property
    def unit(self) -> str: ...
    @property
    def time(self) -> float: ...


ReadingT = TypeVar("ReadingT", bound=_Reading)


def in_sequence(readings: Sequence[ReadingT]) -> Iterator[tuple[int, ReadingT | None, ReadingT]]:
    """Each reading's index, its unit's previous reading, and itself. One that is sent twice counts once."""
    previous = None
    for *_, index in sorted((reading.unit, reading.time, index) for index, reading in enumerate(readings)):
        reading = readings[index]
        if previous is None or previous.unit != reading.unit:
            yield index, None, reading
        elif previous.time != reading.time:
            yield index, previous, reading
        elif previous != reading:
            detail = f"this unit has two different readings at time {reading.time:.12g}: keep one"
            raise fault(detail, "readings", index, "time")
        previous = reading
