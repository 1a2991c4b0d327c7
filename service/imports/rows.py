"""The rows below a header, as the raw cells of the columns that are read."""

import re
import sys
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from service.imports.cells import is_empty, trimmed
from service.imports.dates import is_date, without_time
from service.imports.delimited import SPACES
from service.imports.headings import Header
from service.imports.summaries import UNITS_ROW, Label, RowClassifier, label_of
from service.imports.table import (
    MAX_EVENT_ROWS,
    MAX_ROWS,
    Cell,
    Column,
    ImportedTable,
    KeywordMatch,
    TooLarge,
    Unreadable,
)

_CACHED_CELLS = 4_096


class RawCells(NamedTuple):
    numbers: list[int]
    """Of the rows that are data."""
    cells: dict[str, list[Cell]]
    """By column name, with one for each of those rows."""
    unread_dates: list[set[Cell]]
    """The cells of each column of dates that is not read, which still show the order of day and month."""


def collect_rows(
    table: ImportedTable, header: Header, columns: Sequence[Column], keywords: re.Pattern[str] | None, is_log: bool
) -> RawCells:
    """The raw cells of `columns`. Notes in the table the rows that cannot be split, and those that are not data."""
    max_rows = MAX_EVENT_ROWS if is_log else MAX_ROWS
    sample, width = header.sample, len(header.cells)
    positions = [header.positions[column.name] for column in columns]
    headings = [header.cells[position] for position in positions]
    dated = {
        at: set[Cell]() for at in range(width) if at not in positions and any(map(is_date, sample.cells_under(at)))
    }
    unread = {position: heading for position, heading in enumerate(header.cells) if position not in positions}
    numbers: list[int] = []
    by_column: dict[str, list[Cell]] = {column.name: [] for column in columns}
    labels: dict[int, Label] = {}
    faults: dict[int, str] = {}
    shared, shared_day = lru_cache(_CACHED_CELLS)(_shared), lru_cache(_CACHED_CELLS)(_shared_day)
    # With their times of day, no two of a log's dates would be alike.
    readers = [shared_day if each.kind == "date" and is_log else shared for each in columns]
    fields = list(zip(positions, readers, strict=True))
    naming = {0, *(header.positions[column.name] for column in columns if column.names_row)}
    for number, whole_line in sample.source.below(header.row):
        line = [] if isinstance(whole_line, Unreadable) else whole_line[sample.has_row_names :]
        cells = [read(line[position]) if position < len(line) else "" for position, read in fields]
        if isinstance(whole_line, Unreadable):
            faults[len(numbers)] = whole_line.cause
        elif cells == headings or (is_empty(cells) and is_empty(line)):  # long reports repeat their header
            continue
        elif cause := _misaligned(line, width, sample.source.delimiter):
            faults[len(numbers)] = cause
            cells = [cell if position in naming else "" for position, cell in zip(positions, cells, strict=True)]
        else:
            for position, seen in dated.items():
                if len(seen) < MAX_ROWS:
                    seen.update(map(trimmed, line[position : position + 1]))
            if keywords and unread:
                table.keyword_matches += _keyword_matches(keywords, number, line, unread)
        if label := label_of(line):
            labels[len(numbers)] = label
        numbers.append(number)
        for column, cell in zip(by_column.values(), cells, strict=True):
            column.append(cell)
        if len(numbers) > max_rows:
            raise TooLarge(f"the file has over {max_rows:,} rows: split it")
    causes = RowClassifier(header, columns, numbers, by_column).non_data_rows(labels)
    for index, cause in faults.items():
        if index not in causes:
            table.reject(numbers[index], None, cause)
    table.skipped = [(numbers[index], causes[index]) for index in sorted(causes)]
    table.notes += [labels[index].text for index in causes if index in labels]
    if causes.get(0) == UNITS_ROW:
        table.units = {name: str(cells[0]) for name, cells in by_column.items()}
    kept = {name: [cell for at, cell in enumerate(cells) if at not in causes] for name, cells in by_column.items()}
    return RawCells([number for at, number in enumerate(numbers) if at not in causes], kept, list(dated.values()))


def _shared(cell: Cell) -> Cell:
    """The trimmed cell. Equal texts are one object, since a long table repeats its ids, dates and codes."""
    return sys.intern(text) if isinstance(text := trimmed(cell), str) else text


def _shared_day(cell: Cell) -> Cell:
    return _shared(without_time(trimmed(cell)))


def _keyword_matches(
    keywords: re.Pattern[str], row: int, line: list[Cell], unread: dict[int, str]
) -> Iterator[KeywordMatch]:
    texts = ((at, cell) for at, cell in enumerate(line) if cell and at in unread and isinstance(cell, str))
    positions = {match[0].strip(): at for at, text in texts if (match := keywords.search(text))}
    return (KeywordMatch(row, unread[position], words) for words, position in positions.items())


def _misaligned(line: list[Cell], width: int, delimiter: str | None) -> str | None:
    if delimiter in SPACES and len(line) != width:
        return f"this row has {len(line)} cells for {width} headings: write NA in an empty one, or save it as CSV"
    if delimiter and any(map(trimmed, filter(None, line[width:]))):
        return f"this row has more cells than there are headings: quote any cell with {delimiter!r} in it"
    return None
