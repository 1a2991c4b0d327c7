"""Options for reading an ambiguous file. They are sent among the fields of an upload's JSON part."""

import codecs
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, field_validator

from schemas.fields import WHOLE, Schema, fault

MAX_MAPPED = 50

DateOrder: TypeAlias = Literal["dmy", "mdy"]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]

# Python's codecs also hold escapes, compressors and the like, which no table is saved in.
_CHARACTER_SETS = "utf-8 utf-16 utf-32 ascii cp iso8859 mac- koi8 shift_jis euc_ gb big5"


class FileOptions(Schema):
    """Each is worked out from the file when left out."""

    columns: Annotated[dict[Name, Name | None], Field(max_length=MAX_MAPPED)] = Field(default_factory=dict)
    """The file's heading for each column that goes by another name there, as {"id": "Tag no."}; null if it has none."""
    encoding: Name | None = None
    """The character set of a CSV file, such as "cp1250"."""
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    """The CSV delimiter. A space stands for any run of spaces."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: DateOrder | dict[Name, DateOrder] | None = None
    """Whether 01/02/2027 has the day first ("dmy") or the month ("mdy"): for all columns, or by column."""
    latest_year: Annotated[int, Field(strict=True, ge=1900, le=2200), WHOLE] | None = None
    """Lets years have two digits: with 2030, "30" is 2030 and "31" is 1931."""
    sheet: Name | None = None
    """The workbook's sheet to read; by default the first visible one that has the headings."""

    @field_validator("encoding")
    @classmethod
    def _is_a_character_set(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            known = codecs.lookup(name).name
        except (LookupError, ValueError):
            known = ""
        if not known.startswith(tuple(_CHARACTER_SETS.split())):
            raise fault('this character set is not known: write one such as "utf-8", "utf-16" or "cp1250"')
        return known

    @field_validator("date_order", mode="before")
    @classmethod
    def _is_an_order(cls, order: object) -> object:
        orders = order.values() if isinstance(order, dict) else [order]
        if order is not None and any(each not in ("dmy", "mdy") for each in orders):
            raise fault('write "dmy" (day first) or "mdy" (month first), or one for each column, as {"origin": "dmy"}')
        return order
