"""What a caller asks of a file and gets back, what lies between, and the limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

from engine.refusal import Refusal

MOST_BYTES = 50_000_000
MOST_UNPACKED_BYTES = 100_000_000
MOST_ROWS = 100_000
MOST_LINES = 1_048_576  # empty ones included; as many as a spreadsheet has
MOST_COLUMNS = 1_000
MOST_CELL_CHARACTERS = 1_000  # in the columns that are read
MOST_ROW_CHARACTERS = 100_000

Value: TypeAlias = str | float | int | date


class TooLarge(Refusal):
    def __init__(self, detail: str) -> None:
        super().__init__("/file", detail)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "whole", "date"]
    required: bool = False
    """Its heading must be there, and a row that leaves it empty is a bad row."""
    aliases: tuple[str, ...] = ()
    """Other usual headings, the likeliest first. Case, spaces and punctuation make no difference."""
    blanks: tuple[str, ...] = ()
    """Words, in lower case, that mean the same as an empty cell here."""
    may_be_empty: bool = False
    """Lets a row leave a required column empty."""


class Row(NamedTuple):
    number: int
    """Counted from the top of the file, from 1, as a spreadsheet does."""
    values: dict[str, Value]
    """By column name; empty cells are left out."""


class RowError(NamedTuple):
    row: int
    column: str | None
    """The column's name, or None when the whole row is at fault. `Table.headings` has it as the file spells it."""
    cause: str


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    """The rows without a fault, in the file's order."""
    errors: list[RowError]
    headings: dict[str, str]
    """For each column that was found, its heading in the file."""
    warnings: list[str]


class Stored(NamedTuple):
    """A workbook's cell that holds a number."""

    value: float
    format: str
    date_system: Literal[1900, 1904] | None
    """None unless it is shown as a date."""


class Unreadable(NamedTuple):
    """Stands for a cell, or for a whole row, that holds nothing usable."""

    cause: str


Cell: TypeAlias = str | Stored | Unreadable
Line: TypeAlias = tuple[int, list[Cell] | Unreadable]
Lines: TypeAlias = Iterator[Line]


class BadCell(ValueError):
    """Its text says what is wrong with one cell, and how to mend it."""


def quote(text: object) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)[:41])
    return f'"{shown}"' if len(shown) <= 40 else f'"{shown[:40]}…"'
