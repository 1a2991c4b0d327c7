"""The options of fit/lifetime, and what they add to every layout: one class of a mixed list, and covariates."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from engine.core import Refusal
from schemas.fields import Label
from schemas.planning.calendars import Day
from schemas.planning.requests import TimeUnit
from service.imports.layouts.covariates import covariate_columns, covariate_names, require_covariates
from service.imports.layouts.event_options import EventOptions
from service.imports.layouts.events import code_of
from service.imports.layouts.layout import Layout, PartialBody, RequestData
from service.imports.layouts.programme_columns import CLASS
from service.imports.table import Column, ImportedTable, quote, quote_list

REQUIRED_CLASS = replace(CLASS, required=True, may_be_empty=True)


class LifetimeOptions(EventOptions):
    time_unit: TimeUnit | None = None
    """For a file of dates: the unit in which to count ages, and so that of the fit."""
    as_of: Day | None = None
    """For a file of dates: the day on which units with no date of failure were known to be sound."""
    class_name: Annotated[Label | None, Field(alias="class")] = None
    """Fits only the rows that have this in their column `class`."""


def as_requested(layout: Layout[LifetimeOptions], plan: PartialBody) -> Layout[LifetimeOptions]:
    """The layout with the request's covariates, and for only the rows of the option `class`, if that is given."""

    def interpret(table: ImportedTable, options: LifetimeOptions, plan: PartialBody) -> RequestData:
        keep_class(table, options.class_name)
        require_covariates(table)
        return layout.interpret(table, options, plan)

    return replace(
        layout,
        columns=(*fit_covariates(plan), *layout.columns),
        interpret=interpret,
        more_columns=lambda _, options, plan: [REQUIRED_CLASS] * bool(options.class_name),
    )


def fit_covariates(plan: PartialBody) -> tuple[Column, ...]:
    """The columns of the request's `covariates`."""
    return covariate_columns(covariate_names(plan.get("covariates")))


def keep_class(table: ImportedTable, name: str | None) -> None:
    """Removes the rows of other classes, with their errors. Raises `Refusal` if no row has this class."""
    classes = {row.number: row.values.pop("class", "") for row in table.all_rows}
    seen = sorted({code_of(text): text for text in classes.values() if text}.values())
    if name is None:
        if len(seen) > 1:
            table.warnings.append(
                f"{quote(table.headings['class'])} holds {quote_list(seen)}, which were fitted as one kind of unit. "
                'To fit one of them, name it as "class" (--class).'
            )
        return
    if "class" not in table.positions or code_of(name) not in map(code_of, seen):
        raise Refusal("/class", f"no row has the class {quote(name)}: write one of {quote_list(seen) or 'the file'}")
    unknown = {error.row for error in table.errors if error.column in (None, "class")}
    kept = unknown | {number for number, text in classes.items() if code_of(text) == code_of(name)}
    table.conventions.append(f"only the {len(kept):,} of {len(classes):,} rows of the class {quote(name)} were fitted")
    table.all_rows = [row for row in table.all_rows if row.number in kept]
    table.errors = [error for error in table.errors if error.row in kept]
