"""Joins the records of each unit into lifetimes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from engine.core import Refusal
from service.imports.layouts.covariates import covariate_names, covariates_of
from service.imports.layouts.layout import Entry, PartialBody, RequestData
from service.imports.layouts.repairs import is_repaired
from service.imports.layouts.vocabulary import TIME_UNITS
from service.imports.table import DataRow, ImportedTable, quote, quote_list
from service.imports.words import has_word, normalize


def join_spans(table: ImportedTable, records: list[tuple[DataRow, Entry]], plan: PartialBody) -> RequestData:
    """The records with their covariates, and a unit's consecutive spans joined. Warns of any other unit that repeats.

    Under minimal repair each record keeps its unit instead.
    """
    for row, record in records if plan.get("covariates") else ():
        record |= covariates_of(row.values)
    if is_repaired(plan):
        return _by_unit(table, records)
    by_unit: dict[str, list[tuple[DataRow, Entry]]] = defaultdict(list)
    for row, record in records:
        if "unit" in row.values:
            by_unit[str(row.values["unit"])].append((row, record))
    if _names_the_unit_of_time(table, list(by_unit)):
        table.drop_column("unit")
        by_unit.clear()
    joined, repeated, is_changing = set[int](), [], False
    for unit, own in by_unit.items():
        own.sort(key=lambda each: (each[0].values.get("origin", date.min), each[1]["lower"]))
        if not all(_follows(before, after) for before, after in pairwise(own)):
            repeated.append(unit)
        elif "origin" not in table.positions:
            joined.update(_join(own))
            is_changing |= any(
                before.get("covariates") != after.get("covariates") for (_, before), (_, after) in pairwise(own)
            )
    if is_changing and (plan.get("lifetime_risk") or "lifetime_risk" in covariate_names(plan.get("fixed"))):
        detail = "a unit's covariates change from span to span, and a lifetime risk needs one value for each life"
        raise Refusal("/covariates", f"{detail}: give one, or fit without the lifetime risk")
    table.conventions += ["a covariate holds over its row's span, which counts as a unit if it changes"] * is_changing
    table.conventions += ["spans of one unit that follow each other are one life"] * bool(joined)
    if repeated:
        table.warnings.append(
            f"Units repeat: {quote_list(repeated)} under {quote(table.headings['unit'])} are in several rows, and "
            "each row was fitted as another unit's life from new. "
            'For repeated failures, give the time since the last renewal, or add "repair": "minimal". '
            'For inspections of one life, keep one row, with the last pass as "lower" and the failure as "upper".'
        )
    return RequestData([(row.number, record) for row, record in records if row.number not in joined])


def _by_unit(table: ImportedTable, records: list[tuple[DataRow, Entry]]) -> RequestData:
    if _names_the_unit_of_time(table, list({row.values["unit"] for row, _ in records})):
        detail = f"{quote(table.headings['unit'])} holds the unit of time, and minimal repair needs each row's asset"
        raise Refusal("/columns", f'{detail}: say which heading holds that, as "columns": {{"unit": "its heading"}}')
    table.conventions.append(
        "the rows of a unit are its repeated failures and the end of its record, at ages since new"
    )
    return RequestData([(row.number, {**record, "unit": row.values["unit"]}) for row, record in records])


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
        if before["lower"] == after["entry"] and all(
            before.get(name) == after.get(name) for name in ("count", "covariates")
        ):
            after["entry"] = before.get("entry", 0.0)
            yield row.number


def _follows(before: tuple[DataRow, Entry], after: tuple[DataRow, Entry]) -> bool:
    earlier, later = before[0].values, after[0].values
    if isinstance(renewed := later.get("origin"), date):
        return isinstance(end := earlier.get("failed", earlier.get("ended")), date) and end <= renewed
    return before[1].get("upper") is None and after[1].get("entry", -1.0) >= before[1]["lower"]
