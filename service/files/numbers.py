"""Numbers as they are typed, with either decimal mark and with or without thousands marks."""

import math
import re
from collections.abc import Iterable

from engine.refusal import Refusal
from service.files.table import BadCell, Cell, Stored, quote

_GAPS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes sense of it."""
    text = text.translate(_GAPS)
    if text.endswith("-"):  # as SAP writes a minus
        text = "-" + text[:-1]
    return {
        mark: float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    found = (readings(cell) for cell in set(cells) if isinstance(cell, str) and ("." in cell or "," in cell))
    return {mark for meanings in found if len(meanings) == 1 for mark in meanings}


class NumberReader:
    """Only "1,234" and "1.234" can be read in two ways: as `stated`, or else as the other cells `show`.

    Where none shows anything, the file's delimiter may suggest a `customary` mark, which settles it only as a decimal.
    """

    def __init__(self, heading: str, stated: str | None, shown: set[str], customary: str | None, whole: bool) -> None:
        self._heading, self._stated, self._shown, self._customary, self._whole = (
            heading,
            stated,
            shown,
            customary,
            whole,
        )

    def __call__(self, cell: str | Stored) -> float | int:
        if isinstance(cell, Stored) and cell.date_system:
            raise BadCell("this cell holds a date or a time of day: write a number, and format the cell as one")
        value = cell.value if isinstance(cell, Stored) else self._read(cell)
        if not math.isfinite(value):
            raise BadCell(f"{quote(cell)} is too large: write a smaller number")
        if self._whole and not value.is_integer():
            raise BadCell(f"{value:.12g} is not a whole number: write one")
        return int(value) if self._whole else value

    def _read(self, text: str) -> float:
        meanings = readings(text)
        if self._stated:
            meanings = {mark: value for mark, value in meanings.items() if mark == self._stated}
        if not meanings:
            raise BadCell(f"{quote(text)} is not a number: write one such as 12{self._stated or '.'}5, without a unit")
        if len(set(meanings.values())) == 1:
            return next(iter(meanings.values()))
        if len(self._shown) == 1:
            return meanings[next(iter(self._shown))]
        if not self._shown and self._customary and self._customary in text:
            return meanings[self._customary]
        raise Refusal(
            "/decimal",
            f"{quote(text)} under {quote(self._heading)} may mean {meanings['.']:.12g} or {meanings[',']:.12g}: "
            'name the decimal mark, as "decimal": "." or "decimal": ","',
        )
