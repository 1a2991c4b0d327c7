"""Joins the records of each unit into lifetimes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from engine.core import Refusal
from service.imports.layouts.layout import Entry, RequestData
from service.imports.layouts.vocabulary import TIME_UNITS
from service.imports.table import DataRow, ImportedTable, quote, quote_list
from service.imports.words import has_word, normalize


def join_spans(table: ImportedTable, records: list[tuple[DataRow, Entry]]) -> RequestData:
    """The records, with consecutive spans of one unit joined. Warns of any other unit that repeats."""
    by_unit: dict[str, list[tuple[DataRow, Entry]]] = defaultdict(list)
    for row, record in records:
        record.pop("unit", None)
        if "unit" in row.values:
            by_unit[str(row.values["unit"])].append((row, record))
    if _names_the_unit_of_time(table, list(by_unit)):
        table.drop_column("unit")
        by_unit.clear()
    joined, repeated = set[int](), []
    for unit, own in by_unit.items():
        own.sort(key=lambda each: (each[0].values.get("origin", date.min), each[1]["lower"]))
        if not all(_follows(before, after) for before, after in pairwise(own)):
            repeated.append(unit)
        elif "origin" not in table.positions:
            joined.update(_join(own))
    table.conventions += ["spans of one unit that follow each other are one life"] * bool(joined)
    if repeated:
        table.warnings.append(
            f"Units repeat: {quote_list(repeated)} under {quote(table.headings['unit'])} are in several rows, and "
            "each row was fitted as another unit's life from new. "
            "For repeated failures, give the time since the last renewal. "
            'For inspections of one life, keep one row, with the last pass as "lower" and the failure as "upper".'
        )
    return RequestData([(row.number, record) for row, record in records if row.number not in joined])


def _names_the_unit_of_time(table: ImportedTable, names: Sequence[str]) -> bool:
    """Whether the column "unit" holds a unit of time, such as "hours". Refuses a mixture of them."""
    if not names or not all(has_word(name, f"{TIME_UNITS} hour day week month year") for name in names):
        return False
    if len(names) > 1 and normalize(table.headings["unit"]) == "unit" and not any(map(str.isdigit, "".join(names))):
        raise Refusal("/file", f"the times are in different units ({quote_list(names)}): convert them to one")
    return len(names) == 1


def _join(spans: Sequence[tuple[DataRow, Entry]]) -> Iterator[int]:
    """Extends each span back over one that ends where it begins, and gives the rows of those taken in."""
    for (row, before), (_, after) in pairwise(spans):
        if before["lower"] == after["entry"] and before.get("count") == after.get("count"):
            after["entry"] = before.get("entry", 0.0)
            yield row.number


def _follows(before: tuple[DataRow, Entry], after: tuple[DataRow, Entry]) -> bool:
    earlier, later = before[0].values, after[0].values
    if isinstance(renewed := later.get("origin"), date):
        return isinstance(end := earlier.get("failed", earlier.get("ended")), date) and end <= renewed
    return before[1].get("upper") is None and after[1].get("entry", -1.0) >= before[1]["lower"]
