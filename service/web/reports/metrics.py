"""Metrics side by side, and the sentence that compares two values of an objective."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from schemas.common import ObjectiveMetric
from service.web.reports import inputs, words
from service.web.reports.document import ReportTable, TableRow

_NULL_IS_INFINITE = ("expected_lead_time", "expected_cycle", "infinite_horizon_bound")
_ABOUT_NULL = re.compile(r"; null [^.]*| ?Null [^.]*\.")  # left out of a description, unless a cell needs it
_TIE_TOLERANCE = 1e-9  # relative: above rounding error, and below any difference that matters
_MAX_COMPARED_DIGITS = 10  # enough to show any difference that is not a tie
_MISSING = "–"


def is_share(name: str) -> bool:
    """Whether a metric of this name is shown as a percentage."""
    return name == "risk" or name.endswith(("probability", "probabilities", "availability", "by_stage"))


def formatted(name: str, value: float | None, digits: int = words.DIGITS) -> str:
    """A value of the metric `name` as text."""
    if value is None:
        return "infinite" if name in _NULL_IS_INFINITE else _MISSING
    return words.percent(value, digits) if is_share(name) else words.number(value, digits)


def stated(objective: ObjectiveMetric, value: float | None, digits: int = words.DIGITS) -> str:
    """A clause such as "the expected cost is 46.24"."""
    return f"{objective.phrase} is {formatted(objective.name, value, digits)}"


def is_tie(one: float | None, other: float | None) -> bool:
    """Whether two values of an objective differ by no more than rounding."""
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=_TIE_TOLERANCE)


def loss(objective: ObjectiveMetric, value: float | None) -> float:
    """The value, signed so that lower is better. It is NaN for a null whose meaning is not known."""
    if value is None:
        value = math.inf if objective.name in _NULL_IS_INFINITE else math.nan
    return objective.sign * value


def compared(objective: ObjectiveMetric, ours: float | None, theirs: float | None, with_baseline: str) -> str:
    """A clause that sets our value against a baseline's. It says which way the difference lies."""
    name = objective.name
    if is_tie(ours, theirs):
        return f"{stated(objective, ours)}, the same as {with_baseline}"
    if ours is None or theirs is None:
        return f"{stated(objective, ours)}, against {formatted(name, theirs)} {with_baseline}"
    digits = min(max(words.DIGITS, words.digits_to_distinguish([ours, theirs]) - 1), _MAX_COMPARED_DIGITS)
    opening, other = stated(objective, ours, digits), f"{formatted(name, theirs, digits)} {with_baseline}"
    if is_share(name) or min(ours, theirs) <= 0:
        return f"{opening}, against {other}"
    change = abs(ours / theirs - 1)
    size = "under 0.01%" if change < 1e-4 else words.percent(change, 2 if change < 1 else 3)
    return f"{opening}, which is {size} {'less' if ours < theirs else 'more'} than the {other}"


def table(title: str, columns: Mapping[str, BaseModel], errors: BaseModel | None = None, note: str = "") -> ReportTable:
    """A row for each metric, and a column for each heading. `errors` are the standard errors of a single column."""
    headings = ["Metric", *columns, *(["Standard error"] if errors else [])]
    return ReportTable(title, headings, list(_rows(list(columns.values()), errors)), note)


def _first_given(values: list[Any]) -> Any:
    return next((each for each in values if each is not None), None)


def _rows(columns: list[Any], errors: Any, parent: str = "") -> Iterator[TableRow]:
    """Each column is a schema, a dict by the user's own names, or None. Lists are left to the model's own tables."""
    given = _first_given(columns)
    is_schema, depth = isinstance(given, BaseModel), int(bool(parent))
    *all_values, all_errors = (dict(each or {}) for each in (*columns, errors))
    for name in dict(given):
        values, error = [each.get(name) for each in all_values], all_errors.get(name)
        first = _first_given(values)
        label = words.label(name) if is_schema else name
        about = inputs.description(type(given), name) if is_schema else ""
        if isinstance(first, BaseModel | dict):
            if inner := list(_rows(values, error, name)):
                yield TableRow(label, [""] * (len(columns) + bool(errors)), _ABOUT_NULL.sub("", about), depth)
                yield from inner
        elif not isinstance(first, list) and (name in _NULL_IS_INFINITE or any(each is not None for each in values)):
            kind = name if is_schema else parent
            cells = [inputs.text(each) if isinstance(each, str | bool) else formatted(kind, each) for each in values]
            about = about if _MISSING in cells else _ABOUT_NULL.sub("", about)
            if errors:
                cells.append("± " + formatted(kind, error, 2) if type(error) in (int, float) else _MISSING)
            yield TableRow(label, cells, about, depth)
