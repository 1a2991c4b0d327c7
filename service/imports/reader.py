"""Finds a file's header, and converts the cells below it to typed rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cache, partial
from typing import NamedTuple

from engine.core import Refusal
from service.imports.cells import fits_kind, missing_values
from service.imports.dates import (
    DateReader,
    date_conventions,
    infer_orders,
    is_placeholder,
    may_be_swapped,
    split_dates,
)
from service.imports.headings import Exactness, Header, HeaderSearch, NoHeader
from service.imports.numbers import DEFAULT_DECIMALS, NumberReader, decimal_marks, is_percentage
from service.imports.options import DateOrder, FileOptions
from service.imports.rows import RawCells, collect_rows
from service.imports.sources import MAX_SHEETS_SEARCHED, OpenedFile
from service.imports.table import (
    BadCell,
    Cell,
    Column,
    DataRow,
    ImportedTable,
    NumericCell,
    Unreadable,
    quote,
    quote_list,
)
from service.imports.texts import read_code, read_text
from service.imports.values import read_value
from service.imports.words import normalize

_PLACEHOLDERS = (999, 9_999, 99_999, 999_999)
_OUTLIER_FACTOR = 3  # above the next largest value, at which one of those probably means a missing value

Value = str | float | int | date | tuple[date, ...] | NumericCell
Reader = Callable[[str | NumericCell], Value]


class TypedColumns(NamedTuple):
    """A table by column, which takes a tenth of the memory of its rows."""

    table: ImportedTable
    """It has no rows, and of the errors only those of whole rows."""
    numbers: list[int]
    columns: list[Column]
    values: dict[str, list[Value | Unreadable | None]]
    """By column name, with one for each of `numbers`. None is an empty cell."""


def find_header(file: OpenedFile, search: HeaderSearch) -> Header:
    """The best header of the first sheet or group of CSV delimiters that has one. Raises `NoHeader`."""
    for group in file.choices:
        if headers := [header for source in group if (header := search.find_in(source))]:
            return max(headers, key=lambda header: (len(header.matches), len(header.cells)))
    if file.has_more_sheets:
        detail = f"none of the first {MAX_SHEETS_SEARCHED} sheets, which is the limit, has the headings: name the sheet"
        raise NoHeader("/sheet", detail, search.refusal().found)
    raise search.refusal()


def read_table(
    header: Header, file: OpenedFile, search: HeaderSearch, options: FileOptions, keywords: re.Pattern[str] | None
) -> ImportedTable:
    """The typed rows below the header. The unread columns are searched for `keywords`. Raises only `Refusal`."""
    table, numbers, columns, values = read_columns(header, file, search, options, keywords)
    if not numbers:
        raise Refusal("/file", f"there are no rows below the headings in row {header.row}: add some")
    table.all_rows = [DataRow(number, {}) for number in numbers]
    unsplit = {error.row for error in table.errors}
    for column in columns:
        errors = [each for each in _fill(table, column.name, values.pop(column.name)) if each[0] not in unsplit]
        if errors and column.is_tentative:
            table.drop_column(column.name)
        elif not column.advisory:
            for row, cause in errors:
                table.reject(row, column.name, cause)
        if column.is_numeric and column.name in table.positions:
            cells = (row.values.get(column.name) for row in table.all_rows)
            seen = {value for value in cells if isinstance(value, int | float)}
            table.warnings += placeholder_warnings(table.headings[column.name], seen)
    table.errors.sort(key=lambda error: error.row)
    return table


def read_columns(
    header: Header,
    file: OpenedFile,
    search: HeaderSearch,
    options: FileOptions,
    keywords: re.Pattern[str] | None = None,
    is_log: bool = False,
) -> TypedColumns:
    """The typed cells below the header, if any. A log of events may have more rows. Raises only `Refusal`."""
    header, found = header.with_repeats(search.columns)
    source = header.sample.source
    titles = [cells for row, cells in source.top if row < header.row and not isinstance(cells, Unreadable)]
    table = ImportedTable(
        columns=search.columns,
        sheet=source.sheet,
        header_row=header.row,
        header=header.cells,
        positions=dict(header.positions),
        samples=[header.sample.cells_under(position) for position in range(len(header.cells))],
        mapped=set(search.mapped),
        partial_matches={name for name in header.positions if header.exactness(name) is Exactness.SOME_WORDS},
        warnings=[*file.warnings, *_competing_headings(header, found), *_other_sheets(header, file, search)],
        notes=[",".join(cell for cell in cells if isinstance(cell, str)) for cells in titles],
        delimiter=source.delimiter,
    )
    raw = collect_rows(table, header, found, keywords, is_log)
    readers = _date_readers(table, found, raw, options) | _number_readers(table, found, raw, options)
    values = {}
    for column in found:
        read = readers.get(column.name, read_code if column.kind == "code" else read_text)
        values[column.name] = _converted(column, raw.cells.pop(column.name), read)
    return TypedColumns(table, raw.numbers, found, values)


def _competing_headings(header: Header, columns: Sequence[Column]) -> Iterator[str]:
    """Warnings about other headings that could be a column. Raises `Refusal` if two are equally likely."""
    for column in columns:
        best, *others = header.matches[column.name]
        chosen, name = header.cells[best.position], column.name
        if not column.advisory and (tied := [header.cells[each.position] for each in others if each.rank == best.rank]):
            choice = f'say which, as "columns": {{"{name}": {quote(chosen)}}}, or ' * (chosen not in tied)
            advice = f"{choice}rename or remove all but one"
            raise Refusal("/columns", f"{name} could be any of the columns {quote_list([chosen, *tied])}: {advice}")
        if others and not column.advisory and name not in ("id", "unit"):
            unused = quote_list([header.cells[each.position] for each in others])
            yield f'{quote(chosen)} was read as {name}, and not {unused}. If that is wrong, name it in "columns".'
        if best.is_misfit and column.is_numeric and fits_kind(Column("", "date"), header.cells_under(name)):
            yield f'{quote(chosen)} was read as numbers, though they look like dates. If they are, check "columns".'


def _other_sheets(header: Header, file: OpenedFile, search: HeaderSearch) -> Iterator[str]:
    sheet = header.sample.source.sheet
    others = [source for source, *_ in file.choices if sheet is not None and source.sheet != sheet]
    names = []
    for source in others:
        try:
            names += [str(source.sheet)] * bool(search.find_in(source))
        except Refusal:
            names.append(str(source.sheet))
    if names:
        yield (
            f"Only the sheet {quote(sheet)} was read, and not {quote_list(names)}, which may hold more of the same: "
            'choose one with "sheet", or put the rows together.'
        )
    if file.has_more_sheets:
        yield f'Only the first {MAX_SHEETS_SEARCHED} sheets were looked at: name a later one with "sheet".'


def _date_readers(
    table: ImportedTable, columns: Sequence[Column], raw: RawCells, options: FileOptions
) -> dict[str, Reader]:
    cells = {column.name: set(raw.cells[column.name]) for column in columns if column.kind == "date"}
    lists = [column.name for column in columns if column.is_list]
    cells |= {name: {each for cell in cells[name] for each in split_dates(cell)} for name in lists}
    headings = {name: table.headings[name] for name in cells}
    orders = infer_orders(cells, raw.unread_dates, _stated_orders(headings, options))
    table.conventions += date_conventions({headings[name]: (cells[name], orders[name]) for name in cells})
    if any(is_placeholder(cell) for each in columns if each.takes_placeholders for cell in cells[each.name]):
        table.conventions.append("a date such as 1900-01-01 or 9999-12-31 stands for none")
    for name in filter(lambda name: may_be_swapped(cells[name]), cells):
        table.warnings.append(
            f"Under {quote(headings[name])}, only dates whose day is above 12 are text. A spreadsheet may have swapped "
            "day and month in the others when it opened a CSV file: check them, or send that file itself."
        )
    readers = {name: DateReader(headings[name], orders[name], options.latest_year) for name in cells}
    return {name: partial(_read_dates, read) if name in lists else read for name, read in readers.items()}


def _read_dates(read: DateReader, cell: str | NumericCell) -> tuple[date, ...]:
    return tuple(read(each) for each in split_dates(cell) if not isinstance(each, Unreadable))


def _number_readers(
    table: ImportedTable, columns: Sequence[Column], raw: RawCells, options: FileOptions
) -> dict[str, Reader]:
    numeric = [column for column in columns if column.is_numeric or column.kind == "value"]
    marks = {column.name: decimal_marks(raw.cells[column.name]) for column in numeric}
    shown, default_mark = set[str]().union(*marks.values()), DEFAULT_DECIMALS.get(table.delimiter or "")
    if options.decimal == "," or (options.decimal is None and ("," in shown or (not shown and default_mark == ","))):
        has_marks = any(isinstance(cell, str) and "," in cell for each in numeric for cell in raw.cells[each.name])
        table.conventions += ["the decimal mark is a comma"] * has_marks
    table.percentages.update(
        each.name for each in numeric if each.takes_percent and any(map(is_percentage, raw.cells[each.name]))
    )
    readers = {
        column.name: NumberReader(
            table.headings[column.name],
            options.decimal,
            marks[column.name] or shown,
            default_mark,
            whole=column.kind == "whole",
            percent=column.name in table.percentages,
        )
        for column in numeric
    }
    return {
        each.name: readers[each.name] if each.is_numeric else partial(read_value, readers[each.name])
        for each in numeric
    }


def _converted(column: Column, cells: list[Cell], read: Reader) -> list[Value | Unreadable | None]:
    blanks, needed = missing_values(column), column.required and not column.may_be_empty

    def convert(cell: Cell) -> Value | Unreadable | None:
        if isinstance(cell, Unreadable):
            return cell
        word = cell.lower() if isinstance(cell, str) else f"{cell.value:g}"
        if word in blanks or (column.takes_placeholders and is_placeholder(cell)):
            return Unreadable("this cell is empty: fill it in") if needed else None
        try:
            return cell if column.is_raw else word if word in column.words else read(cell)
        except BadCell as error:
            return Unreadable(str(error))
        except Refusal as refusal:
            if not column.is_tentative:
                raise
            return Unreadable(refusal.detail)

    return list(map(convert if column.is_raw else cache(convert), cells))


def _fill(table: ImportedTable, name: str, values: list[Value | Unreadable | None]) -> list[tuple[int, str]]:
    """Puts a column's values in the table's rows, and returns the row number and cause of each bad cell."""
    errors = []
    for row, value in zip(table.all_rows, values, strict=True):
        if isinstance(value, Unreadable):
            errors.append((row.number, value.cause))
        elif value is not None:
            row.values[name] = value
    return errors


def placeholder_warnings(heading: str, values: set[float]) -> list[str]:
    """A warning if the largest of a column's values probably stands for a missing one."""
    largest = max(values, default=0)
    if largest not in _PLACEHOLDERS or largest < _OUTLIER_FACTOR * max(values - {largest}, default=largest):
        return []
    return [
        f"{largest:g} under {quote(heading)} was read as a number, though it is far above the others. "
        "If it stands for a missing value, leave the cell empty."
    ]


def _stated_orders(headings: dict[str, str], options: FileOptions) -> dict[str, DateOrder]:
    if not isinstance(options.date_order, dict):
        return dict.fromkeys(headings, options.date_order) if options.date_order else {}
    names = {normalize(spelling): name for name, heading in headings.items() for spelling in (heading, name)}
    for key in options.date_order:
        if normalize(key) not in names:
            raise Refusal("/date_order", f"{quote(key)} is not a column of dates in this file: remove or correct it")
    return {names[normalize(key)]: order for key, order in options.date_order.items()}
