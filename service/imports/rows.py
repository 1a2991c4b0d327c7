"""The rows below a header, as the raw cells of the columns that are read."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from service.imports.cells import is_empty, trimmed
from service.imports.dates import is_date
from service.imports.delimited import SPACES
from service.imports.headings import Header
from service.imports.summaries import UNITS_ROW, Label, RowClassifier, label_of
from service.imports.table import MAX_ROWS, Cell, Column, DataRow, ImportedTable, KeywordMatch, TooLarge, Unreadable


class RawCells(NamedTuple):
    cells: dict[str, list[Cell]]
    """By column name, with one for each of the table's rows."""
    unread_dates: list[set[Cell]]
    """The cells of each column of dates that is not read, which still show the order of day and month."""


def collect_rows(
    table: ImportedTable, header: Header, columns: Sequence[Column], keywords: re.Pattern[str] | None
) -> RawCells:
    """The raw cells of `columns`. Adds the rows to the table, still without values, and skips what is not data."""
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
    for number, whole_line in sample.source.below(header.row):
        line = [] if isinstance(whole_line, Unreadable) else whole_line[sample.has_row_names :]
        cells = [trimmed(line[position]) if position < len(line) else "" for position in positions]
        if isinstance(whole_line, Unreadable):
            faults[len(numbers)] = whole_line.cause
        elif cells == headings or (is_empty(cells) and is_empty(line)):  # long reports repeat their header
            continue
        elif cause := _misaligned(line, width, sample.source.delimiter):
            faults[len(numbers)] = cause
            cells = [cell if position == 0 else "" for position, cell in zip(positions, cells, strict=True)]
        else:
            for position, seen in dated.items():
                seen.update(map(trimmed, line[position : position + 1]))
            if keywords and unread:
                table.keyword_matches += _keyword_matches(keywords, number, line, unread)
        if label := label_of(line):
            labels[len(numbers)] = label
        numbers.append(number)
        for column, cell in zip(by_column.values(), cells, strict=True):
            column.append(cell)
        if len(numbers) > MAX_ROWS:
            raise TooLarge(f"the file has over {MAX_ROWS:,} rows: split it")
    causes = RowClassifier(header, columns, numbers, by_column).non_data_rows(labels)
    table.all_rows = [DataRow(number, {}) for index, number in enumerate(numbers) if index not in causes]
    for index, cause in faults.items():
        if index not in causes:
            table.reject(numbers[index], None, cause)
    table.skipped = [(numbers[index], causes[index]) for index in sorted(causes)]
    table.notes += [labels[index].text for index in causes if index in labels]
    if causes.get(0) == UNITS_ROW:
        table.units = {name: str(cells[0]) for name, cells in by_column.items()}
    kept = {name: [cell for at, cell in enumerate(cells) if at not in causes] for name, cells in by_column.items()}
    return RawCells(kept, list(dated.values()))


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
