"""Finds the rows that are not data: totals and averages, footnotes, and a row of units under the headings."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from service.imports.cells import is_number, trimmed
from service.imports.dates import is_date
from service.imports.headings import Header
from service.imports.numbers import cell_values
from service.imports.table import Cell, Column, quote

_TOTAL = r"(?:(?:grand|sub|overall)[- ]?)?total[se]?|sum|summe|(?:gesamt)?ergebnis|(?:ins)?gesamt|somme|totaal|合計"
_AVERAGE = r"averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|平均"
_OTHER = (
    r"min(?:imum)?|max(?:imum)?|count|std?\.? ?dev|sd|standard deviation|overall|all(?: \w+){0,2}|summary|mtbf|mttf"
)
_REMARK = r"\s*(?:\(.*\)|[:=].*|\.)?[\s*]*"
_IS_SUMMARY = re.compile(rf"\W*(?:{_TOTAL}|{_AVERAGE}){_REMARK}", re.IGNORECASE)
_IS_SUBTOTAL = re.compile(rf".+ (?:{_TOTAL}):?", re.IGNORECASE)
_MAY_SUMMARISE = re.compile(
    rf"\W*(?:(?:{_TOTAL}|{_AVERAGE})(?:[ /,].*)?|.+ (?:{_TOTAL}|{_AVERAGE})|{_OTHER}){_REMARK}", re.IGNORECASE
)
_IS_NOTE = re.compile(
    r"[*†‡©]|# |(?:sources?|notes?|footnotes?|quelle|printed|generated|exported|created|copyright|confidential)\b"
    r"(?:[ :]|$)|page \d|end of |\(?\d+ (?:rows?|records?)\b",
    re.IGNORECASE,
)
_IS_UNIT = re.compile(
    r"[(\[].*[)\]]|per\b.*|%|‰|[dmy]{2,4}(?:[-./][dmy]{2,4}){2}|[01]/[01]|y/n|"
    r"h|hrs?|hours?|d|days?|weeks?|months?|y|yrs?|years?|cycles|km|miles|[µmc]m|mils?|in|inch(?:es)?|-",
    re.IGNORECASE,
)
UNITS_ROW = "it gives the units of the columns"
_RATINGS = frozenset({"good", "fair", "poor", "bad", "high", "low", "excellent"})
_FILLED_SHARE = 0.9  # of the rows, for a column whose empty cell stands out
_NOTE_WORDS = 3  # from which text alone in a last row is a footnote
_SUM_TOLERANCE = 1e-4  # relative, since totals are rounded
_FEW_ROWS = 5  # with fewer, one may equal the sum of the others by chance


class Label(NamedTuple):
    """A row's first text, where that may mark it as something other than data."""

    text: str
    position: int
    is_alone: bool


def label_of(line: Sequence[Cell]) -> Label | None:
    """The row's label, or None if its first text does not suggest a summary or a note."""
    filled = (each for each in enumerate(map(trimmed, line)) if each[1])
    for order, (position, cell) in enumerate(filled):
        if isinstance(cell, str) and not cell.isspace() and not is_number(cell):
            is_alone, text = order == 0 and next(filled, None) is None, " ".join(cell.split())
            if order > 1:  # it follows more than a row's number
                return Label(text, position, False) if _IS_SUMMARY.fullmatch(text) else None
            is_marked = is_alone or _MAY_SUMMARISE.fullmatch(text) or _IS_NOTE.match(text)
            return Label(text, position, is_alone) if is_marked else None
    return None


class RowClassifier:
    """Rows are known by their index in `numbers`, and `cells` holds those of the columns that are read."""

    def __init__(
        self, header: Header, columns: Sequence[Column], numbers: list[int], cells: dict[str, list[Cell]]
    ) -> None:
        self._header, self._numbers, self._cells = header, numbers, cells
        self._columns = [column for column in columns if not column.is_extra]

    def non_data_rows(self, labels: dict[int, Label]) -> dict[int, str]:
        """For the index of each row that is not data, the reason."""
        causes = dict(self._labelled(labels))
        if self._numbers and 0 not in causes and self._is_units():
            causes[0] = UNITS_ROW
        rest = [index for index in range(len(self._numbers)) if index not in causes]
        if len(rest) > _FEW_ROWS and self._sums_up(rest[:-1], rest[-1]):
            causes[rest[-1]] = "it is the total of the rows above it"
        return causes

    def _labelled(self, labels: dict[int, Label]) -> Iterator[tuple[int, str]]:
        count = len(self._numbers)
        end = next((index + 1 for index in reversed(range(count)) if index not in labels), 0)  # of the unlabelled rows
        is_set_apart = 0 < end < count and self._numbers[end] > self._numbers[end - 1] + 1
        filled = self._usually_filled(labels)
        ids = {self._header.positions[each.name] for each in self._columns if each.kind == "text" and each.required}
        categories = self._category_positions()
        repeats = Counter(label.text for label in labels.values())
        ordinary: set[str] = set()  # first words of labels that have turned out to be data
        for index, (text, position, is_alone) in labels.items():
            has_gaps = any(self._cells[name][index] == "" for name in filled)
            is_dated = any(each.kind == "date" and is_date(self._cells[each.name][index]) for each in self._columns)
            is_last, word = index >= end, text.split()[0].lower()
            if _MAY_SUMMARISE.fullmatch(text) and (has_gaps or position not in categories):
                is_exact = _IS_SUMMARY.fullmatch(text)
                is_in_a_run = any(each in labels and labels[each].text == text for each in (index - 1, index + 1))
                if is_dated:
                    is_summary = bool(is_exact) and is_last and repeats[text] == 1
                elif has_gaps or is_in_a_run:
                    is_summary = has_gaps
                else:
                    is_summary = bool(is_exact or _IS_SUBTOTAL.fullmatch(text) or (is_last and word not in ordinary))
                if is_summary:
                    yield index, f"it is a summary, {quote(text)}"
                    continue
                ordinary.add(word)
            length = len(text.split()) + 2 * (":" in text)
            is_like_id = position in ids and not is_set_apart  # an id may have several words too
            is_prose = is_alone and is_last and length >= (_NOTE_WORDS + 2 * is_like_id)
            if is_prose or (has_gaps and not is_dated and _IS_NOTE.match(text)):
                yield index, f"it is a note, {quote(text)}"

    def _usually_filled(self, labels: dict[int, Label]) -> list[str]:
        unlabelled = [index for index in range(len(self._numbers)) if index not in labels] if labels else []

        def is_filled(name: str) -> bool:
            return sum(self._cells[name][each] != "" for each in unlabelled) > _FILLED_SHARE * len(unlabelled)

        return [
            column.name
            for column in self._columns
            if (column.required and not column.may_be_empty) or (column.either and is_filled(column.name))
        ]

    def _category_positions(self) -> set[int]:
        """The indexes of the columns in which "average" is a rating."""
        header = self._header
        positions = {header.positions[column.name] for column in self._columns if column.kind == "code"}
        for position in range(len(header.cells)):
            if any(isinstance(cell, str) and cell.lower() in _RATINGS for cell in header.sample.cells_under(position)):
                positions.add(position)
        return positions

    def _is_units(self) -> bool:
        first = [self._cells[column.name][0] for column in self._columns if column.kind != "text"]
        given = [cell for cell in first if cell not in ("", "-")]
        if not any(self._cells[column.name][0] for column in self._columns):  # only the extra columns have units
            given = [cells[0] for cells in self._cells.values() if cells[0] not in ("", "-")]
        return bool(given) and all(isinstance(cell, str) and _IS_UNIT.fullmatch(cell) for cell in given)

    def _sums_up(self, above: list[int], last: int) -> bool:
        """Whether each number in the last row is the sum of those above it."""
        found = False
        for column in self._columns:
            cells = self._cells[column.name]
            if column.kind in ("number", "whole", "code") and (lasts := cell_values(cells[last])):
                sums = {mark: math.fsum(cell_values(cells[each]).get(mark, 0.0) for each in above) for mark in lasts}
                if not any(math.isclose(lasts[mark], sums[mark], rel_tol=_SUM_TOLERANCE) for mark in lasts):
                    return False
                found |= column.kind != "code" and all(lasts.values()) and cells[last] not in cells[:last]
        return found
