"""Every warning in a result, those of its plans or items included, in few enough lines to be read."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

from pydantic import BaseModel

from schemas.batches import BatchItemResult, BatchResult
from schemas.planning.results import SubjectPlan
from schemas.planning.rosters.results import RosterPlan
from service.results.completed import CompletedJob
from service.results.stored import read_stored
from service.text import one_line

MAX_KINDS = 10

_DIGITS = re.compile(r"\d+")
_NO_VISITS = re.compile(rb'"visits":\s*\[\s*\]')  # with `until`, a plan may list none and yet have a `next_due`


class PlanWarnings(BaseModel):
    """The fields of a `RosterPlan` that its warnings need. They are read in a quarter of the time of the whole."""

    subject: str | None
    row: int
    action: str | None = None
    warnings: list[str]


class WarningSummary:
    """The warnings of many plans or items. Those that differ only in their numbers are given once, with a count."""

    def __init__(self, noun: str, excluded: Collection[str] = ()) -> None:
        self._noun, self._excluded = noun, excluded
        self._examples: dict[str, tuple[str, str]] = {}  # a name and its text, by kind of warning
        self._counts: Counter[tuple[str, str]] = Counter()
        self._others = 0

    def add(self, name: str, warnings: Collection[str]) -> None:
        """Counts the warnings of the plan or item called `name`."""
        for warning in warnings:
            if warning in self._excluded:
                continue
            kind = _DIGITS.sub("", warning)
            if kind in self._examples or len(self._examples) < MAX_KINDS:
                self._counts[self._examples.setdefault(kind, (name, warning))] += 1
            else:
                self._others += 1

    def add_plan(self, plan: RosterPlan | PlanWarnings) -> None:
        """Counts a plan's notes under its id, or else its row."""
        self.add(plan.subject or f"row {plan.row:,}", plan_notes(plan))

    def lines(self) -> Iterator[str]:
        """A line for each kind of warning, the most frequent first."""
        for (name, text), count in self._counts.most_common():
            likewise = f" Likewise in {count - 1:,} other {self._noun}{'s' * (count > 2)}."
            yield f"For {name}: {text}" + likewise * (count > 1)
        if self._others:
            yield f"The {self._noun}s hold {self._others:,} other warnings."


def plan_notes(plan: SubjectPlan | PlanWarnings) -> list[str]:
    """What the plan says to do at once, if anything, and then its warnings."""
    return [plan.action, *plan.warnings] if plan.action else plan.warnings


def item_notes(item: BatchItemResult) -> list[str]:
    """The same for a batch's item, whose result may be that of any route."""
    result = item.result or {}
    return [*filter(None, [result.get("action")]), *result.get("warnings", ())]


def job_notes(job: CompletedJob, only_unvisited: bool = False) -> list[str]:
    """The result's own warnings, and then a summary of its plans' or items'.

    With `only_unvisited`, plans that have a visit are left out: a list of visits shows their notes beside them.
    """
    result = job.result
    if isinstance(result, SubjectPlan):
        return [] if only_unvisited and result.visits else plan_notes(result)
    if isinstance(result, BatchResult):
        summary = WarningSummary("item")
        for number, item in enumerate(job.rows(BatchItemResult), 1):
            summary.add(f"no. {number}" if item.id is None else str(item.id), item_notes(item))
        return [f"{result.failed:,} of the items failed."] * bool(result.failed) + list(summary.lines())
    summary = WarningSummary("plan", result.warnings)
    for text in job.row_texts():
        if not only_unvisited or _NO_VISITS.search(text):
            summary.add_plan(read_stored(PlanWarnings, text))
    return [*result.warnings, *summary.lines()]


def as_text(job: CompletedJob) -> Iterator[bytes]:
    """Every warning, one on each line."""
    for warning in job_notes(job):
        yield one_line(warning).encode() + b"\n"
