"""What a row's cells say about a subject that is graded or measured."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any

from service.imports.layouts.event_meanings import IGNORED, MEANINGS, PASSED, READ, Outcome, stated_meanings
from service.imports.layouts.events import Codes, code_of
from service.imports.layouts.findings.columns import NAMES, UNIT
from service.imports.layouts.findings.scales import Scale
from service.imports.layouts.findings.units import LevelUnits, is_length, unit_key
from service.imports.numbers import (
    DEFAULT_DECIMALS,
    NumberReader,
    cell_values,
    decimal_marks,
    is_percentage,
    parse_number,
)
from service.imports.table import BadCell, ImportedTable, NumericCell, Unreadable, quote, quote_list, to_half_width
from service.imports.texts import read_code

RawCell = str | NumericCell | Unreadable | None

_CACHED_ROWS = 2**12
_LARGE_LEVEL = 100  # in a column with none this large, "1.234" is not taken for over a thousand
_WITH_UNIT = re.compile(r"([^A-Za-z]*?\d[.,]?)\s*([^\d\s.,+-].{0,30})")
_PLAIN = re.compile(r"[\d.,]*")
_BOUND = re.compile(r"\s*[<>≤≥]")
_UNIT_IN_HEADING = re.compile(r"(?:[(\[]\s*([^()\[\]]+?)\s*[)\]]|(?:[ _/,]|(?<=[a-z])(?=[A-Z]))(\w+))\s*$")
_NO_RESULT = 'list it in "codes": under "passed" for a visit with no result, or under "ignored"'
_EMPTY = 'this cell is empty: fill it in, or list "" in "codes", under "passed" for a visit with no result or "ignored"'


class FindingCells:
    """Reads the columns of one table. A row has a cell under each of `NAMES` and `UNIT`, or None."""

    def __init__(
        self,
        table: ImportedTable,
        values: Mapping[str, Sequence[Any]],
        scales: Sequence[Scale | None],
        codes: Codes,
        units: LevelUnits,
        decimal: str | None,
    ) -> None:
        """`values` has a cell of each column, and `scales` the subject's scale, for each of the table's rows."""
        self._table, self._units, self._stated = table, units, stated_meanings(codes)
        self._names = [name for name in NAMES if name in values]
        self._columns = [values.get(name) or [None] * len(scales) for name in (*NAMES, UNIT)]
        self._scales = scales
        self._numbers = {name: self._number_reader(name, values[name], decimal) for name in self._names}
        self._heading_units = {name: _unit_of_heading(table, name) for name in self._names}
        self._used: dict[str, str] = {}
        self._overruled: dict[str, None] = {}
        self.uncoded: dict[str, None] = {}
        """The findings with no code, of subjects of the other models."""

    def _number_reader(self, name: str, cells: Sequence[RawCell], decimal: str | None) -> tuple[NumberReader, bool]:
        """The reader, and whether the column may have separators of thousands."""
        own = {cell for cell, scale in zip(cells, self._scales, strict=True) if scale and scale.is_measured}
        texts = [_split_unit(cell)[0] for cell in own if isinstance(cell, str)]
        marks, default = decimal_marks(texts), DEFAULT_DECIMALS.get(self._table.delimiter or "")
        if (decimal or "".join(marks) or default) == "," and any("," in text for text in texts):
            self._table.conventions.append(f"the decimal mark under {quote(self._table.headings[name])} is a comma")
        sizes = (min(map(abs, cell_values(cell).values()), default=0) for cell in chain(texts, own) if cell)
        reader = NumberReader(self._table.headings[name], decimal, marks, default, whole=False, percent=False)
        return reader, decimal is not None or any(size >= _LARGE_LEVEL for size in sizes)

    def outcomes(self) -> Iterator[Outcome | None]:
        """One for each row, and None for a row whose cells are empty. Raises `Refusal`."""
        return map(lru_cache(_CACHED_ROWS)(self._outcome), self._scales, *self._columns)

    def when_empty(self, scale: Scale | None) -> Outcome:
        """What a row of events means if it has no finding."""
        if "" in self._stated or scale is None:
            return Outcome(MEANINGS[self._stated.get("", "passed")])
        return Outcome(IGNORED, column=self._read_by(scale)[-1], cause=_EMPTY)

    def report(self) -> None:
        """Tells the table which codes were used."""
        self._table.conventions += [f"{text[:40]} means {said}" for text, said in sorted(self._used.items())[:20]]
        if self._overruled:
            self._table.warnings.append(
                f'{quote_list(list(self._overruled))} could be a state or a level, and was read as "codes" says. If it '
                'is a finding, take it out of "codes".'
            )

    def _read_by(self, scale: Scale | None) -> list[str]:
        """The columns that count for such a subject. A grade or a level stands in for the other, if that is absent."""
        if scale is None or not scale.takes_findings:
            return ["finding"] if "finding" in self._names else self._names
        own, other = ("grade", "level") if scale.is_graded else ("level", "grade")
        return [name for name in self._names if name != other or own not in self._names]

    def _outcome(self, scale: Scale | None, *row: RawCell) -> Outcome | None:
        cells, unit = dict(zip(NAMES, row, strict=False)), row[-1]
        filled = ((name, cell) for name in self._read_by(scale) if (cell := cells[name]) is not None)
        found = [self._read_cell(scale, name, cell, unit) for name, cell in filled]
        return self._combined(found) if found else None

    def _combined(self, found: list[Outcome]) -> Outcome:
        first, last = found[0], found[-1]
        if first.cause and first.column == "finding" and last.value is not None:
            cure = 'If this column means something else, add "columns": {"finding": null}'
            return first._replace(cause=f"{first.cause}. {cure}")
        for each in sorted(found, key=lambda each: each.cause is not None):  # a cancelled order may hold anything
            if each.meaning == IGNORED:
                return each
        if None not in (first.value, last.value) and first[:3] != last[:3]:
            other = quote(self._table.headings[first.column])
            cure = f'keep one, or leave a column unread, as "columns": {{"{last.column}": null}}'
            return Outcome(IGNORED, column=last.column, cause=f"{other} has another finding: {cure}")
        return (first if last.value is None else last)._replace(meaning=first.meaning | last.meaning)

    def _read_cell(
        self, scale: Scale | None, name: str, cell: str | NumericCell | Unreadable, unit: RawCell
    ) -> Outcome:
        if isinstance(cell, Unreadable):
            return Outcome(IGNORED, column=name, cause=cell.cause)
        text, found = "", None
        try:
            is_measured = scale is not None and scale.is_measured
            # As a code, 4.15E+01 would be taken for an id that a spreadsheet has rounded.
            text = cell if is_measured and isinstance(cell, str) else read_code(cell)
            if scale and is_measured:
                found = self._level(scale, name, cell, unit)
            elif scale and scale.is_graded:
                if (state := scale.state_of(text)) is None:
                    raise BadCell(scale.not_a_state(quote(text)))
                found = Outcome(READ, state, column=name)
        except BadCell as error:
            found = Outcome(IGNORED, column=name, cause=str(error))
        stated = self._stated.get(code_of(text)) if text else None
        if stated is None or (found and isinstance(found.value, str) and stated == "passed"):  # a state says more
            if found is None and scale is not None:
                self.uncoded[text] = None
            elif found and isinstance(found.value, str) and code_of(found.value) != code_of(text):
                self._used[text] = f"the state {found.value[:40]}"
            return found or Outcome(PASSED, column=name)
        self._used[text] = stated
        if found and found.value is not None:
            self._overruled[text] = None
        return Outcome(MEANINGS[stated], column=name)

    def _level(self, scale: Scale, name: str, cell: str | NumericCell, listed: RawCell) -> Outcome:
        """Raises `BadCell`."""
        (read, has_thousands), stated = self._numbers[name], self._units.stated.get(scale.class_name)
        number, own = _split_unit(cell) if isinstance(cell, str) else (cell, "%" * is_percentage(cell))
        if isinstance(number, str) and _BOUND.match(number):
            raise BadCell(f"{quote(cell)} is a bound, not a level: write the level to plan from, or {_NO_RESULT}")
        if own == "%" != stated:
            raise BadCell('5% may be the level 5 or 0.05: write the number alone, or add "level_unit": "%" for 5')
        meanings = parse_number(number) if isinstance(number, str) else {".": math.inf}
        if not (meanings and (own in ("", stated) or is_length(own))):
            raise BadCell(f"{quote(cell)} is not a level: write a number, or {_NO_RESULT}")
        if isinstance(listed, Unreadable):
            raise BadCell(f"its unit cannot be read: {listed.cause}")
        beside = unit_key(str(listed or ""))
        if own and beside not in ("", own):
            raise BadCell(f"{quote(cell)} has the unit {quote(listed)} beside it: correct one of them")
        level = (replace(read, percent=True) if own == "%" and number is cell else read)(number)
        if not has_thousands and abs(level) > min(map(abs, meanings.values())):
            raise BadCell(f"{quote(cell)} would be {level:g} with the decimal mark of the others: write it as they are")
        return Outcome(READ, level, own or beside or self._heading_units[name], name)


def _split_unit(text: str) -> tuple[str, str]:
    """The text without the unit at its end, and that as `unit_key` gives it."""
    text = to_half_width(text)
    match = not _PLAIN.fullmatch(text) and _WITH_UNIT.fullmatch(text)
    return (match[1], unit_key(match[2])) if match and not parse_number(text) else (text, "")


def _unit_of_heading(table: ImportedTable, name: str) -> str:
    """The unit of length in a row of units, or at the end of the heading. A remark may be anything else."""
    match = _UNIT_IN_HEADING.search(table.headings[name])
    texts: Iterable[str] = (table.units.get(name, "").strip("()[] "), match[1] or match[2] if match else "")
    return next(filter(is_length, map(unit_key, texts)), "")
