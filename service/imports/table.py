"""The types that describe a wanted column, a cell and an imported table, and the limits on files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from engine.core import Refusal
from schemas.files import COVARIATE
from service.imports.words import HeadingPattern
from service.text import one_line

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 100_000
MAX_EVENT_ROWS = 1_000_000
MAX_LINES = 1_048_576  # empty ones included; as many as a spreadsheet has
MAX_COLUMNS = 1_000
MAX_CELL_CHARACTERS = 1_000  # in the columns that are read
MAX_ROW_CHARACTERS = 100_000

_MAX_LISTED = 12
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class TooLarge(Refusal):
    """A refusal that is answered with a 413."""

    def __init__(self, detail: str) -> None:
        super().__init__("/file", detail)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "code", "number", "whole", "date", "value"]
    """A code is one of a few words or numbers, such as a status or a grade. A value is a number, a flag or a text."""
    required: bool = False
    """Its heading must be there, and a row that leaves it empty is a bad row."""
    aliases: tuple[str | HeadingPattern, ...] = ()
    """Other headings, the likeliest first. Case, spaces and punctuation make no difference."""
    never: str = ""
    """Words that show a heading to mean something else, even in a remark."""
    rules_out: Callable[[str, Sequence[str], Sequence["Cell"]], bool] = lambda heading, header, below: False
    """The same, for what only the other headings or the cells below can show."""
    blanks: tuple[str, ...] = ()
    """Words, in lower case, that mean the same as an empty cell here."""
    words: tuple[str, ...] = ()
    """Words, in lower case, that may stand in place of a date or number and are passed on as they are."""
    may_be_empty: bool = False
    """Lets a row leave a required column empty."""
    either: bool = False
    """A file must have at least one of the columns so marked."""
    advisory: bool = False
    """It causes no refusal or bad row, and its absence no warning."""
    takes_percent: bool = False
    takes_placeholders: bool = False
    """Dates such as 1900-01-01 and 9999-12-31 mean the same as an empty cell."""
    detect: Callable[[Sequence["Cell"]], bool] | None = None
    """Whether these cells can only be this column's, whatever their heading."""
    may_repeat: bool = False
    """Headings that differ only in their number, as "Visit 1" and "Visit 2", are all read: as name, "name 2"…"""
    is_list: bool = False
    """A cell may hold several dates, and its value is a tuple of them."""
    is_extra: bool = False
    """Its absence causes no warning, and its cells never show a row to be a total or a note."""
    is_tentative: bool = False
    """If a cell cannot be read, the whole column is left unread."""
    is_raw: bool = False
    """Its cells are passed on as they are, since their kind depends on the row."""
    names_row: bool = False
    """Its cell is read even in a row that has too many cells, to say whose row that is."""

    @property
    def public_name(self) -> str:
        """Its name in the option `columns`."""
        return self.name.removeprefix(COVARIATE)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "whole")


class DataRow(NamedTuple):
    number: int
    """Counted from the top of the file, from 1, as a spreadsheet does."""
    values: dict[str, Any]
    """By column name, each of its column's kind; empty cells are left out."""


class RowError(NamedTuple):
    row: int
    column: str | None
    """The column's name, not its heading in the file. None when the whole row is at fault."""
    cause: str


class KeywordMatch(NamedTuple):
    """A layout's keyword, found in a column that is not read."""

    row: int
    heading: str
    words: str


@dataclass
class ImportedTable:
    """The typed rows of a file. A layout adds errors, warnings and conventions as it interprets them."""

    columns: Sequence[Column]
    sheet: str | None
    header_row: int
    header: list[str]
    positions: dict[str, int]
    """For each column that is read, where it is in `header`."""
    samples: list[list["Cell"]]
    """The first cells under each heading, read or not."""
    mapped: set[str]
    """The columns whose headings the caller named."""
    partial_matches: set[str]
    """The columns whose headings have words that are not known."""
    warnings: list[str]
    notes: list[str]
    """The text above the headings, and in footnotes."""
    delimiter: str | None = None
    """None for a workbook."""
    all_rows: list[DataRow] = field(default_factory=list)
    """Bad ones too, with the values that could be read."""
    errors: list[RowError] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)
    """The number of each row that is not data, and the reason."""
    units: dict[str, str] = field(default_factory=dict)
    """By column name, from a row of units below the headings."""
    keyword_matches: list[KeywordMatch] = field(default_factory=list)
    conventions: list[str] = field(default_factory=list)
    percentages: set[str] = field(default_factory=set)
    """The columns whose cells show a percent sign. Their values are out of 100."""

    @property
    def rows(self) -> list[DataRow]:
        """The rows without an error, in the file's order."""
        bad = {error.row for error in self.errors}
        return [row for row in self.all_rows if row.number not in bad]

    @property
    def bad_rows(self) -> list[DataRow]:
        """The other rows, with the values that could be read."""
        bad = {error.row for error in self.errors}
        return [row for row in self.all_rows if row.number in bad]

    @property
    def headings(self) -> dict[str, str]:
        return {name: self.header[position] for name, position in self.positions.items()}

    def heading_with_unit(self, name: str) -> str:
        """The column's heading and its entry in `units`, or "" if the column is absent."""
        return f"{self.headings.get(name, '')} {self.units.get(name, '')}".strip()

    @property
    def unread(self) -> dict[int, str]:
        """The other headings, by index in `header`."""
        read = set(self.positions.values())
        return {position: heading for position, heading in enumerate(self.header) if heading and position not in read}

    @property
    def all_warnings(self) -> list[str]:
        warnings = list(self.warnings)
        if self.skipped:
            named = "; ".join(f"row {row}, as {cause}" for row, cause in sorted(self.skipped)[:_MAX_LISTED])
            more = f"; and {len(self.skipped) - _MAX_LISTED:,} more" * (len(self.skipped) > _MAX_LISTED)
            warnings.insert(0, f"Not read as data: {named}{more}.")
        # An optional column under an unknown heading would otherwise be dropped silently.
        unread = [heading for heading in self.unread.values() if heading != "rownames"]
        expected = (each.name for each in self.columns if not (each.advisory or each.is_extra))
        absent = [name for name in expected if name not in self.positions]
        if unread and absent:
            advice = f'If one holds {" or ".join(absent)}, name it in "columns".'
            warnings.append(f"These columns were not read: {quote_list(unread)}. {advice}")
        return warnings

    def drop_column(self, name: str) -> None:
        """Removes a column that turns out to mean something else, with its values and errors."""
        self.positions.pop(name, None)
        self.errors = [error for error in self.errors if error.column != name]
        for row in self.all_rows:
            row.values.pop(name, None)

    def reject(self, row: int, column: str | None, cause: str) -> None:
        """Marks the row with this number as bad."""
        self.errors.append(RowError(row, column, cause))

    def skip(self, rows: Sequence[DataRow], cause: str) -> None:
        """Removes rows that are not data, with their errors, and records the reason."""
        numbers = {row.number for row in rows}
        self.skipped += [(number, cause) for number in numbers]
        self.all_rows = [row for row in self.all_rows if row.number not in numbers]
        self.errors = [error for error in self.errors if error.row not in numbers]


class NumericCell(NamedTuple):
    """A workbook's cell that holds a number."""

    value: float
    format: str
    date_system: Literal[1900, 1904] | None
    """None unless it is shown as a date."""


class Unreadable(NamedTuple):
    """Stands for a cell, or for a whole row, that holds nothing usable."""

    cause: str


Cell: TypeAlias = str | NumericCell | Unreadable
Line: TypeAlias = tuple[int, list[Cell] | Unreadable]
Lines: TypeAlias = Iterator[Line]


class BadCell(ValueError):
    """Its text says what is wrong with one cell, and how to correct it."""


def quote(text: object) -> str:
    """The text in quotation marks, on one line and cut to 40 characters."""
    shown = one_line(str(text)[:41])
    return f'"{shown}"' if len(shown) <= 40 else f'"{shown[:40]}…"'


def quote_list(texts: Sequence[str], limit: int = _MAX_LISTED) -> str:
    """The first few texts, quoted and joined by commas."""
    return ", ".join(map(quote, texts[:limit])) + (", …" if len(texts) > limit else "")


def row_list(numbers: Sequence[int]) -> str:
    """The first few row numbers, as "row 3" or "rows 3, 8", and a count of the rest."""
    more = f" and {len(numbers) - _MAX_LISTED:,} more" * (len(numbers) > _MAX_LISTED)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MAX_LISTED]))}{more}"


def to_half_width(text: str) -> str:
    """The text with full-width characters as ASCII. NFKC would also turn 10² into 102."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)
