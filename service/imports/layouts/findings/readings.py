"""Grades and levels as they were read, and as the `findings` of a subject."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from service.imports.dates import day_text
from service.imports.layouts.layout import Entry


class Reading(NamedTuple):
    """A finding, and where it was."""

    day: date
    value: str | float
    unit: str
    """As `unit_key` gives it; empty if the file gives none."""
    row: int
    is_event: bool = False
    """Its row is in the second file, `events`."""


class EventReadings:
    """Those of a file of events, kept by column, which takes a third of the memory."""

    def __init__(self) -> None:
        self._days: list[date] = []
        self._values: list[str | float] = []
        self._units: list[str] = []
        self._rows = array("i")
        self._indices: dict[str, array[int]] = defaultdict(lambda: array("i"))

    def add(self, name: str, day: date, value: str | float, unit: str, row: int) -> None:
        """Adds one to the subject with this id."""
        self._indices[name].append(len(self._rows))
        self._days.append(day)
        self._values.append(value)
        self._units.append(unit)
        self._rows.append(row)

    def take(self, name: str) -> list[Reading]:
        """Those of the subject with this id, in the order of the file. They can be taken once."""
        indices = self._indices.pop(name, ())
        return [Reading(self._days[at], self._values[at], self._units[at], self._rows[at], True) for at in indices]


def distinct(readings: Iterable[Reading]) -> tuple[list[Reading], list[tuple[Reading, Reading]]]:
    """The readings without those that repeat a day and a value; and each of those, after the one that it repeats."""
    kept: dict[tuple[date, str | float], Reading] = {}
    repeats = [(first, each) for each in readings if (first := kept.setdefault(each[:2], each)) is not each]
    return list(kept.values()), repeats


def sharing_a_day(readings: Sequence[Reading]) -> list[Reading]:
    """Those of one subject's readings that are not alone on their day."""
    counts = Counter(each.day for each in readings)
    return [each for each in readings if counts[each.day] > 1]


@dataclass
class _Graded:
    date: str
    finding: str


@dataclass
class _Measured:
    date: str
    level: float


def finding_entries(readings: Iterable[Reading]) -> list[Entry]:
    """One item of `findings` for each reading. The dicts of instances share their keys, which halves their memory."""
    return [
        vars(_Graded(day_text(day), value) if isinstance(value, str) else _Measured(day_text(day), value))
        for day, value, *_ in readings
    ]
