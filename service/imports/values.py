"""A cell that may hold any value of a problem: a number, true or false, or a text."""

from dataclasses import replace

from service.imports.cells import is_number
from service.imports.numbers import NumberReader, is_percentage
from service.imports.table import NumericCell
from service.imports.texts import read_text

_FLAGS = {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_EXACT_BELOW = 2**53


def read_value(numbers: NumberReader, cell: str | NumericCell) -> str | float | int:
    """The cell as JSON would give it, with 90% as 0.9. Raises as `NumberReader` does."""
    if isinstance(cell, str) and not is_number(cell):
        return _FLAGS.get(cell.lower(), read_text(cell))
    if isinstance(cell, NumericCell) or not is_percentage(cell):
        value = float(numbers(cell))
    else:
        value = replace(numbers, percent=True)(cell) / 100
    return int(value) if value.is_integer() and abs(value) < _EXACT_BELOW else value
