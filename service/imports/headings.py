"""Finds the header among the first lines of a file, and the caller's columns in it.

A heading goes to the column that it names most exactly. Each column then takes the heading that comes first among
its aliases. The cells below settle what the words leave open: "failed" may head flags or dates.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from engine.core.refusal import Refusal
from service.imports.cells import holds, is_empty, trimmed
from service.imports.delimited import SPACES
from service.imports.sources import MAX_LINES_ABOVE, SAMPLE_LINES, Source
from service.imports.table import Cell, Column, Unreadable, listed, quote
from service.imports.words import MAX_HEADING_CHARACTERS, Words, less_remark, plain, words_in

MAX_CELLS_SEARCHED = 100_000  # over all sheets and delimiters
MAX_NUMBERED = 30

_ORDINAL = re.compile(r"\d+(?:st|nd|rd|th)?|first|second|third|fourth|last|latest|previous|prev|prior")


class NoHeader(Refusal):
    """The file lacks these columns, though it may have those of another layout. `found` says how near it came."""

    def __init__(self, pointer: str, detail: str, found: int = -1) -> None:
        super().__init__(pointer, detail)
        self.found = found


class Exactness(IntEnum):
    ALIAS = 0
    ALL_WORDS = 1
    SOME_WORDS = 2


class Match(NamedTuple):
    """Of a heading to a column. The least is the best."""

    is_misfit: bool  # the cells below it are of another kind
    rank: tuple[int, bool, bool]  # which alias; whether a remark was left out; whether it is spelt otherwise
    place: int
    exactness: Exactness


@dataclass(frozen=True)
class Sample:
    """The first rows below a line."""

    source: Source
    row: int
    width: int

    @cached_property
    def _lines(self) -> list[list[Cell]]:
        lines = (cells for row, cells in self.source.top if row > self.row and not isinstance(cells, Unreadable))
        return [cells for cells in lines if not is_empty(cells)][:SAMPLE_LINES]

    @cached_property
    def has_row_names(self) -> bool:
        """R's write.table numbers the rows in a column that it gives no heading."""
        if self.source.delimiter is None or not any(cells[-1] for cells in self._lines):
            return False
        return all(len(cells) == self.width + 1 and cells[0] == str(n) for n, cells in enumerate(self._lines, 1))

    @property
    def is_misaligned(self) -> bool:
        """Parted at spaces, any sentence has cells: only those of a header match the rows below in number."""
        if self.source.delimiter not in SPACES:
            return False
        return not any(len(cells) == self.width + self.has_row_names for cells in self._lines)

    def under(self, place: int) -> list[Cell]:
        place += self.has_row_names
        return [trimmed(cells[place]) if place < len(cells) else "" for cells in self._lines]


@dataclass(frozen=True)
class Header:
    cells: list[str]
    matches: dict[str, list[Match]]
    """For each column found, the headings that could be it, the best first."""
    sample: Sample

    @property
    def row(self) -> int:
        return self.sample.row

    @property
    def merit(self) -> int:
        return len(self.matches)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: matches[0].place for name, matches in self.matches.items()}

    def exactness(self, name: str) -> Exactness:
        return self.matches[name][0].exactness

    def under(self, name: str) -> list[Cell]:
        return self.sample.under(self.places[name])

    def with_repeats(self, columns: Sequence[Column]) -> tuple["Header", list[Column]]:
        """The columns that it has, with one more for each further heading of those that may repeat."""
        matches, found = dict(self.matches), []
        for column in filter(lambda column: column.name in self.matches, columns):
            found.append(column)
            if column.may_repeat and self._are_numbered(own := matches[column.name]):
                matches[column.name] = own[:1]
                for number, match in enumerate(own[1:], 2):
                    found.append(replace(column, name=f"{column.name} {number}"))
                    matches[found[-1].name] = [match]
        return replace(self, matches=matches), found

    def _are_numbered(self, matches: Sequence[Match]) -> bool:
        keys = {plain(self.cells[match.place]) for match in matches}
        return len(keys) == len(matches) <= MAX_NUMBERED and len({_ORDINAL.sub("", key) for key in keys}) == 1

    def lacks(self, columns: Sequence[Column]) -> list[Column]:
        lacking = [column for column in columns if column.required and column.name not in self.matches]
        either = [column for column in columns if column.either]
        return lacking if any(column.name in self.matches for column in either) else lacking + either[:1]

    def fits(self, columns: Sequence[Column]) -> bool:
        """Whether the cells of the columns that are needed are of the right kind."""
        misfit = {name: matches[0].is_misfit for name, matches in self.matches.items()}
        either = [misfit[column.name] for column in columns if column.either and column.name in misfit]
        return not any(misfit[column.name] for column in columns if column.required) and not all(either or [False])


def mapped_headings(columns: Sequence[Column], mapping: Mapping[str, str | None]) -> dict[str, str | None]:
    """The `columns` option by column name. It may be written either way round."""
    names = {plain(column.name): column.name for column in columns}
    headings: dict[str, str | None] = {}
    for left, right in mapping.items():
        name, heading = (left, right) if plain(left) in names or right is None else (right, left)
        if plain(name) not in names:
            known = ", ".join(names.values())
            raise NoHeader("/columns", f"{quote(left)} is not a column here: give headings for any of {known}")
        headings[names[plain(name)]] = heading
    return headings


class HeaderSearch:
    def __init__(self, columns: Sequence[Column], mapping: Mapping[str, str | None]) -> None:
        given = mapped_headings(columns, mapping)
        self.mapped = {name: heading for name, heading in given.items() if heading is not None}
        for column in columns:
            if column.required and given.get(column.name, "") is None:
                raise NoHeader("/columns", f"{column.name} cannot be done without: give its heading in place of null")
        self.columns = [column for column in columns if given.get(column.name, "") is not None]
        self._sought = [
            replace(column, required=True, advisory=False) if column.name in self.mapped else column
            for column in self.columns
        ]
        self._taken = {_key(heading) for heading in self.mapped.values()}
        patterns = (alias for column in columns for alias in column.aliases if not isinstance(alias, str))
        self._vocabulary = frozenset[str]().union(*(pattern.vocabulary for pattern in patterns))
        self._meanings = cache(self._find_meanings)
        self._nearest: Header | None = None
        self._searched = 0

    def within(self, source: Source) -> Header | None:
        """The first line that has every required heading."""
        for row, cells in source.top[: MAX_LINES_ABOVE + 1]:
            if isinstance(cells, Unreadable) or not any(cells):
                continue
            self._searched += len(cells)
            if self._searched > MAX_CELLS_SEARCHED:
                break
            header = self._match(cells, Sample(source, row, len(cells)))
            if header.matches and header.sample.is_misaligned:
                continue
            if header.matches and not header.lacks(self._sought):
                return header
            if self._nearest is None or _likeness(header) > _likeness(self._nearest):
                self._nearest = header
        return None

    def _match(self, cells: list[Cell], sample: Sample) -> Header:
        texts = [cell.strip()[:MAX_HEADING_CHARACTERS] if isinstance(cell, str) else "" for cell in cells]
        found: dict[str, list[Match]] = {column.name: [] for column in self._sought}
        for place, text in enumerate(texts):
            claims = []
            for column, rank, exactness in self._meanings(text):
                below = sample.under(place)
                is_mapped, is_misfit = column.name in self.mapped, not holds(column, below)
                if is_mapped or not (
                    (is_misfit and exactness is Exactness.SOME_WORDS) or column.rules_out(text, texts, below)
                ):
                    claims.append((column.name, Match(is_misfit, rank, place, exactness)))
            if claims:
                name, match = min(claims, key=lambda claim: (claim[1].is_misfit, claim[1].exactness))
                found[name].append(match)
        if any(found.values()):
            found |= self._told_by_cells(found, texts, sample)
        return Header(texts, {name: _best_first(matches) for name, matches in found.items() if matches}, sample)

    def _told_by_cells(self, found: dict[str, list[Match]], texts: list[str], sample: Sample) -> dict[str, list[Match]]:
        taken = {match.place for matches in found.values() for match in matches}
        return {
            column.name: [
                Match(False, (0, False, False), place, Exactness.SOME_WORDS)
                for place, text in enumerate(texts)
                if text and place not in taken and column.is_told_by(sample.under(place))
            ]
            for column in self._sought
            if column.is_told_by and not found[column.name] and column.name not in self.mapped
        }

    def _find_meanings(self, text: str) -> list[tuple[Column, tuple[int, bool, bool], Exactness]]:
        if not text:
            return []
        bare = less_remark(text)
        keys, words = (_key(text), _key(bare)), (words_in(text, self._vocabulary), words_in(bare, self._vocabulary))

        def meanings(column: Column) -> Iterator[tuple[Column, tuple[int, bool, bool], Exactness]]:
            if column.name in self.mapped:
                aliases: Sequence[str | Words] = [self.mapped[column.name].strip()]
            else:
                aliases = [] if self._taken.intersection(keys) else [column.name, *column.aliases]
            is_vetoed = column.name not in self.mapped and not words[0].isdisjoint(column.never.split())
            for rank, alias in enumerate(aliases):
                if isinstance(alias, str):
                    if (key := _key(alias)) == keys[0] or (key == keys[1] and not is_vetoed):
                        # A life table has both lx and Lx. A column's own name is the same in any case.
                        is_respelt = text != alias and alias != column.name
                        yield column, (rank, key != keys[0], is_respelt), Exactness.ALIAS
                elif not is_vetoed and (alias.match(words[0]) or (alias.also is not None and alias.match(words[1]))):
                    yield column, (rank, False, False), Exactness(1 + (alias.also is None))

        return [meaning for column in self._sought if (meaning := next(meanings(column), None))]

    def refusal(self) -> NoHeader:
        """Why no header was found."""
        if self._nearest is None:
            return NoHeader("/file", "the file has no rows: send a table with a row of headings")
        absent = (self._nearest.lacks(self._sought) or self._sought)[0]
        seen = f"row {self._nearest.row} has {listed([cell for cell in self._nearest.cells if cell]) or 'no text'}"
        if absent.name in self.mapped:
            wanted = quote(self.mapped[absent.name])
            detail = f"no column is headed {wanted} ({seen}): correct the heading given for {absent.name}"
            return NoHeader("/columns", detail, self._nearest.merit)
        names = [column.name for column in self._sought if column.either] if absent.either else [absent.name]
        limit = f" in the first {MAX_CELLS_SEARCHED:,} cells" * (self._searched > MAX_CELLS_SEARCHED)
        return NoHeader(
            "/columns",
            f"no column is headed {' or '.join(map(quote, names))}{limit} ({seen}): "
            f'add it, or say which heading holds it, as "columns": {{"{absent.name}": "its heading"}}',
            self._nearest.merit,
        )


def _best_first(matches: list[Match]) -> list[Match]:
    """Headings over cells of another kind count only if there is no other."""
    return sorted(match for match in matches if not match.is_misfit) or sorted(matches)


@lru_cache(maxsize=4096)
def _key(heading: str) -> str:
    return plain(heading) or heading.strip()  # "#" is a heading too


def _likeness(header: Header) -> tuple[int, int]:
    return header.merit, sum(cell[:1].isalpha() for cell in header.cells)
