"""A roster's columns `class`, `usage`, `duration` and `booked`, and those for `set` and `covariates`.

Exports often have a "Usage" or a "Duration" that means something else. So a heading alone counts only in a programme:
a request with `programme`, `classes`, `events` or `set-interval`. Elsewhere it must be the field's exact name, over
plausible cells, and a warning says that it was read.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from engine.core import Refusal
from schemas.files import COVARIATE
from schemas.planning.classes import PROBLEMS, WITHOUT_HAZARD
from schemas.planning.requests import Subject
from service.imports.cells import fits_kind
from service.imports.layouts import vocabulary as v
from service.imports.layouts.covariates import covariate_names, covariates_of, read_covariates
from service.imports.layouts.events import code_of
from service.imports.layouts.layout import Entry, PartialBody
from service.imports.options import MAX_MAPPED, FileOptions
from service.imports.sources import MAX_LINES_ABOVE, OpenedFile
from service.imports.table import Column, DataRow, ImportedTable, Unreadable, quote
from service.imports.words import MAX_HEADING_CHARACTERS, normalize, only, strip_remark

_PLAUSIBLE = 10  # a larger usage or duration is likely a meter's reading, or minutes
_POINTER = re.compile(r"/(\w+)(?:/\w+)*", re.ASCII)
_PROBLEM_FIELDS = frozenset(name for problem in PROBLEMS.values() for name in problem.model_fields)

CLASS = Column(
    "class",
    "text",
    aliases=(
        only("class klasse classification", also=f"{v.SUBJECT} name code"),
        only("type typ kind", also=f"{v.SUBJECT} object"),
        only("category group cohort", also=f"{v.SUBJECT} risk"),
        "EQART",
        "ASSETTYPE",
    ),
    is_extra=True,
)
USAGE: Column = Column(
    "usage",
    "number",
    aliases=(only("usage utilisation utilization auslastung", also="factor rate ratio share"), "duty cycle"),
    never=v.TIME_UNITS,
    rules_out=lambda heading, header, below: not fits_kind(USAGE, below),
    takes_percent=True,
    is_extra=True,
)
_DURATION: Column = Column(
    "duration",
    "number",
    aliases=(only("duration dauer slots places", also="visit inspection appointment needed"),),
    never=f"{v.TIME_UNITS} min",
    rules_out=lambda heading, header, below: not fits_kind(_DURATION, below),
    is_extra=True,
)
_BOOKED: Column = Column(
    "booked",
    "date",
    aliases=(
        only("booked agreed appointment appointments termin", also=f"{v.DATE} dates next visit inspection 1 2 3 4 5"),
    ),
    rules_out=lambda heading, header, below: not fits_kind(_BOOKED, below),
    blanks=("no", "not yet", "not booked"),
    takes_placeholders=True,
    may_repeat=True,
    is_list=True,
    is_extra=True,
)
_FIELDS = (USAGE, _DURATION, _BOOKED)


def programme_columns(
    others: Sequence[Column], has_events: bool, file: OpenedFile, options: FileOptions, plan: PartialBody
) -> list[Column]:
    """Those that the request may take from this file, beside the roster's `others`. Raises `Refusal`."""
    has_classes = bool(plan.get("classes"))
    is_programme = has_classes or has_events or bool(plan.get("programme")) or plan.get("model") == "set-interval"
    named = _named(options.columns, {normalize(each.public_name) for each in others}, is_programme)
    columns = [replace(CLASS, required=plan.get("problem") is None, may_be_empty=True)] * (
        has_classes or "class" in named
    )
    taken = set(map(normalize, options.columns)) - named
    for each in _FIELDS:
        if is_programme or each.name in named:
            columns.append(each)
        elif each.name not in taken:
            columns.append(_tentative(each))
    mapped = sorted(name for name in named if name.startswith("/"))
    pointers = dict.fromkeys([*mapped, *_pointer_headings(file)])
    if len(pointers) > MAX_MAPPED:
        raise Refusal("/file", f"over {MAX_MAPPED} columns set values of the problem: make classes for some of them")
    return [*columns, *map(_value_column, pointers)]


def _named(mapping: Mapping[str, str | None], others: set[str], is_programme: bool) -> set[str]:
    """The columns and pointers in `columns`, which may be written either way round."""
    names = {each.name for each in (CLASS, *_FIELDS)}
    found = set()
    for left, right in mapping.items():
        # Outside a programme, {"Class": "grade"} says that the grades are under "Class".
        if normalize(left) not in others and (is_programme or normalize(right or "") not in others):
            sides = (side if side.startswith("/") else normalize(side) for side in (left, right or ""))
            found.update([side for side in sides if side in names or side.startswith("/")][:1])
    return found


def _tentative(column: Column) -> Column:
    return replace(
        column,
        aliases=(),
        rules_out=lambda heading, header, below: heading != column.name or header.count(heading) > 1,
        is_tentative=True,
    )


def _pointer_headings(file: OpenedFile) -> list[str]:
    """The cells at the top that point into a problem. SAP's headings, such as /BIC/PLANT, do not."""
    sources = [source for group in file.choices for source in group]
    lines = (cells for each in sources for _, cells in each.top[: MAX_LINES_ABOVE + 1])
    texts = (cell for cells in lines if not isinstance(cells, Unreadable) for cell in cells if isinstance(cell, str))
    found = (
        _POINTER.fullmatch(text.strip().lower())
        for text in texts
        if "/" in text and len(text) <= MAX_HEADING_CHARACTERS
    )
    return [match[0] for match in found if match and match[1] in _PROBLEM_FIELDS]


def _value_column(pointer: str) -> Column:
    return Column(pointer, "value", rules_out=lambda heading, header, below: heading.lower() != pointer, is_extra=True)


def settle_columns(table: ImportedTable, plan: PartialBody) -> None:
    """Puts these columns' values as a subject has them, and warns where one may mean something else."""
    scale_usage(table)
    for column in table.columns:
        if column.is_tentative and column.name in table.positions:
            _confirm(table, column.name)
    for heading in table.unread.values():
        name = normalize(strip_remark(heading))
        is_wanted = any(each.name == name for each in _FIELDS) and any(each.name == name for each in table.columns)
        if is_wanted and name not in table.positions:
            table.warnings.append(
                f'{quote(heading)} was not read. If it is a subject\'s "{name}", add "columns": '
                f'{{"{name}": {quote(heading)}}}. If not, write null there.'
            )
    if isinstance(classes := plan.get("classes"), dict) and classes:
        _respell_classes(table, list(classes))
    if columns := read_covariates(table):
        _drop_unused_covariates(table, set(columns), plan)


def roster_covariates(plan: PartialBody) -> list[str]:
    """The names in the hazard ratios of the request and of its classes."""
    classes = plan.get("classes")
    owners = [plan, *(classes.values() if isinstance(classes, dict) else ())]
    names = [name for each in owners if isinstance(each, dict) for name in _covariates_of_class(each, plan)]
    if len(set(names)) > MAX_MAPPED:
        raise Refusal("/classes", f"these name over {MAX_MAPPED} covariates, the limit for a file: use fewer")
    return names


def _covariates_of_class(own: PartialBody, plan: PartialBody) -> list[str]:
    if own.get("model") in (None, *WITHOUT_HAZARD):
        return []
    return covariate_names((plan if own.get("hazard_ratios") is None else own).get("hazard_ratios"))


def _drop_unused_covariates(table: ImportedTable, columns: set[str], plan: PartialBody) -> None:
    """In a mixed list, a cell counts only in the rows whose class has a ratio for it."""
    unused: dict[int, set[str]] = {}
    by_class: dict[str | None, set[str]] = {}
    for row in table.all_rows:
        if (name := row.values.get("class")) not in by_class:
            by_class[name] = columns - {COVARIATE + each for each in _covariates_of_class(class_of(row, plan), plan)}
        unused[row.number] = by_class[name]
        for column in by_class[name]:
            row.values.pop(column, None)
    table.errors = [error for error in table.errors if error.column not in unused.get(error.row, ())]


def scale_usage(table: ImportedTable) -> None:
    """Turns a usage in percent into a share, and warns of one that is too large to be either."""
    rows = [row for row in table.all_rows if "usage" in row.values]
    for row in rows if "usage" in table.percentages else ():
        row.values["usage"] /= 100
    is_sure = "usage" in table.mapped or any(each.name == "usage" and each.is_tentative for each in table.columns)
    if not is_sure and (largest := max((row.values["usage"] for row in rows), default=0)) > _PLAUSIBLE:
        table.warnings.append(
            f"{largest:g} under {quote(table.headings['usage'])} was read as ageing that many times as fast as the "
            'calendar. For half the time, write 0.5 or 50%. If it means something else, add "columns": {"usage": null}.'
        )


def _confirm(table: ImportedTable, name: str) -> None:
    """Keeps a tentative column only if it costs no subject its plan."""
    values = {row.values[name] for row in table.all_rows if name in row.values}
    if all(_is_plausible(name, value) for value in values):
        table.warnings += [
            f'"{name}" was read as each subject\'s "{name}", and changes the plans. If it means something else, add '
            f'"columns": {{"{name}": null}}. To confirm it, write "{name}" there.'
        ] * bool(values)
    else:
        table.drop_column(name)


def _is_plausible(name: str, value: Any) -> bool:
    is_dates = isinstance(value, tuple)
    try:
        Subject.model_validate({"origin": "2000-01-01", name: list(map(str, value)) if is_dates else value})
    except ValidationError:
        return False
    return is_dates or bool(value <= _PLAUSIBLE)


def _respell_classes(table: ImportedTable, names: Sequence[str]) -> None:
    """Writes each class as the request does, where only case or spaces differ."""
    if "class" not in table.positions and any(each.name == "class" for each in table.columns):
        table.warnings.append('No column was read as "class", so "classes" was not used: name one in "columns".')
    spellings: dict[str, str | None] = {}
    for name in names:
        spellings[code_of(name)] = None if code_of(name) in spellings else name
    for row in table.all_rows:
        if text := row.values.get("class"):
            row.values["class"] = spellings.get(code_of(text)) or text


def class_of(row: DataRow, plan: PartialBody) -> PartialBody:
    """The part of the body that holds this row's `model` and `problem`; empty if its class is unknown."""
    if "class" not in row.values:
        return plan
    own = classes.get(row.values["class"]) if isinstance(classes := plan.get("classes"), dict) else None
    return own if isinstance(own, dict) else {}


def is_graded(row: DataRow, plan: PartialBody) -> bool:
    """Whether the row's model is `condition`, or is not known."""
    return bool(class_of(row, plan).get("model", "condition") == "condition")


def gather_values(subject: Entry) -> Entry:
    """The subject with the values of its pointers under `set`, and those of its covariates under `covariates`."""
    own = {name: value for name, value in subject.items() if not name.startswith(("/", COVARIATE))}
    if len(own) == len(subject):
        return subject
    values = {name: value for name, value in subject.items() if name.startswith("/")}
    return own | ({"set": values} if values else {}) | covariates_of(subject)
