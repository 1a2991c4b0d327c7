"""Numbers as they are typed, with either decimal mark and with or without thousands marks."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from engine.core.refusal import Refusal
from service.imports.table import BadCell, Cell, Stored, narrow, quote

_GAPS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_QUOTED = re.compile(r'"[^"]*"|\\.')  # in a number format, such a percent sign does not scale
_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes sense of it."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_FORMS, float(text))
    text = narrow(text).translate(_GAPS)
    if text.endswith("-"):  # as SAP writes a minus
        text = "-" + text[:-1]
    return {
        mark: float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    texts = (_less_percent(cell) for cell in set(cells) if isinstance(cell, str))
    found = (readings(text) for text in texts if "." in text or "," in text)
    return {mark for meanings in found if len(meanings) == 1 for mark in meanings}


def is_percentage(cell: Cell) -> bool:
    return "%" in _QUOTED.sub("", cell.format) if isinstance(cell, Stored) else narrow(str(cell)).endswith("%")


def _less_percent(text: str) -> str:
    return narrow(text).removesuffix("%").rstrip()


@dataclass(frozen=True)
class NumberReader:
    """Only "1,234" and "1.234" can be read in two ways: as `stated`, or else as the other cells `show`.

    Where none shows anything, the file's delimiter may suggest a `customary` mark, which settles it only as a decimal.
    """

    heading: str
    stated: str | None
    shown: set[str]
    customary: str | None
    whole: bool
    percent: bool
    """The column has percent signs, and its values are given as they show: 5 for 5%."""

    def __call__(self, cell: str | Stored) -> float | int:
        if isinstance(cell, Stored) and cell.date_system:
            raise BadCell("this cell holds a date or a time of day: write a number, and format the cell as one")
        if isinstance(cell, Stored):
            value = cell.value * (100 if self.percent else 1)
        else:
            value = self._read(_less_percent(cell) if self.percent else narrow(cell))
        if self.percent and value and not is_percentage(cell):
            raise BadCell("other cells of this column have a percent sign: give this one a sign too")
        if not math.isfinite(value):
            raise BadCell(f"{quote(cell)} is too large: write a smaller number")
        if self.whole and not value.is_integer():
            raise BadCell(f"{value:.12g} is not a whole number: write one")
        return int(value) if self.whole else value

    def _read(self, text: str) -> float:
        meanings = readings(text)
        if self.stated:
            meanings = {mark: value for mark, value in meanings.items() if mark == self.stated}
        if not meanings:
            raise BadCell(f"{quote(text)} is not a number: write one such as 12{self.stated or '.'}5, without a unit")
        if len(set(meanings.values())) == 1:
            return next(iter(meanings.values()))
        if len(self.shown) == 1:
            return meanings[next(iter(self.shown))]
        if not self.shown and self.customary and self.customary in text:
            return meanings[self.customary]
        raise Refusal(
            "/decimal",
            f"{quote(text)} under {quote(self.heading)} may mean {meanings['.']:.12g} or {meanings[',']:.12g}: "
            'name the decimal mark, as "decimal": "." or "decimal": ","',
        )
