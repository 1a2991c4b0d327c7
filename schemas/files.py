"""How an uploaded file was read, as every result that came from one reports it."""

from typing import Annotated

from pydantic import Field

from schemas.fields import Schema, is_empty

COVARIATE = "covariate "  # begins the name of a covariate's column, which may be called "usage" as another is
MAX_SHORT_TEXT_LENGTH = 2_000

ShortText = Annotated[str, Field(strict=True, max_length=MAX_SHORT_TEXT_LENGTH)]
RowNumber = Annotated[int, Field(strict=True, ge=1, le=10**7)]


class SkippedRow(Schema):
    row: RowNumber
    """Counted from the top of the file, as a spreadsheet does."""
    cause: ShortText


class TableReading(Schema):
    sheet: ShortText | None
    """Null for a CSV or FHIR file."""
    header_row: RowNumber | None
    """Null for a FHIR file, whose rows are its resources."""
    rows: Annotated[int, Field(strict=True, ge=0, le=10**7)]
    """How many were taken as data, bad ones included."""
    columns: Annotated[dict[ShortText, ShortText], Field(max_length=1_000)]
    """For each field, the heading that it was read from."""
    unread: Annotated[list[ShortText], Field(max_length=1_000)]
    """The other headings."""
    skipped: Annotated[list[SkippedRow], Field(max_length=100_000)]
    """Rows that are not data, such as totals and footnotes. Empty ones are not listed."""
    conventions: Annotated[list[ShortText], Field(max_length=100)]
    """What was taken to be meant, such as "day before month"."""


class FileReading(TableReading):
    events: Annotated[TableReading | None, Field(exclude_if=is_empty)] = None
    """The same for the file `events`, if one was sent."""
