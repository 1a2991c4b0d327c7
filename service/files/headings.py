"""Finds the header among the first lines of a file, and the caller's columns in it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from engine.refusal import Refusal
from service.files.table import Cell, Column, Lines, Unreadable, quote

MOST_LINES_ABOVE = 100
MOST_CELLS_SEARCHED = 100_000  # over all sheets and delimiters
_MOST_LISTED = 12
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")


class NoHeader(Refusal):
    """The file lacks these columns, though it may have those of another layout. `found` says how near it came."""

    def __init__(self, pointer: str, detail: str, found: int = -1) -> None:
        super().__init__(pointer, detail)
        self.found = found


@dataclass(frozen=True)
class Header:
    row: int
    cells: list[str]
    places: dict[str, list[int]]
    """For each column found, where its best heading stands: in more than one place if it is repeated."""

    @property
    def merit(self) -> int:
        return len(self.places)

    def lacks(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if column.required and column.name not in self.places]


def plain(heading: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading[:200]).casefold()))


def mapped_headings(columns: Sequence[Column], mapping: dict[str, str]) -> dict[str, str]:
    """The `columns` option by column name. It may be written either way round."""
    names = {plain(column.name): column.name for column in columns}
    headings = {}
    for left, right in mapping.items():
        name, heading = (left, right) if plain(left) in names else (right, left)
        if plain(name) not in names:
            known = ", ".join(names.values())
            raise NoHeader("/columns", f"{quote(left)} is not a column here: give headings for any of {known}")
        headings[names[plain(name)]] = heading
    return headings


class HeaderSearch:
    def __init__(self, columns: Sequence[Column], mapping: dict[str, str]) -> None:
        self._mapped = mapped_headings(columns, mapping)
        self._columns = [replace(column, required=column.required or column.name in self._mapped) for column in columns]
        taken = {_key(heading) for heading in self._mapped.values()}
        self._keys = {
            column.name: [_key(self._mapped[column.name])]
            if column.name in self._mapped
            else [key for key in map(_key, (column.name, *column.aliases)) if key not in taken]
            for column in columns
        }
        self._nearest: Header | None = None
        self._searched = 0

    def within(self, lines: Lines) -> Header | None:
        """The first line that has every required heading."""
        for row, cells in islice(lines, MOST_LINES_ABOVE + 1):
            if isinstance(cells, Unreadable) or not any(cells):
                continue
            self._searched += len(cells)
            if self._searched > MOST_CELLS_SEARCHED:
                break
            header = self._match(row, cells)
            if header.places and not header.lacks(self._columns):
                return header
            if self._nearest is None or _likeness(header) > _likeness(self._nearest):
                self._nearest = header
        return None

    def _match(self, row: int, cells: list[Cell]) -> Header:
        texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
        whole = [_key(text) for text in texts]
        less_remark = [_key(_REMARK.sub("", text[:200])) for text in texts]  # "time (hours)"
        places: dict[str, list[int]] = {}
        for spellings in (whole, less_remark):
            for name, keys in self._keys.items():
                for key in keys:
                    if name not in places and key in spellings:
                        used = {place for found in places.values() for place in found}
                        if free := [at for at, each in enumerate(spellings) if each == key and at not in used]:
                            places[name] = free
        for column in self._columns:  # a life table has both lx and Lx
            spelt = (self._mapped[column.name].strip(),) if column.name in self._mapped else column.aliases
            if len(exact := [at for at in places.get(column.name, ()) if texts[at] in spelt]) == 1:
                places[column.name] = exact
        return Header(row, texts, places)

    def refusal(self) -> NoHeader:
        """Why no header was found."""
        if self._nearest is None:
            return NoHeader("/file", "the file has no rows: send a table with a row of headings")
        absent = (self._nearest.lacks(self._columns) or self._columns)[0].name
        seen = f"row {self._nearest.row} has {listed([cell for cell in self._nearest.cells if cell]) or 'no text'}"
        if absent in self._mapped:
            wanted = quote(self._mapped[absent])
            detail = f"no column is headed {wanted} ({seen}): correct the heading given for {absent}"
            return NoHeader("/columns", detail, self._nearest.merit)
        return NoHeader(
            "/columns",
            f'no column is headed "{absent}" ({seen}): '
            f'add it, or say which heading holds it, as "columns": {{"{absent}": "its heading"}}',
            self._nearest.merit,
        )


def _key(heading: str) -> str:
    return plain(heading) or heading.strip()  # "#" is a heading too


def _likeness(header: Header) -> tuple[int, int]:
    return header.merit, sum(cell[:1].isalpha() for cell in header.cells)


def listed(texts: Sequence[str]) -> str:
    return ", ".join(map(quote, texts[:_MOST_LISTED])) + (", …" if len(texts) > _MOST_LISTED else "")
