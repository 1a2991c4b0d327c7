"""Finds the header among the first lines of a file, and the caller's columns in it.

A heading goes to the column that it names most exactly. Each column then takes the heading that comes first among
its aliases. The cells below decide ambiguous cases: "failed" may head flags or dates.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from engine.core import Refusal
from service.imports.cells import fits_kind, is_empty, trimmed
from service.imports.delimited import SPACES
from service.imports.sources import MAX_LINES_ABOVE, SAMPLE_LINES, LineSource
from service.imports.table import Cell, Column, Unreadable, quote, quote_list
from service.imports.words import MAX_HEADING_CHARACTERS, HeadingPattern, normalize, strip_remark, words_in

MAX_CELLS_SEARCHED = 100_000  # over all sheets and delimiters
MAX_NUMBERED = 30

_ORDINAL = re.compile(r"\d+(?:st|nd|rd|th)?|first|second|third|fourth|last|latest|previous|prev|prior")
_Rank = tuple[int, bool, bool]  # which alias; whether a remark was left out; whether it is spelt differently


class NoHeader(Refusal):
    """The file lacks these columns, though it may have those of another layout. `found` counts those it has."""

    def __init__(self, pointer: str, detail: str, found: int = -1) -> None:
        super().__init__(pointer, detail)
        self.found = found


class Exactness(IntEnum):
    ALIAS = 0
    ALL_WORDS = 1
    SOME_WORDS = 2


class Match(NamedTuple):
    """How well a heading matches a column. Better matches sort first."""

    is_misfit: bool  # the cells below it are of another kind
    rank: _Rank
    position: int
    exactness: Exactness


@dataclass(frozen=True)
class Sample:
    """The first rows below a line."""

    source: LineSource
    row: int
    width: int

    @cached_property
    def _lines(self) -> list[list[Cell]]:
        lines = (cells for row, cells in self.source.top if row > self.row and not isinstance(cells, Unreadable))
        return [cells for cells in lines if not is_empty(cells)][:SAMPLE_LINES]

    @cached_property
    def has_row_names(self) -> bool:
        """Whether the rows are numbered in a column without a heading, as by R's write.table."""
        if self.source.delimiter is None or not any(cells[-1] for cells in self._lines):
            return False
        return all(len(cells) == self.width + 1 and cells[0] == str(n) for n, cells in enumerate(self._lines, 1))

    @property
    def is_misaligned(self) -> bool:
        """Whether a line split at spaces has another width than every row below, and so is only a sentence."""
        if self.source.delimiter not in SPACES:
            return False
        return not any(len(cells) == self.width + self.has_row_names for cells in self._lines)

    def cells_under(self, position: int) -> list[Cell]:
        """The trimmed cells under the heading at this index."""
        position += self.has_row_names
        return [trimmed(cells[position]) if position < len(cells) else "" for cells in self._lines]


@dataclass(frozen=True)
class Header:
    cells: list[str]
    matches: dict[str, list[Match]]
    """For each column found, the headings that could be it, the best first."""
    sample: Sample

    @property
    def row(self) -> int:
        return self.sample.row

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: matches[0].position for name, matches in self.matches.items()}

    def exactness(self, name: str) -> Exactness:
        """How exactly the named column's heading matches."""
        return self.matches[name][0].exactness

    def cells_under(self, name: str) -> list[Cell]:
        """The sample's cells in the named column."""
        return self.sample.cells_under(self.positions[name])

    def with_repeats(self, columns: Sequence[Column]) -> tuple["Header", list[Column]]:
        """This header and the columns that it has, with one more for each numbered repeat of a heading."""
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
        keys = {normalize(self.cells[match.position]) for match in matches}
        return len(keys) == len(matches) <= MAX_NUMBERED and len({_ORDINAL.sub("", key) for key in keys}) == 1

    def missing(self, columns: Sequence[Column]) -> list[Column]:
        absent = [column for column in columns if column.required and column.name not in self.matches]
        either = [column for column in columns if column.either]
        return absent if any(column.name in self.matches for column in either) else absent + either[:1]

    def fits(self, columns: Sequence[Column]) -> bool:
        """Whether the cells of the required columns are of the right kind."""
        misfit = {name: matches[0].is_misfit for name, matches in self.matches.items()}
        either = [misfit[column.name] for column in columns if column.either and column.name in misfit]
        return not any(misfit[column.name] for column in columns if column.required) and not all(either or [False])


def _mapped_headings(columns: Sequence[Column], mapping: Mapping[str, str | None]) -> dict[str, str | None]:
    """The heading for each column name, from the `columns` option, which may be written either way round."""
    names = {_name_key(column.name): column.name for column in columns}
    names |= {_name_key(each.public_name): each.name for each in columns if each.public_name != each.name}
    headings: dict[str, str | None] = {}
    for left, right in mapping.items():
        name, heading = (left, right) if _name_key(left) in names or right is None else (right, left)
        if _name_key(name) not in names:
            known = ", ".join(dict.fromkeys(column.public_name for column in columns))
            raise NoHeader("/columns", f"{quote(left)} is not a column here: give headings for any of {known}")
        headings[names[_name_key(name)]] = heading
    return headings


def _name_key(name: str) -> str:
    return name if name.startswith("/") else normalize(name)  # a JSON Pointer has one spelling


class HeaderSearch:
    def __init__(self, columns: Sequence[Column], mapping: Mapping[str, str | None]) -> None:
        given = _mapped_headings(columns, mapping)
        self.mapped = {name: heading for name, heading in given.items() if heading is not None}
        for column in columns:
            if column.required and given.get(column.name, "") is None:
                raise NoHeader("/columns", f"{column.name} is required: give its heading in place of null")
        self.columns = [column for column in columns if given.get(column.name, "") is not None]
        self._wanted = [
            replace(column, required=True, advisory=False) if column.name in self.mapped else column
            for column in self.columns
        ]
        self._taken = {_key(heading) for heading in self.mapped.values()}
        patterns = (alias for column in columns for alias in column.aliases if not isinstance(alias, str))
        self._vocabulary = frozenset[str]().union(*(pattern.vocabulary for pattern in patterns))
        self._candidates = cache(self._find_candidates)
        self._nearest: Header | None = None
        self._searched = 0

    def find_in(self, source: LineSource) -> Header | None:
        """The first line that has every required heading, or None."""
        for row, cells in source.top[: MAX_LINES_ABOVE + 1]:
            if isinstance(cells, Unreadable) or not any(cells):
                continue
            self._searched += len(cells)
            if self._searched > MAX_CELLS_SEARCHED:
                break
            header = self._match(cells, Sample(source, row, len(cells)))
            if header.matches and header.sample.is_misaligned:
                continue
            if header.matches and not header.missing(self._wanted):
                return header
            if self._nearest is None or _closeness(header) > _closeness(self._nearest):
                self._nearest = header
        return None

    def _match(self, cells: list[Cell], sample: Sample) -> Header:
        texts = [cell.strip()[:MAX_HEADING_CHARACTERS] if isinstance(cell, str) else "" for cell in cells]
        found: dict[str, list[Match]] = {column.name: [] for column in self._wanted}
        for position, text in enumerate(texts):
            options = []
            for column, rank, exactness in self._candidates(text):
                below = sample.cells_under(position)
                is_mapped, is_misfit = column.name in self.mapped, not fits_kind(column, below)
                if is_mapped or not (
                    (is_misfit and exactness is Exactness.SOME_WORDS) or column.rules_out(text, texts, below)
                ):
                    options.append((column.name, Match(is_misfit, rank, position, exactness)))
            if options:
                name, match = min(options, key=lambda each: (each[1].is_misfit, each[1].exactness))
                found[name].append(match)
        taken = {match.position for matches in found.values() for match in matches}
        for column in self._wanted:
            if taken and column.detect and not found[column.name] and column.name not in self.mapped:
                found[column.name] = [
                    Match(False, (0, False, False), position, Exactness.SOME_WORDS)
                    for position, text in enumerate(texts)
                    if text and position not in taken and column.detect(sample.cells_under(position))
                ]
        return Header(texts, {name: _best_first(matches) for name, matches in found.items() if matches}, sample)

    def _find_candidates(self, text: str) -> list[tuple[Column, _Rank, Exactness]]:
        if not text:
            return []
        bare = strip_remark(text)
        keys, words = (_key(text), _key(bare)), (words_in(text, self._vocabulary), words_in(bare, self._vocabulary))

        def meanings(column: Column) -> Iterator[tuple[Column, _Rank, Exactness]]:
            if column.name in self.mapped:
                aliases: Sequence[str | HeadingPattern] = [self.mapped[column.name].strip()]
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
                    exactness = Exactness.SOME_WORDS if alias.also is None else Exactness.ALL_WORDS
                    yield column, (rank, False, False), exactness

        return [meaning for column in self._wanted if (meaning := next(meanings(column), None))]

    def refusal(self) -> NoHeader:
        """The error to raise when no header was found. It describes the closest line."""
        if self._nearest is None:
            return NoHeader("/file", "the file has no rows: send a table with a row of headings")
        absent = (self._nearest.missing(self._wanted) or self._wanted)[0]
        seen = f"row {self._nearest.row} has {quote_list([cell for cell in self._nearest.cells if cell]) or 'no text'}"
        if absent.name in self.mapped:
            wanted = quote(self.mapped[absent.name])
            detail = f"no column is headed {wanted} ({seen}): correct the heading given for {absent.name}"
            return NoHeader("/columns", detail, len(self._nearest.matches))
        names = [column.name for column in self._wanted if column.either] if absent.either else [absent.public_name]
        limit = f" in the first {MAX_CELLS_SEARCHED:,} cells" * (self._searched > MAX_CELLS_SEARCHED)
        return NoHeader(
            "/columns",
            f"no column is headed {' or '.join(map(quote, names))}{limit} ({seen}): "
            f'add it, or say which heading holds it, as "columns": {{"{absent.public_name}": "its heading"}}',
            len(self._nearest.matches),
        )


def _best_first(matches: list[Match]) -> list[Match]:
    """Headings over cells of another kind count only if there is no other."""
    return sorted(match for match in matches if not match.is_misfit) or sorted(matches)


@lru_cache(maxsize=4096)
def _key(heading: str) -> str:
    return normalize(heading) or heading.strip()  # "#" is a heading too


def _closeness(header: Header) -> tuple[int, int]:
    return len(header.matches), sum(cell[:1].isalpha() for cell in header.cells)
