"""From a file's bytes to its typed rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from engine.refusal import Refusal
from service.files.dates import EMPTY_DATES, DateReader
from service.files.delimited import DELIMITERS, DelimitedFile
from service.files.headings import Header, HeaderSearch, listed, plain
from service.files.numbers import NumberReader, marks_shown
from service.files.options import DateOrder, FileOptions
from service.files.table import (
    MOST_BYTES,
    MOST_CELL_CHARACTERS,
    MOST_ROWS,
    BadCell,
    Cell,
    Column,
    Lines,
    Row,
    RowError,
    Stored,
    Table,
    TooLarge,
    Unreadable,
    Value,
    quote,
)
from service.files.texts import read_text
from service.files.workbook import Workbook

MOST_SHEETS_SEARCHED = 50

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old XLS workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a compressed file",
    b"<?xml": "an XML document",
}
_CUSTOMARY_DECIMALS = {",": ".", ";": ","}
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


@dataclass(frozen=True)
class _Source:
    header: Header
    lines: Lines
    delimiter: str | None = None
    warnings: Sequence[str] = ()


def read_table(data: bytes, columns: Sequence[Column], options: FileOptions, most_rows: int = MOST_ROWS) -> Table:
    """Raises `Refusal`, and nothing else, when the file as a whole cannot be read. Slow for an event loop."""
    source = _open(data, HeaderSearch(columns, options.columns), options)
    header = source.header
    for name, places in header.places.items():
        if len(places) > 1:
            repeated = listed([header.cells[place] for place in places])
            raise Refusal("/columns", f"{name} could be any of the columns {repeated}: rename or remove all but one")
    headings = {name: header.cells[places[0]] for name, places in header.places.items()}
    found = [column for column in columns if column.name in headings]
    numbers, cells, errors = _gather(source, most_rows)
    if not numbers and not errors:
        raise Refusal("/file", f"there are no rows below the headings in row {header.row}: add some")

    orders = _date_orders(found, headings, options)
    marks = {column.name: marks_shown(cells[column.name]) for column in found if column.kind in ("number", "whole")}
    rows = [Row(number, {}) for number in numbers]
    for column in found:
        name = column.name
        read: Callable[[str | Stored], Value] = read_text
        if column.kind == "date":
            read = DateReader(headings[name], cells[name], orders.get(name), options.latest_year)
        elif column.kind != "text":
            shown = marks[name] or set().union(*marks.values())
            customary = _CUSTOMARY_DECIMALS.get(source.delimiter or "")
            read = NumberReader(headings[name], options.decimal, shown, customary, whole=column.kind == "whole")
        errors += _fill(rows, column, cells.pop(name), read)
    bad = {error.row for error in errors}
    errors.sort(key=lambda error: error.row)
    return Table(
        [row for row in rows if row.number not in bad], errors, headings, [*source.warnings, *_unused(header, columns)]
    )


def _open(data: bytes, search: HeaderSearch, options: FileOptions) -> _Source:
    if len(data) > MOST_BYTES:
        raise TooLarge(f"the file is over {MOST_BYTES // 10**6} MB: leave out columns that are not needed, or split it")
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise Refusal("/file", f"this is {what}: save it as CSV or as a plain XLSX workbook")
    if data.startswith(b"PK\x03\x04"):
        return _open_workbook(Workbook(data), search, options.sheet)
    file = DelimitedFile(data, options.encoding)
    stated = options.delimiter or file.declared_delimiter
    sources = []
    for delimiter in [stated] if stated else DELIMITERS:
        lines = file.lines(delimiter)
        if header := search.within(lines):
            sources.append(_Source(header, lines, delimiter, file.warnings))
    if not sources:
        raise search.refusal()
    return max(sources, key=lambda source: (source.header.merit, len(source.header.cells)))


def _open_workbook(workbook: Workbook, search: HeaderSearch, wanted: str | None) -> _Source:
    sheets = workbook.visible
    if wanted is not None:
        sheets = (
            [wanted]
            if wanted in workbook.sheets
            else [name for name in workbook.sheets if plain(name) == plain(wanted)]
        )
        if not sheets:
            raise Refusal("/sheet", f"there is no sheet {quote(wanted)}: write one of {listed(list(workbook.sheets))}")
    for sheet in sheets[:MOST_SHEETS_SEARCHED]:
        lines = workbook.lines(sheet)
        if header := search.within(lines):
            return _Source(header, lines)
    raise search.refusal()


def _gather(source: _Source, most_rows: int) -> tuple[list[int], dict[str, list[Cell]], list[RowError]]:
    """The row numbers, the cells of the wanted columns, and the rows that cannot be split into cells."""
    header, width = source.header, len(source.header.cells)
    places = [found[0] for found in header.places.values()]
    headings = [header.cells[place] for place in places]
    numbers: list[int] = []
    kept: list[list[Cell]] = [[] for _ in places]
    errors: list[RowError] = []
    for number, line in source.lines:
        if isinstance(line, Unreadable):
            errors.append(RowError(number, None, line.cause))
        elif source.delimiter and any(map(_trimmed, filter(None, line[width:]))):
            cause = f"this row has more cells than there are headings: quote any cell with {source.delimiter!r} in it"
            errors.append(RowError(number, None, cause))
        else:
            cells = [_trimmed(line[place]) if place < len(line) else "" for place in places]
            if cells == headings or (_is_empty(cells) and _is_empty(line)):  # long reports repeat their header
                continue
            numbers.append(number)
            for column, cell in zip(kept, cells, strict=True):
                column.append(cell)
        if len(numbers) + len(errors) > most_rows:
            raise TooLarge(f"the file has over {most_rows:,} rows: split it")
    return numbers, dict(zip(header.places, kept, strict=True)), errors


def _is_empty(cells: list[Cell]) -> bool:
    """A ruled line counts as empty."""
    return all(isinstance(cell, str) and not cell.strip(_PADDING + "-=") for cell in filter(None, cells))


def _trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if len(cell) > MOST_CELL_CHARACTERS:
        return Unreadable(f"this cell has over {MOST_CELL_CHARACTERS:,} characters: shorten it")
    text = cell.strip(_PADDING)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # ="007" keeps zeros from Excel


def _fill(rows: list[Row], column: Column, cells: list[Cell], read: Callable[[str | Stored], Value]) -> list[RowError]:
    blanks = {
        "",
        *column.blanks,
        *(() if column.kind == "text" else ("null",)),
        *(EMPTY_DATES if column.kind == "date" else ()),
    }
    needed = column.required and not column.may_be_empty

    @cache
    def convert(cell: Cell) -> Value | Unreadable | None:
        if isinstance(cell, Unreadable):
            return cell
        if isinstance(cell, str) and cell.lower() in blanks:
            return Unreadable("this cell is empty: fill it in") if needed else None
        try:
            return read(cell)
        except BadCell as error:
            return Unreadable(str(error))

    errors = []
    for row, cell in zip(rows, cells, strict=True):
        value = convert(cell)
        if isinstance(value, Unreadable):
            errors.append(RowError(row.number, column.name, value.cause))
        elif value is not None:
            row.values[column.name] = value
    return errors


def _date_orders(columns: Sequence[Column], headings: dict[str, str], options: FileOptions) -> dict[str, DateOrder]:
    dated = [column.name for column in columns if column.kind == "date"]
    if not isinstance(options.date_order, dict):
        return dict.fromkeys(dated, options.date_order) if options.date_order else {}
    names = {plain(spelling): name for name in dated for spelling in (headings[name], name)}
    for key in options.date_order:
        if plain(key) not in names:
            raise Refusal("/date_order", f"{quote(key)} is not a column of dates in this file: remove or correct it")
    return {names[plain(key)]: order for key, order in options.date_order.items()}


def _unused(header: Header, columns: Sequence[Column]) -> list[str]:
    """An optional column under an unknown heading would otherwise be dropped without a word."""
    used = {places[0] for places in header.places.values()}
    unused = [cell for place, cell in enumerate(header.cells) if cell and place not in used]
    absent = [column.name for column in columns if column.name not in header.places]
    if not unused or not absent:
        return []
    return [f'These columns were not read: {listed(unused)}. If one holds {" or ".join(absent)}, name it in "columns".']
