"""The rows below a header, as the raw cells of the columns that are read."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from service.imports.cells import is_empty, trimmed
from service.imports.dates import is_date
from service.imports.delimited import SPACES
from service.imports.headings import Header
from service.imports.summaries import UNITS_ROW, Label, RowClassifier, label_of
from service.imports.table import MAX_ROWS, Cell, Column, KeywordMatch, RowError, TooLarge, Unreadable


@dataclass
class RawRows:
    numbers: list[int] = field(default_factory=list)
    cells: dict[str, list[Cell]] = field(default_factory=dict)
    """By column name, in the order of `numbers`."""
    unread_dates: list[set[Cell]] = field(default_factory=list)
    """The cells of each column of dates that is not read, which still show the order of day and month."""
    errors: list[RowError] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The text of the rows that are skipped."""
    units: dict[str, str] = field(default_factory=dict)
    keyword_matches: list[KeywordMatch] = field(default_factory=list)


def collect_rows(header: Header, columns: Sequence[Column], keywords: re.Pattern[str] | None) -> RawRows:
    """The raw cells of `columns`, which the header must have, without the rows that are not data."""
    sample, width = header.sample, len(header.cells)
    positions = [header.positions[column.name] for column in columns]
    headings = [header.cells[position] for position in positions]
    dated = {
        at: set[Cell]() for at in range(width) if at not in positions and any(map(is_date, sample.cells_under(at)))
    }
    raw = RawRows(cells={column.name: [] for column in columns}, unread_dates=list(dated.values()))
    unread = {position: heading for position, heading in enumerate(header.cells) if position not in positions}
    labels: dict[int, Label] = {}
    faults: dict[int, str] = {}
    for number, whole_line in sample.source.below(header.row):
        line = [] if isinstance(whole_line, Unreadable) else whole_line[sample.has_row_names :]
        cells = [trimmed(line[position]) if position < len(line) else "" for position in positions]
        if isinstance(whole_line, Unreadable):
            faults[len(raw.numbers)] = whole_line.cause
        elif cells == headings or (is_empty(cells) and is_empty(line)):  # long reports repeat their header
            continue
        elif cause := _misaligned(line, width, sample.source.delimiter):
            faults[len(raw.numbers)] = cause
            cells = [cell if position == 0 else "" for position, cell in zip(positions, cells, strict=True)]
        else:
            for position, seen in dated.items():
                seen.update(map(trimmed, line[position : position + 1]))
            if keywords and unread:
                raw.keyword_matches += _keyword_matches(keywords, number, line, unread)
        if label := label_of(line):
            labels[len(raw.numbers)] = label
        raw.numbers.append(number)
        for column, cell in zip(raw.cells.values(), cells, strict=True):
            column.append(cell)
        if len(raw.numbers) > MAX_ROWS:
            raise TooLarge(f"the file has over {MAX_ROWS:,} rows: split it")
    causes = RowClassifier(header, columns, raw.numbers, raw.cells).non_data_rows(labels)
    raw.errors = [RowError(raw.numbers[index], None, cause) for index, cause in faults.items() if index not in causes]
    raw.skipped = [(raw.numbers[index], causes[index]) for index in sorted(causes)]
    raw.notes = [labels[index].text for index in causes if index in labels]
    if causes.get(0) == UNITS_ROW:
        raw.units = {name: str(cells[0]) for name, cells in raw.cells.items()}
    raw.numbers = [number for index, number in enumerate(raw.numbers) if index not in causes]
    raw.cells = {
        name: [cell for index, cell in enumerate(cells) if index not in causes] for name, cells in raw.cells.items()
    }
    return raw


def _keyword_matches(
    keywords: re.Pattern[str], row: int, line: list[Cell], unread: dict[int, str]
) -> Iterator[KeywordMatch]:
    texts = {
        position: cell for position, cell in enumerate(line) if cell and position in unread and isinstance(cell, str)
    }
    positions = {match[0].strip(): position for position, text in texts.items() if (match := keywords.search(text))}
    return (KeywordMatch(row, unread[position], words) for words, position in positions.items())


def _misaligned(line: list[Cell], width: int, delimiter: str | None) -> str | None:
    if delimiter in SPACES and len(line) != width:
        return f"this row has {len(line)} cells for {width} headings: write NA in an empty one, or save it as CSV"
    if delimiter and any(map(trimmed, filter(None, line[width:]))):
        return f"this row has more cells than there are headings: quote any cell with {delimiter!r} in it"
    return None
