"""Parses numbers with either decimal mark, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from engine.core import Refusal
from service.imports.table import BadCell, Cell, NumericCell, quote, to_half_width

DEFAULT_DECIMALS = {",": ".", ";": ","}  # by CSV delimiter

_SEPARATORS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_QUOTED = re.compile(r'"[^"]*"|\\.')  # in a number format, such a percent sign does not scale
_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def parse_number(text: str) -> dict[str, float]:
    """The text's value for each decimal mark under which it is a number."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_FORMS, float(text))
    text = to_half_width(text).translate(_SEPARATORS)
    if text.endswith("-"):  # as SAP writes a minus
        text = "-" + text[:-1]
    return {
        mark: float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def cell_values(cell: Cell) -> dict[str, float]:
    """The cell's value for each decimal mark under which it is a number of a size that can be summed."""
    found = dict.fromkeys(_FORMS, cell.value) if isinstance(cell, NumericCell) else parse_number(str(cell))
    return {mark: value for mark, value in found.items() if abs(value) < 1e100}


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    texts = (_strip_percent(cell) for cell in set(cells) if isinstance(cell, str))
    found = (parse_number(text) for text in texts if "." in text or "," in text)
    return {mark for meanings in found if len(meanings) == 1 for mark in meanings}


def is_percentage(cell: Cell) -> bool:
    """Whether the cell shows a percent sign, in its text or through its number format."""
    if isinstance(cell, NumericCell):
        return "%" in _QUOTED.sub("", cell.format)
    return to_half_width(str(cell)).endswith("%")


def _strip_percent(text: str) -> str:
    return to_half_width(text).removesuffix("%").rstrip()


@dataclass(frozen=True)
class NumberReader:
    """Converts the cells of one column to numbers. Raises `BadCell`, or `Refusal` if the decimal mark is ambiguous.

    Only numbers like "1,234" and "1.234" are ambiguous. They follow the mark `stated`, else the one `shown` by other
    cells, else the CSV delimiter's `default_mark`, but only where that makes them decimals.
    """

    heading: str
    stated: str | None
    shown: set[str]
    default_mark: str | None
    whole: bool
    percent: bool
    """The column has percent signs, and its values are given as they show: 5 for 5%."""

    def __call__(self, cell: str | NumericCell) -> float | int:
        if isinstance(cell, NumericCell) and cell.date_system:
            raise BadCell("this cell holds a date or a time of day: write a number, and format the cell as one")
        if isinstance(cell, NumericCell):
            value = cell.value * (100 if self.percent else 1)
        else:
            value = self._read(_strip_percent(cell) if self.percent else to_half_width(cell))
        if self.percent and value and not is_percentage(cell):
            raise BadCell("other cells of this column have a percent sign: give this one a sign too")
        if not math.isfinite(value):
            raise BadCell(f"{quote(cell)} is too large: write a smaller number")
        if self.whole and not value.is_integer():
            raise BadCell(f"{value:.12g} is not a whole number: write one")
        return int(value) if self.whole else value

    def _read(self, text: str) -> float:
        meanings = parse_number(text)
        if self.stated:
            meanings = {mark: value for mark, value in meanings.items() if mark == self.stated}
        if not meanings:
            raise BadCell(f"{quote(text)} is not a number: write one such as 12{self.stated or '.'}5, without a unit")
        if len(set(meanings.values())) == 1:
            return next(iter(meanings.values()))
        if len(self.shown) == 1:
            return meanings[next(iter(self.shown))]
        if not self.shown and self.default_mark and self.default_mark in text:
            return meanings[self.default_mark]
        raise Refusal(
            "/decimal",
            f"{quote(text)} under {quote(self.heading)} may mean {meanings['.']:.12g} or {meanings[',']:.12g}: "
            'name the decimal mark, as "decimal": "." or "decimal": ","',
        )
