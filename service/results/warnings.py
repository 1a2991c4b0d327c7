"""Every warning in a result, those of its plans or items included, in few enough lines to be read."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from service.results.completed import CompletedJob
from service.text import one_line

MAX_KINDS = 10

_DIGITS = re.compile(r"\d+")


class WarningSummary:
    """Of many plans or items. Warnings that differ only in their numbers are given once, with a count."""

    def __init__(self, noun: str, already_said: Collection[str] = ()) -> None:
        self._noun, self._already_said = noun, already_said
        self._examples: dict[str, tuple[str, str]] = {}  # a name and its text, by kind of warning
        self._counts: Counter[tuple[str, str]] = Counter()
        self._others = 0

    def add(self, name: str, warnings: Collection[str]) -> None:
        for warning in warnings:
            if warning in self._already_said:
                continue
            kind = _DIGITS.sub("", warning)
            if kind in self._examples or len(self._examples) < MAX_KINDS:
                self._counts[self._examples.setdefault(kind, (name, warning))] += 1
            else:
                self._others += 1

    def add_plan(self, plan: dict[str, Any]) -> None:
        self.add(plan["subject"] or f"row {plan['row']:,}", notes_of(plan))

    def lines(self) -> Iterator[str]:
        for (name, text), count in self._counts.most_common():
            likewise = f" Likewise in {count - 1:,} other {self._noun}{'s' * (count > 2)}."
            yield f"For {name}: {text}" + likewise * (count > 1)
        if self._others:
            yield f"The {self._noun}s hold {self._others:,} other warnings."


def notes_of(result: dict[str, Any]) -> list[str]:
    """A result's own warnings, after what a plan says to do at once."""
    return [*filter(None, [result.get("action")]), *result.get("warnings", ())]


def all_warnings(finished: CompletedJob) -> list[str]:
    own = notes_of(finished.result)
    if finished.route == "batches":
        summary, failed = WarningSummary("item"), finished.result["failed"]
        for number, item in enumerate(finished.rows(), 1):
            summary.add(f"no. {number}" if item["id"] is None else str(item["id"]), notes_of(item["result"] or {}))
        return [f"{failed:,} of the items failed."] * bool(failed) + list(summary.lines())
    summary = WarningSummary("plan", own)
    for plan in finished.rows():
        summary.add_plan(plan)
    return [*own, *summary.lines()]


def as_text(finished: CompletedJob) -> Iterator[bytes]:
    """One on each line."""
    for warning in all_warnings(finished):
        yield one_line(warning).encode() + b"\n"
