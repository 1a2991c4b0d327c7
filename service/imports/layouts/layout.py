"""One way in which a route's data is laid out as a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from service.imports.headings import Header
from service.imports.options import FileOptions
from service.imports.sources import OpenedFile
from service.imports.table import Column, ImportedTable, RowError

OptionsT = TypeVar("OptionsT", bound=FileOptions)

Entry: TypeAlias = dict[str, Any]
"""One item of a request's list, in plain JSON values."""
PartialBody: TypeAlias = Mapping[str, Any]
"""The rest of the body as it was sent, not yet validated."""


class EventReport(NamedTuple):
    """How the second file, of events, was read."""

    table: ImportedTable
    """Its headings, warnings and conventions. The rows are not kept."""
    rows: int
    errors: list[tuple[RowError, str | None]]
    """Each with the id of its subject, if that is known."""


@dataclass(frozen=True)
class RequestData:
    """What a table gives its request."""

    entries: list[tuple[int, Entry]]
    """Each with the row that it came from."""
    fields: dict[str, Any] = field(default_factory=dict)
    events: EventReport | None = None


def row_by_row(table: ImportedTable, **fields: object) -> RequestData:
    """One entry for each good row, with its values unchanged."""
    return RequestData([(row.number, dict(row.values)) for row in table.rows], fields)


@dataclass(frozen=True)
class Layout(Generic[OptionsT]):
    columns: tuple[Column, ...]
    interpret: Callable[[ImportedTable, OptionsT, PartialBody], RequestData]
    """Adds its bad rows, warnings and conventions to the table. May raise `Refusal`."""
    accepts: Callable[[Header], bool] = lambda header: True
    """A further test, where the headings alone do not identify the layout."""
    keywords: re.Pattern[str] | None = None
    """Keywords to search the unread columns for. Matches go to the table's `keyword_matches`."""
    more_columns: Callable[[OpenedFile, OptionsT, PartialBody], Sequence[Column]] = lambda file, options, plan: ()
    """Those that depend on the request or on the file's own headings."""


@dataclass(frozen=True)
class Upload(Generic[OptionsT]):
    field: str
    options: type[OptionsT]
    layouts: Callable[[PartialBody], Sequence[Layout[OptionsT]]]
    """The first that the file's headings and cells fit is used."""
    keeps_good_rows: bool = False
    """Otherwise one bad row refuses the request: an estimate from the rest would be biased, yet look plausible."""
    event_layout: Callable[[PartialBody, bytes], Layout[OptionsT]] | None = None
    """The file's layout when these bytes come with it as `events`. None if the route takes no such file."""

    @property
    def option_names(self) -> list[str]:
        """As a caller writes them."""
        return [each.alias or name for name, each in self.options.model_fields.items()]
