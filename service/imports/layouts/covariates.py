"""The columns of covariates, for a lifetime's fit and for a roster with `hazard_ratios`."""

from collections.abc import Iterable

from schemas.covariates import MAX_COVARIATES
from schemas.files import COVARIATE
from service.imports.layouts.events import NO, YES
from service.imports.layouts.layout import Entry
from service.imports.table import Column, ImportedTable, quote

# T and F alone may as well be groups, as F is beside M.
_FLAGS = {word: float(word in YES) for word in (YES | NO) - {"0", "1", "t", "f"}}
_GROUPS = ". For named groups, give each but one a column of 0 and 1, or of no and yes"


def covariate_names(given: object) -> list[str]:
    """The names in a list or an object that is not yet validated. Validation refuses one that is wrong."""
    labels = list(given)[:MAX_COVARIATES] if isinstance(given, list | dict) else []
    return [str(each) for each in labels if type(each) in (str, int) and 0 < len(str(each)) <= 200]


def covariate_columns(names: Iterable[str]) -> tuple[Column, ...]:
    """Put these first in a layout, so that a heading such as "age" or "usage" is not taken for another column."""
    return tuple(
        Column(
            COVARIATE + name,
            "number",
            required=True,
            aliases=(name,),
            words=tuple(_FLAGS),
            may_be_empty=True,
            takes_percent=True,
            is_extra=True,
        )
        for name in dict.fromkeys(names)
    )


def read_covariates(table: ImportedTable) -> list[str]:
    """Turns yes, no and percentages into numbers, and returns the names of the covariates' columns."""
    columns = [name for name in table.positions if name.startswith(COVARIATE)]
    table.errors = [
        error._replace(cause=error.cause + _GROUPS)
        if error.column in columns and "not a number" in error.cause
        else error
        for error in table.errors
    ]
    for name in columns:
        rows, heading = [row for row in table.all_rows if name in row.values], quote(table.headings[name])
        seen = {row.values[name] for row in rows}
        if seen & _FLAGS.keys() and seen <= {0, 1, *_FLAGS}:
            table.conventions.append(f"under {heading}, yes is 1 and no is 0")
            for row in rows:
                row.values[name] = _FLAGS.get(row.values[name], row.values[name])
            continue
        table.conventions += [f"under {heading}, 100% is 1"] * (name in table.percentages)
        for row in rows:
            if isinstance(value := row.values[name], str):
                table.reject(row.number, name, f"{quote(value)} stands among numbers: write a number")
                del row.values[name]
            elif name in table.percentages:
                row.values[name] = value / 100
    return columns


def require_covariates(table: ImportedTable) -> None:
    """Reads the covariates, and marks each row that lacks one as bad."""
    columns = read_covariates(table)
    rows = table.rows if columns else []
    for name in columns:
        for row in rows:
            if name not in row.values:
                table.reject(row.number, name, 'this cell is empty: fill it in, or take the column out of "covariates"')


def covariates_of(values: Entry) -> Entry:
    """A row's covariates as the field of a record or a subject; empty if it has none."""
    found = {name.removeprefix(COVARIATE): value for name, value in values.items() if name.startswith(COVARIATE)}
    return {"covariates": found} if found else {}
