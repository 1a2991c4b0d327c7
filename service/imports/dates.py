"""Parses dates as they are typed and exported. A timestamp gives the day it names, whatever its zone."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import TypeAlias

from engine.core import Refusal
from service.imports.options import DateOrder
from service.imports.table import BadCell, Cell, NumericCell, Unreadable, quote, to_half_width
from service.imports.words import normalize

EMPTY_DATES = ("00000000", "00.00.0000", "0000-00-00", "00/00/0000", "0000-00-00 00:00:00")
FIRST_YEAR, LAST_YEAR = 1800, 2400

_CLEAR_MAJORITY = 2  # to one, before some dates decide the order of a column's ambiguous ones
_LAST_SERIAL = 365 * (LAST_YEAR - 1904)
_EARLY_MIDNIGHT = 1e-8  # days by which a workbook may store midnight early
_ORDER_WORDS = {"dmy": "day before month", "mdy": "month before day"}
_EAST_ASIAN = str.maketrans({"年": "-", "月": "-", "日": None})
_LIKELY_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])", re.ASCII)
_CLOCK = r"(?:(?:T|,? ?| - )(?<!\d)\d{1,2}[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)? ?(?:[AP]\.?M\.?)?)?"
_TIME = _CLOCK + r"(?: ?(?:Z|UTC|GMT|[A-Z]{1,3}[SD]?T))?(?: ?[+-]\d\d(?::?\d\d)?)?"
_FLAGS = re.ASCII | re.IGNORECASE
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)" + _TIME, _FLAGS)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0+|[T ]?[0-2]\d[0-5]\d[0-5]\d)?" + _TIME, _FLAGS)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)" + _TIME, _FLAGS)  # 27-01-02 may be anything
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MONTH_NAME = r"(?P<month>[a-zäé]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_NAMED = (
    re.compile(rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH_NAME},?[-/ ]?(?P<year>\d{{4}}|\d\d){_TIME}", _FLAGS),
    re.compile(rf"{_WEEKDAY}{_MONTH_NAME}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<year>\d{{4}}|\d\d){_TIME}", _FLAGS),
)
_PLACEHOLDER = re.compile(
    r"(?:(?:0001|1753|1900)-01-01|1899-12-3[01]|0?[01][-/.]0?[01][-/.](?:0001|1753|1900)"
    r"|(?:3[01][-/.]12|12/3[01])[-/.]1899|9999-?12-?31|(?:31[-/.]12|12/31)[-/.]9999|0|00:00:00)" + _TIME,
    _FLAGS,
)
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?", re.ASCII)  # shorter ones would be taken for years
_TIMESTAMP = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z|[+-][\d:]+)?")
_LIST_SEPARATORS = tuple(map(re.compile, (r"[;|\r\n]", ",", r"\s")))  # a date may itself hold the later ones
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
)
_MONTHS = {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 9)
}


Orders: TypeAlias = dict[bool, DateOrder | None]
"""A column's order of day and month, for dates with dots (True) and without. None where it is ambiguous."""


def is_date(cell: Cell) -> bool:
    """Whether the cell has the form of a date. It may still be invalid."""
    if isinstance(cell, Unreadable) or (isinstance(cell, NumericCell) and cell.date_system):
        return isinstance(cell, NumericCell)
    text = _date_text(cell)
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _COMPACT, _SERIAL, *_NAMED))


def is_placeholder(cell: Cell) -> bool:
    """Whether the cell is a stand-in for "no date", such as 1900-01-01 or 9999-12-31."""
    if isinstance(cell, NumericCell):
        return cell.value == 0 or (cell.date_system == 1900 and cell.value in (1, 2, 2_958_465))
    return isinstance(cell, str) and bool(_PLACEHOLDER.fullmatch(_date_text(cell)))


def is_compact_date(cell: Cell) -> bool:
    """Whether the cell is a date without separators, such as 20270301, which is also a number."""
    return bool(_LIKELY_COMPACT.fullmatch(f"{cell.value:.15g}" if isinstance(cell, NumericCell) else str(cell)))


def split_dates(cell: Cell, depth: int = 0) -> list[Cell]:
    """The dates that a cell lists, or the cell alone if it is not a list of dates."""
    if not isinstance(cell, str) or is_date(cell) or depth == len(_LIST_SEPARATORS):
        return [cell]
    pieces = filter(None, map(str.strip, _LIST_SEPARATORS[depth].split(cell)))
    found = [each for piece in pieces for each in split_dates(piece, depth + 1)]
    return found if found and (depth == 0 or all(map(is_date, found))) else [cell]


def without_time(cell: Cell) -> Cell:
    """The cell without its time of day, if it is a timestamp in a common form."""
    if isinstance(cell, NumericCell) and cell.date_system and cell.value >= 1:
        return cell._replace(value=float(int(cell.value + _EARLY_MIDNIGHT)))
    return match[1] if isinstance(cell, str) and (match := _TIMESTAMP.fullmatch(cell)) else cell


def infer_orders(
    read: Mapping[str, Collection[Cell]], unread: Iterable[Collection[Cell]], stated: Mapping[str, DateOrder]
) -> dict[str, Orders]:
    """The orders by column name: as stated, else from its own dates, else from the other columns if they agree."""
    pairs = {name: _day_month_pairs(cells) for name, cells in read.items()}
    others = [*(pairs[name] for name in read if name not in stated), *map(_day_month_pairs, unread)]
    shown = {
        dotted: {_majority_order(each[dotted], dotted) for each in others if _votes(each[dotted]).total()}
        for dotted in (True, False)
    }
    given = set(stated.values())

    def order(own: list[tuple[int, int]], dotted: bool) -> DateOrder | None:
        if _votes(own).total():
            return _majority_order(own, dotted)
        elsewhere = shown[dotted] or (set() if dotted else given or shown[True])
        return next(iter(elsewhere)) if len(elsewhere) == 1 else "dmy" if dotted else None

    return {
        name: {dotted: stated.get(name) or order(own, dotted) for dotted, own in pairs[name].items()} for name in read
    }


def date_conventions(columns: Mapping[str, tuple[Collection[Cell], Orders]]) -> list[str]:
    """The orders that were used, in words. `columns` has the cells and the orders for each heading."""
    used = [
        (heading, _ORDER_WORDS[order])
        for heading, (cells, orders) in columns.items()
        for dotted, pairs in _day_month_pairs(cells).items()
        if pairs and (order := orders[dotted])
    ]
    is_uniform = len({words for _, words in used}) == 1
    return list(dict.fromkeys(words if is_uniform else f"{words} under {quote(heading)}" for heading, words in used))


def may_be_swapped(cells: Collection[Cell]) -> bool:
    """Whether a spreadsheet seems to have swapped day and month where it could, and left the rest as text."""
    stored = [
        cell for cell in cells if isinstance(cell, NumericCell) and cell.date_system and 1 <= cell.value < _LAST_SERIAL
    ]
    days = [from_serial(cell.value, cell.date_system or 1900) for cell in stored]
    pairs = [pair for each in _day_month_pairs(cells).values() for pair in each]
    is_split = all(day.day <= 12 for day in days) and all(max(pair) > 12 for pair in pairs)
    return bool(pairs) and is_split and any(day.day != day.month for day in days)


class DateReader:
    """Converts the cells of one column to dates. Raises `BadCell`, or `Refusal` if the order is ambiguous."""

    def __init__(self, heading: str, orders: Orders, latest_year: int | None) -> None:
        self._heading, self._orders, self._latest_year = heading, orders, latest_year

    def __call__(self, cell: str | NumericCell) -> date:
        if isinstance(cell, NumericCell) and cell.date_system:
            return from_serial(cell.value, cell.date_system)
        text = _date_text(cell)
        if match := _YEAR_FIRST.fullmatch(text):
            return self._date(text, match[1], int(match[3]), int(match[4]))
        if match := _YEAR_LAST.fullmatch(text):
            return self._year_last(text, int(match[1]), int(match[3]), match[4], dotted=match[2] == ".")
        if match := _COMPACT.fullmatch(text):
            return self._date(text, match[1], int(match[2]), int(match[3]))
        if _SERIAL.fullmatch(text) and (serial := float(text.replace(",", "."))) >= 10_000:
            return from_serial(serial, 1900)
        for form in _NAMED:
            if (match := form.fullmatch(text)) and (month := _MONTHS.get(normalize(match["month"]))):
                return self._date(text, match["year"], month, int(match["day"]))
        raise BadCell(f"{quote(text)} is not a date: write one such as 2027-03-01")

    def _year_last(self, text: str, first: int, second: int, year: str, dotted: bool) -> date:
        order = self._orders[dotted]
        if order is None:
            self._date(text, year, min(first, second), max(first, second))  # invalid in both orders: only a bad row
            if first != second:
                raise Refusal(
                    "/date_order",
                    f"the dates under {quote(self._heading)}, such as {quote(text)}, do not show whether the day or "
                    'the month comes first: add "date_order": "dmy" (day first) or "date_order": "mdy" (month first)',
                )
        month, day = (first, second) if order == "mdy" else (second, first)
        if day <= 12 < month <= 31:
            leads = "month" if order == "mdy" else "day"
            raise BadCell(f'{quote(text)} is not a date with the {leads} first: correct it, or set "date_order"')
        return self._date(text, year, month, day)

    def _date(self, text: str, year: str, month: int, day: int) -> date:
        full_year = int(year)
        if len(year) == 2:
            if self._latest_year is None:
                raise BadCell(f'{quote(text)} has no century: write four digits, or add "latest_year": 2030')
            full_year = self._latest_year - (self._latest_year - full_year) % 100
        if not FIRST_YEAR <= full_year <= LAST_YEAR:
            raise BadCell(f"{quote(text)} is not a date from {FIRST_YEAR} to {LAST_YEAR}: write one such as 2027-03-01")
        try:
            return date(full_year, month, day)
        except ValueError:
            raise BadCell(f"{quote(text)} is not a day in the calendar: correct it") from None


def _date_text(cell: str | NumericCell) -> str:
    if isinstance(cell, NumericCell):
        return f"{cell.value:.15g}"
    return " ".join(to_half_width(cell).translate(_EAST_ASIAN).split())


def _day_month_pairs(cells: Iterable[Cell]) -> dict[bool, list[tuple[int, int]]]:
    """The first two numbers of each date that ends in the year, for dates with dots (True) and without."""
    found = [match for cell in cells if isinstance(cell, str) and (match := _YEAR_LAST.fullmatch(_date_text(cell)))]
    return {
        dotted: [(int(match[1]), int(match[3])) for match in found if (match[2] == ".") == dotted]
        for dotted in (True, False)
    }


def _votes(pairs: list[tuple[int, int]]) -> Counter[DateOrder]:
    votes: Counter[DateOrder] = Counter({"dmy": 0, "mdy": 0})
    for first, second in pairs:
        if 0 < min(first, second) <= 12 < max(first, second) <= 31:
            votes["dmy" if first > second else "mdy"] += 1
    return votes


def _majority_order(pairs: list[tuple[int, int]], dotted: bool) -> DateOrder | None:
    """The order that the unambiguous dates show, or None for a mixture. One typing error does not decide it."""
    votes = _votes(pairs)
    if dotted and votes["mdy"] <= 1:
        return "dmy"
    (winner, majority), (_, minority) = votes.most_common()
    has_ambiguous = any(first != second and max(first, second) <= 12 for first, second in pairs)
    return winner if majority > (_CLEAR_MAJORITY * minority if has_ambiguous else minority) else None


def from_serial(serial: float, system: int) -> date:
    """The date of a spreadsheet's day number. Excel counts from 1900, which it takes for a leap year, or from 1904."""
    if not 1 <= serial < _LAST_SERIAL:
        raise BadCell(f"{serial:.12g} is not a spreadsheet's number for a day: write a date such as 2027-03-01")
    days = int(serial + _EARLY_MIDNIGHT)
    return (date(1904, 1, 1) if system == 1904 else date(1899, 12, 31 if days < 61 else 30)) + timedelta(days)


@lru_cache(2**16)
def day_text(day: date) -> str:
    """The day as JSON has it. A million dates share their texts."""
    return day.isoformat()
