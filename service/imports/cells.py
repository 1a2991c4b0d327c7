"""Trims a cell, and recognises the kind of value in it."""

from collections.abc import Iterable

from service.imports.dates import EMPTY_DATES, is_compact_date, is_date, is_placeholder, split_dates
from service.imports.numbers import parse_number
from service.imports.table import MAX_CELL_CHARACTERS, Cell, Column, NumericCell, Unreadable

_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
# As R, SQL, SAS, pandas and people write a missing value.
MISSING = frozenset({"", "na", "n/a", "n.a.", "null", "nil", "none", "nat", ".", "-", "--", "–", "—", "\\n", "<na>"})


def trimmed(cell: Cell) -> Cell:
    """The cell without padding, or `Unreadable` if it is too long."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > MAX_CELL_CHARACTERS:
        return Unreadable(f"this cell has over {MAX_CELL_CHARACTERS:,} characters: shorten it")
    text = cell.strip(_PADDING)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # ="007" keeps zeros from Excel


def is_empty(cells: Iterable[Cell]) -> bool:
    """Whether the cells hold only padding or a ruled line."""
    return all(isinstance(cell, str) and not cell.strip(_PADDING + "-=`") for cell in filter(None, cells))


def missing_values(column: Column) -> frozenset[str]:
    """The texts, in lower case, that count as an empty cell in this column."""
    missing = {""} if column.kind in ("text", "code") else MISSING
    return frozenset({*missing, *column.blanks, *(EMPTY_DATES if column.kind == "date" else ())})


def is_number(cell: Cell) -> bool:
    """Whether the cell holds a number or a percentage, with either decimal mark."""
    if isinstance(cell, NumericCell):
        return not cell.date_system
    if not isinstance(cell, str) or cell[:1].isalpha():
        return False
    is_plain = cell.isascii() and cell.replace(".", "", 1).isdigit()
    return is_plain or bool(parse_number(cell.removesuffix("%").rstrip()))


def fits_kind(column: Column, cells: Iterable[Cell]) -> bool:
    """Whether at least half of the non-empty cells are of the column's kind."""
    blanks = missing_values(column)
    filled = [cell for cell in cells if not (isinstance(cell, str) and cell.lower() in blanks)]
    if column.kind in ("text", "value") or not filled:
        return True
    if column.is_list:
        filled = [each for cell in filled for each in split_dates(cell)]
    if column.kind == "date":
        fitting = sum(is_date(cell) or str(cell).lower() in column.words for cell in filled)
        fitting += sum(is_placeholder(cell) and not is_date(cell) for cell in filled) if fitting else 0
    elif column.kind == "code":
        fitting = sum(not is_date(cell) or (column.is_raw and is_number(cell)) for cell in filled)
    else:
        fitting = 0 if all(map(is_compact_date, filled)) else sum(map(is_number, filled))
        fitting += sum(isinstance(cell, str) and cell.lower() in column.words for cell in filled)
    return 2 * fitting >= len(filled)
