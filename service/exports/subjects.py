"""The result of a plan or of a roster, as a run of subjects."""

import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import orjson

from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary, notes_of

_NAMESPACE = uuid.UUID("6f1d5c0e-8f0b-4b57-9a43-0c6b1f2f7a19")

TITLES = {"inspection": "Inspection", "closing_check": "Closing check", "replacement": "Replacement"}


@dataclass(frozen=True)
class Planned:
    plan: dict[str, Any]
    key: tuple[str, str, int]
    """The client, the subject, and how many before it had the same id."""

    @property
    def label(self) -> str:
        return self.plan["subject"] or self.key[1]

    def uid(self, number: int) -> str:
        """Of a visit, or with 0 of the plan. No due date is in it, so planning again gives the same."""
        return str(uuid.uuid5(_NAMESPACE, orjson.dumps((*self.key, number)).decode()))


def plans_of(finished: CompletedJob) -> Iterator[dict[str, Any]]:
    return finished.rows() if finished.route == "rosters" else iter([finished.result])


def errors_of(finished: CompletedJob) -> list[dict[str, Any]]:
    return list(finished.result.get("errors", ()))


def subjects_of(finished: CompletedJob) -> Iterator[Planned]:
    seen: Counter[str] = Counter()
    for plan in plans_of(finished):
        name = plan["subject"]
        if name is None:
            name = f"row {plan['row']}" if "row" in plan else f"subject of {finished.request.subject.origin}"
        yield Planned(plan, (finished.client, name, seen[name]))
        seen[name] += 1


def roster_warnings(finished: CompletedJob) -> list[str]:
    """Those that belong to no one plan."""
    return list(finished.result["warnings"]) if finished.route == "rosters" else []


def warnings_without_a_visit(finished: CompletedJob) -> list[str]:
    """For formats that list visits alone: the roster's, and those of the plans that have none."""
    if finished.route == "plans":
        return [] if finished.result["visits"] else notes_of(finished.result)
    summary = WarningSummary("plan", roster_warnings(finished))
    for plan in finished.rows():
        if not plan["visits"]:
            summary.add_plan(plan)
    return [*roster_warnings(finished), *summary.lines()]


def joined(*notes: list[str]) -> str:
    return " ".join(dict.fromkeys(note for each in notes for note in each))


def left_out(finished: CompletedJob) -> str | None:
    """For formats that have no place for the errors themselves."""
    totals = finished.result.get("totals")
    if not totals or not totals["failed"]:
        return None
    return f"{totals['failed']} of {totals['subjects']} subjects could not be planned and are left out."


def window_of(visit: dict[str, Any]) -> str:
    if visit["earliest"] == visit["latest"]:
        return f"Due on {visit['date']}."
    return f"Due on {visit['date']}; any open day from {visit['earliest']} to {visit['latest']} is nearly as good."
