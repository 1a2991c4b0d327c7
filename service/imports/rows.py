"""The rows below a header, as the raw cells of the columns that are read."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from service.imports.cells import is_empty, trimmed
from service.imports.dates import is_date
from service.imports.delimited import SPACES
from service.imports.headings import Header
from service.imports.summaries import UNITS_ROW, Label, RowJudge, label_of
from service.imports.table import Cell, Column, Mention, RowError, Skipped, TooLarge, Unreadable


@dataclass
class RawRows:
    numbers: list[int] = field(default_factory=list)
    cells: dict[str, list[Cell]] = field(default_factory=dict)
    """By column name, in the order of `numbers`."""
    unread_dates: list[set[Cell]] = field(default_factory=list)
    """The cells of each column of dates that is not read, which still show the order of day and month."""
    errors: list[RowError] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The text of the rows that are skipped."""
    units: dict[str, str] = field(default_factory=dict)
    mentions: list[Mention] = field(default_factory=list)


def gather(header: Header, columns: Sequence[Column], most_rows: int, notable: re.Pattern[str] | None) -> RawRows:
    """`columns` are those that the header has."""
    sample, width = header.sample, len(header.cells)
    places = [header.places[column.name] for column in columns]
    headings = [header.cells[place] for place in places]
    dated = {at: set[Cell]() for at in range(width) if at not in places and any(map(is_date, sample.under(at)))}
    raw = RawRows(cells={column.name: [] for column in columns}, unread_dates=list(dated.values()))
    unread = {place: heading for place, heading in enumerate(header.cells) if place not in places}
    labels: dict[int, Label] = {}
    faults: dict[int, str] = {}
    for number, whole_line in sample.source.below(header.row):
        line = [] if isinstance(whole_line, Unreadable) else whole_line[sample.has_row_names :]
        cells = [trimmed(line[place]) if place < len(line) else "" for place in places]
        if isinstance(whole_line, Unreadable):
            faults[len(raw.numbers)] = whole_line.cause
        elif cells == headings or (is_empty(cells) and is_empty(line)):  # long reports repeat their header
            continue
        elif cause := _misaligned(line, width, sample.source.delimiter):
            faults[len(raw.numbers)] = cause
            cells = [cell if place == 0 else "" for place, cell in zip(places, cells, strict=True)]
        else:
            for place, seen in dated.items():
                seen.update(map(trimmed, line[place : place + 1]))
            if notable and unread:
                raw.mentions += _mentions(notable, number, line, unread)
        if label := label_of(line):
            labels[len(raw.numbers)] = label
        raw.numbers.append(number)
        for column, cell in zip(raw.cells.values(), cells, strict=True):
            column.append(cell)
        if len(raw.numbers) > most_rows:
            raise TooLarge(f"the file has over {most_rows:,} rows: split it")
    causes = RowJudge(header, columns, raw.numbers, raw.cells).not_data(labels)
    raw.errors = [RowError(raw.numbers[index], None, cause) for index, cause in faults.items() if index not in causes]
    raw.skipped = [Skipped(raw.numbers[index], causes[index]) for index in sorted(causes)]
    raw.notes = [labels[index].text for index in causes if index in labels]
    if causes.get(0) == UNITS_ROW:
        raw.units = {name: str(cells[0]) for name, cells in raw.cells.items()}
    raw.numbers = [number for index, number in enumerate(raw.numbers) if index not in causes]
    raw.cells = {
        name: [cell for index, cell in enumerate(cells) if index not in causes] for name, cells in raw.cells.items()
    }
    return raw


def _mentions(notable: re.Pattern[str], row: int, line: list[Cell], unread: dict[int, str]) -> Iterator[Mention]:
    texts = {place: cell for place, cell in enumerate(line) if cell and place in unread and isinstance(cell, str)}
    places = {match[0].strip(): place for place, text in texts.items() if (match := notable.search(text))}
    return (Mention(row, unread[place], words) for words, place in places.items())


def _misaligned(line: list[Cell], width: int, delimiter: str | None) -> str | None:
    if delimiter in SPACES and len(line) != width:
        return f"this row has {len(line)} cells for {width} headings: write NA in an empty one, or save it as CSV"
    if delimiter and any(map(trimmed, filter(None, line[width:]))):
        return f"this row has more cells than there are headings: quote any cell with {delimiter!r} in it"
    return None
