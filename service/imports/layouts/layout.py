"""One way in which a route's data is laid out as a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from service.imports.headings import Header
from service.imports.options import FileOptions
from service.imports.table import Column, Table

OptionsT = TypeVar("OptionsT", bound=FileOptions)

Entry: TypeAlias = dict[str, Any]
"""One item of a request's list, in plain JSON values."""
Plan: TypeAlias = Mapping[str, Any]
"""The rest of the body as it was sent, not yet validated."""


@dataclass(frozen=True)
class Content:
    """What a table gives its request."""

    entries: list[tuple[int, Entry]]
    """Each with the row that it came from."""
    fields: dict[str, Any] = field(default_factory=dict)


def row_by_row(table: Table, options: FileOptions, plan: Plan) -> Content:
    return Content([(row.number, dict(row.values)) for row in table.rows])


@dataclass(frozen=True)
class Layout(Generic[OptionsT]):
    columns: tuple[Column, ...]
    interpret: Callable[[Table, OptionsT, Plan], Content] = row_by_row
    """Adds its bad rows, warnings and conventions to the table. May raise `Refusal`."""
    suits: Callable[[Header], bool] = lambda header: True
    """For what the headings alone do not settle."""
    notable: re.Pattern[str] | None = None
    """Words to be told of, as `Table.mentions`, if they are in a column that is not read."""


@dataclass(frozen=True)
class Upload(Generic[OptionsT]):
    field: str
    options: type[OptionsT]
    layouts: Callable[[Plan], Sequence[Layout[OptionsT]]]
    """The first that the file's headings and cells fit is used."""
    keeps_good_rows: bool = False
    """Otherwise one bad row refuses the request: an estimate from the rest would be biased, and look sound."""
