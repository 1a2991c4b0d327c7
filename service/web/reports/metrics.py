"""Metrics side by side, and the sentence that compares two of them."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel

from service.web.reports import words
from service.web.reports.document import Entry, Table
from service.web.reports.inputs import meaning

_NULL_IS_INFINITE = ("expected_lead_time", "expected_cycle", "infinite_horizon_bound")
_HIGHER_IS_BETTER = ("detection_probability", "expected_lead_time", "availability", "expected_gain")
_ABOUT_NULL = re.compile(r"; null [^.]*| ?Null [^.]*\.")  # a report has words for it
_SAME = 1e-9


@dataclass(frozen=True)
class Goal:
    """The metric by which a policy is judged."""

    metric: str
    noun: str

    def text(self, metrics: Mapping[str, Any], digits: int = words.DIGITS) -> str:
        return shown(self.metric, metrics[self.metric], digits)

    def stated(self, metrics: Mapping[str, Any]) -> str:
        return f"{self.noun} is {self.text(metrics)}"

    def ties(self, one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        ours, theirs = one[self.metric], other[self.metric]
        return ours is theirs if None in (ours, theirs) else math.isclose(ours, theirs, rel_tol=_SAME)

    def loses(self, metrics: Mapping[str, Any], rival: Mapping[str, Any]) -> bool:
        ours, theirs = (math.inf if each[self.metric] is None else each[self.metric] for each in (metrics, rival))
        return not self.ties(metrics, rival) and (ours < theirs) == (self.metric in _HIGHER_IS_BETTER)

    def compared(self, metrics: Mapping[str, Any], rival: Mapping[str, Any], with_rival: str) -> str:
        """Says which way the difference lies, and never assumes it."""
        ours, theirs = metrics[self.metric], rival[self.metric]
        if self.ties(metrics, rival):
            return f"{self.stated(metrics)}, the same as {with_rival}"
        if None in (ours, theirs):
            return f"{self.stated(metrics)}, against {self.text(rival)} {with_rival}"
        digits = min(max(words.DIGITS, words.digits_apart([ours, theirs]) - 1), 10)
        opening = f"{self.noun} is {self.text(metrics, digits)}"
        if is_share(self.metric) or min(ours, theirs) <= 0:
            return f"{opening}, against {self.text(rival, digits)} {with_rival}"
        change = abs(ours / theirs - 1)
        size = "under 0.01%" if change < 1e-4 else words.percent(change, 2 if change < 1 else 3)
        way = "less" if ours < theirs else "more"
        return f"{opening}, which is {size} {way} than the {self.text(rival, digits)} {with_rival}"


COST = Goal("expected_cost", "the expected cost")
GOALS = {
    "cost": COST,
    "delay": Goal("expected_delay", "the expected time spent hidden"),
    "resolved_delay": Goal("expected_resolved_delay", "the expected time hidden of cases that come to light"),
    "detection": Goal("detection_probability", "the chance that an inspection finds a case"),
    "lead_time": Goal("expected_lead_time", "the expected lead time"),
}


def is_share(name: str) -> bool:
    return name.endswith(("probability", "availability", "by_stage"))


def shown(name: str, value: float | None, digits: int = words.DIGITS) -> str:
    if value is None:
        return "infinite" if name in _NULL_IS_INFINITE else "–"
    return words.percent(value, digits) if is_share(name) else words.number(value, digits)


def table(
    title: str,
    columns: Mapping[str, Mapping[str, Any]],
    schema: type[BaseModel] | None,
    errors: Mapping[str, Any] | None = None,
    note: str = "",
) -> Table:
    """`errors` are the standard errors of the one column."""
    headings = ["Metric", *columns, *(["Standard error"] if errors else [])]
    return Table(title, headings, list(_entries(list(columns.values()), errors, schema)), note)


def inner_schema(schema: type[BaseModel] | None, name: str) -> type[BaseModel] | None:
    kind = schema.model_fields[name].annotation if schema and name in schema.model_fields else None
    return next((each for each in (kind, *get_args(kind)) if isinstance(each, type(BaseModel))), None)


def _entries(
    columns: list[Mapping[str, Any]],
    errors: Mapping[str, Any] | None,
    schema: type[BaseModel] | None,
    parent: str = "",
) -> Iterator[Entry]:
    """Lists are left to the model's own tables. The keys under `…_by_stage` are the user's names."""
    is_named_by_user, depth = is_share(parent), int(bool(parent))
    for name, first in columns[0].items():
        values, error = [column.get(name) for column in columns], (errors or {}).get(name)
        about = _ABOUT_NULL.sub("", meaning(schema, name)) if schema else ""
        if isinstance(first, dict):
            if inner := list(_entries([each or {} for each in values], error, inner_schema(schema, name), name)):
                yield Entry(words.label(name), [""] * (len(columns) + bool(errors)), about, depth)
                yield from inner
        elif not isinstance(first, list) and (name in _NULL_IS_INFINITE or any(each is not None for each in values)):
            kind = parent if is_named_by_user else name
            cells = [shown(kind, value) for value in values]
            if errors:
                cells.append("–" if error is None else "± " + shown(kind, error, 2))
            yield Entry(name if is_named_by_user else words.label(name), cells, about, depth)
