"""From a file's bytes to its typed rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from engine.core.refusal import Refusal
from service.imports.cells import blanks_of, holds
from service.imports.dates import DateReader, date_conventions, is_placeholder, may_be_swapped, orders_of
from service.imports.headings import Exactness, Header, HeaderSearch, NoHeader
from service.imports.numbers import NumberReader, is_percentage, marks_shown
from service.imports.options import DateOrder, FileOptions
from service.imports.rows import RawRows, gather
from service.imports.sources import MAX_SHEETS_SEARCHED, File, open_file
from service.imports.table import (
    MAX_ROWS,
    BadCell,
    Cell,
    Column,
    Row,
    RowError,
    Stored,
    Table,
    Unreadable,
    Value,
    listed,
    quote,
)
from service.imports.texts import read_code, read_text
from service.imports.words import plain

_CUSTOMARY_DECIMALS = {",": ".", ";": ","}
_PLACEHOLDERS = (999, 9_999, 99_999, 999_999)


def read_table(data: bytes, columns: Sequence[Column], options: FileOptions, most_rows: int = MAX_ROWS) -> Table:
    """Raises `Refusal`, and nothing else, when the file as a whole cannot be read. Slow for an event loop."""
    file, search = open_file(data, options), HeaderSearch(columns, options.columns)
    return table_below(find_header(file, search), file, search, options, most_rows)


def find_header(file: File, search: HeaderSearch) -> Header:
    for rivals in file.choices:
        if headers := [header for source in rivals if (header := search.within(source))]:
            return max(headers, key=lambda header: (header.merit, len(header.cells)))
    if file.has_more_sheets:
        detail = f"none of the first {MAX_SHEETS_SEARCHED} sheets, which is the limit, has the headings: name the sheet"
        raise NoHeader("/sheet", detail, search.refusal().found)
    raise search.refusal()


def table_below(
    header: Header,
    file: File,
    search: HeaderSearch,
    options: FileOptions,
    most_rows: int = MAX_ROWS,
    notable: re.Pattern[str] | None = None,
) -> Table:
    """`notable` is looked for in the columns that are not read."""
    header, found = header.with_repeats(search.columns)
    warnings = [*file.warnings, *_rivals(header, found), *_other_sheets(header, file, search)]
    raw = gather(header, found, most_rows, notable)
    if not raw.numbers:
        raise Refusal("/file", f"there are no rows below the headings in row {header.row}: add some")
    source = header.sample.source
    titles = [cells for row, cells in source.top if row < header.row and not isinstance(cells, Unreadable)]
    table = Table(
        columns=search.columns,
        sheet=source.sheet,
        header_row=header.row,
        header=header.cells,
        places=dict(header.places),
        samples=[header.sample.under(place) for place in range(len(header.cells))],
        mapped=set(search.mapped),
        loose={name for name in header.places if header.exactness(name) is Exactness.SOME_WORDS},
        all_rows=[Row(number, {}) for number in raw.numbers],
        errors=raw.errors,
        skipped=raw.skipped,
        notes=[",".join(cell for cell in cells if isinstance(cell, str)) for cells in titles] + raw.notes,
        units=raw.units,
        mentions=raw.mentions,
        remarks=warnings,
    )
    readers = _date_readers(table, found, raw, options) | _number_readers(table, found, raw, options, source.delimiter)
    unsplit = {error.row for error in raw.errors}
    for column in found:
        read = readers.get(column.name, read_code if column.kind == "code" else read_text)
        errors = _fill(table.all_rows, column, raw.cells.pop(column.name), read)
        table.errors += [error for error in errors if error.row not in unsplit and not column.advisory]
        if column.kind in ("number", "whole"):
            table.remarks += _placeholders(table, column.name)
    table.errors.sort(key=lambda error: error.row)
    return table


def _rivals(header: Header, columns: Sequence[Column]) -> Iterator[str]:
    """Refuses headings that are equally likely, and warns of those that are less so."""
    for column in columns:
        best, *others = header.matches[column.name]
        chosen, name = header.cells[best.place], column.name
        if not column.advisory and (tied := [header.cells[each.place] for each in others if each.rank == best.rank]):
            choice = f'say which, as "columns": {{"{name}": {quote(chosen)}}}, or ' * (chosen not in tied)
            cure = f"{choice}rename or remove all but one"
            raise Refusal("/columns", f"{name} could be any of the columns {listed([chosen, *tied])}: {cure}")
        if others and not column.advisory and name not in ("id", "unit"):
            rivals = listed([header.cells[each.place] for each in others])
            yield f'{quote(chosen)} was read as {name}, and not {rivals}. If that is wrong, name it in "columns".'
        if best.is_misfit and column.kind in ("number", "whole") and holds(Column("", "date"), header.under(name)):
            yield f'{quote(chosen)} was read as numbers, though they look like dates. If they are, check "columns".'


def _other_sheets(header: Header, file: File, search: HeaderSearch) -> Iterator[str]:
    sheet = header.sample.source.sheet
    others = [source for source, *_ in file.choices if sheet is not None and source.sheet != sheet]
    names = []
    for source in others:
        try:
            names += [str(source.sheet)] * bool(search.within(source))
        except Refusal:
            names.append(str(source.sheet))
    if names:
        yield (
            f"Only the sheet {quote(sheet)} was read, and not {listed(names)}, which may hold more of the same: "
            'choose one with "sheet", or put the rows together.'
        )
    if file.has_more_sheets:
        yield f'Only the first {MAX_SHEETS_SEARCHED} sheets were looked at: name a later one with "sheet".'


Reader = Callable[[str | Stored], Value]


def _date_readers(table: Table, columns: Sequence[Column], raw: RawRows, options: FileOptions) -> dict[str, Reader]:
    cells = {column.name: set(raw.cells[column.name]) for column in columns if column.kind == "date"}
    headings = {name: table.headings[name] for name in cells}
    orders = orders_of(cells, raw.unread_dates, _stated_orders(headings, options))
    table.conventions += date_conventions({headings[name]: (cells[name], orders[name]) for name in cells})
    if any(is_placeholder(cell) for each in columns if each.takes_placeholders for cell in cells[each.name]):
        table.conventions.append("a date such as 1900-01-01 or 9999-12-31 stands for none")
    for name in filter(lambda name: may_be_swapped(cells[name]), cells):
        table.remarks.append(
            f"Under {quote(headings[name])}, only dates whose day is above 12 are text. A spreadsheet may have swapped "
            "day and month in the others when it opened a CSV file: check them, or send that file itself."
        )
    return {name: DateReader(headings[name], orders[name], options.latest_year) for name in cells}


def _number_readers(
    table: Table, columns: Sequence[Column], raw: RawRows, options: FileOptions, delimiter: str | None
) -> dict[str, Reader]:
    numeric = [column for column in columns if column.kind in ("number", "whole")]
    marks = {column.name: marks_shown(raw.cells[column.name]) for column in numeric}
    shown, customary = set[str]().union(*marks.values()), _CUSTOMARY_DECIMALS.get(delimiter or "")
    if options.decimal == "," or (options.decimal is None and ("," in shown or (not shown and customary == ","))):
        has_marks = any(isinstance(cell, str) and "," in cell for each in numeric for cell in raw.cells[each.name])
        table.conventions += ["the decimal mark is a comma"] * has_marks
    table.percentages.update(
        each.name for each in numeric if each.takes_percent and any(map(is_percentage, raw.cells[each.name]))
    )
    return {
        column.name: NumberReader(
            table.headings[column.name],
            options.decimal,
            marks[column.name] or shown,
            customary,
            whole=column.kind == "whole",
            percent=column.name in table.percentages,
        )
        for column in numeric
    }


def _fill(rows: list[Row], column: Column, cells: list[Cell], read: Reader) -> list[RowError]:
    blanks, needed = blanks_of(column), column.required and not column.may_be_empty

    @cache
    def convert(cell: Cell) -> Value | Unreadable | None:
        if isinstance(cell, Unreadable):
            return cell
        word = cell.lower() if isinstance(cell, str) else f"{cell.value:g}"
        if word in blanks or (column.takes_placeholders and is_placeholder(cell)):
            return Unreadable("this cell is empty: fill it in") if needed else None
        try:
            return word if word in column.words else read(cell)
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


def _placeholders(table: Table, name: str) -> list[str]:
    values = {value for row in table.all_rows if isinstance(value := row.values.get(name), int | float)}
    largest = max(values, default=0)
    if largest not in _PLACEHOLDERS or largest < 3 * max(values - {largest}, default=largest):
        return []
    return [
        f"{largest:g} under {quote(table.headings[name])} was read as a number, though it is far above the others. "
        "If it stands for a missing value, leave the cell empty."
    ]


def _stated_orders(headings: dict[str, str], options: FileOptions) -> dict[str, DateOrder]:
    if not isinstance(options.date_order, dict):
        return dict.fromkeys(headings, options.date_order) if options.date_order else {}
    names = {plain(spelling): name for name, heading in headings.items() for spelling in (heading, name)}
    for key in options.date_order:
        if plain(key) not in names:
            raise Refusal("/date_order", f"{quote(key)} is not a column of dates in this file: remove or correct it")
    return {names[plain(key)]: order for key, order in options.date_order.items()}
