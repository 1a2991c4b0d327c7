"""What a plan or a roster changed since `previous`."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

from schemas.planning.previous import CancelledVisit, Changes, KeptPlan
from schemas.planning.results import ProgrammeRun, SubjectPlan
from service.web.reports import words
from service.web.reports.document import MAX_SUMMARY_ROWS, ReportTable, TableRow, truncation_note

_COUNTS = {
    "kept": "On the same date as before.",
    "moved": "",
    "added": "",
    "cancelled": "Neither made nor still planned.",
    "made": "Closed by a new inspection or renewal.",
    "missed": "The date passed without one. Each also counts as moved or cancelled.",
}


class _Change(NamedTuple):
    is_added: bool
    """Those come last: nobody has been told a date that no longer holds."""
    soonest: date
    subject: str
    was: date | None
    now: date | None
    tests: tuple[str, ...]


class ChangeLog:
    """Collects the changes of plans that may not fit in memory together, and keeps the most pressing."""

    def __init__(self, cancelled: Iterable[CancelledVisit]) -> None:
        self._changes: list[_Change] = []
        self._count = 0
        self._losses: dict[str, float] = defaultdict(float)  # by objective
        for visit in cancelled:
            self._add(_Change(False, visit.date, visit.subject or "No id", visit.date, None, visit.tests))

    def add_plan(self, name: str, plan: SubjectPlan) -> None:
        """Notes the moved and added visits of the subject called `name`."""
        self._losses[plan.objective] += plan.stability_loss
        for visit in plan.visits:
            if visit.change:
                was = visit.moved_from
                self._add(_Change(was is None, min(was or visit.date, visit.date), name, was, visit.date, visit.tests))

    def _add(self, change: _Change) -> None:
        self._count += 1
        self._changes.append(change)
        if len(self._changes) > 2 * MAX_SUMMARY_ROWS:
            self._changes = self._first()

    def _first(self) -> list[_Change]:
        return heapq.nsmallest(MAX_SUMMARY_ROWS, self._changes, lambda each: each[:2])

    def tables(self, changes: Changes, as_of: date, phrases: Mapping[str, str]) -> list[ReportTable]:
        """The counts, and the visits that changed. `phrases` names each objective in words."""
        counts = [
            TableRow(words.label(name), [f"{getattr(changes, name):,}"], about) for name, about in _COUNTS.items()
        ]
        costs = [
            TableRow("Cost of keeping dates", [words.number(loss)], f"In {phrases[name]}, against moving them freely.")
            for name, loss in self._losses.items()
            if loss
        ]
        costs = costs or [TableRow("Cost of keeping dates", ["0"])]
        first = self._first()
        rows = [_row(each, as_of) for each in first]
        note = "Moved and cancelled visits come first, by date." * (len({each.is_added for each in first}) > 1)
        if len(rows) < self._count:
            note += f" The first {len(rows):,} of {self._count:,} changes. The format “changes” holds them all."
        return [
            ReportTable("What changed", ["Visits", "Since the previous plan"], counts + costs),
            ReportTable("The visits that changed", ["Subject", "Change", "Was", "Now"], rows, note, is_prose=True),
        ]


def _row(change: _Change, as_of: date) -> TableRow:
    was, now = change.was, change.now
    if was and now:
        days = (now - was).days
        what = f"{words.counted(abs(days), 'day')} {'later' if days > 0 else 'earlier'}"
    else:
        what = "cancelled" if was else "added"
    what = f"missed; {what}" if was and was < as_of else what
    cells = [words.capitalized(what), *(words.day(day) if day else "–" for day in (was, now))]
    return TableRow(change.subject, cells, words.joined(change.tests))


def follows_a_run(result: ProgrammeRun) -> bool:
    """Whether it was planned with `previous`."""
    return result.run is not None and result.run.number > 1


def sentence(changes: Changes) -> str:
    """A sentence that counts the visits that changed."""
    counts = [(name, getattr(changes, name)) for name in ("moved", "added", "cancelled") if getattr(changes, name)]
    if not counts:
        return "No visit has been moved, added or cancelled since the previous plan."
    (first, count), *rest = counts
    parts = [f"{words.counted(count, 'visit')} {'was' if count == 1 else 'were'} {first}"]
    parts += [f"{count:,} {name}" for name, count in rest]
    return f"Since the previous plan, {words.joined(parts)}; {changes.kept:,} stayed on the same date."


def carried_table(carried: list[KeptPlan]) -> ReportTable:
    """The subjects that keep their visits of `previous` because their rows have errors."""
    rows = [
        TableRow(plan.subject or "No id", [words.day(plan.visits[0].date), f"{len(plan.visits):,}"])
        for plan in carried
        if plan.visits
    ]
    note = "Their rows have errors, so their visits keep their dates, places and ids. "
    note += truncation_note(min(len(rows), MAX_SUMMARY_ROWS), len(rows), "subjects")
    headings = ["Subject", "First visit", "Visits"]
    return ReportTable("Carried over unchanged", headings, rows[:MAX_SUMMARY_ROWS], note, is_prose=True)
