"""The last step: each subject's plan under its own name, the errors, and the totals."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import get_args

import orjson
from pydantic import TypeAdapter

from engine.planning.subject import Status
from schemas.jobs import Failure, Problem
from schemas.planning.results import problem_warnings
from schemas.planning.rosters.requests import FileSource
from schemas.planning.rosters.results import CapacityTotals, RosterError, RosterResult, RosterTotals
from workers.operations.fanout import Round
from workers.operations.rosters.notes import SubjectError
from workers.operations.rosters.state import RosterState

_NOT_SUMMED = ("expected_cycle", "availability", "mean_interval")
_MAX_NAMED = 5  # repeated ids, in one warning


@dataclass(frozen=True, slots=True)
class _VisitDate:
    date: date


@dataclass(frozen=True, slots=True)
class _PlanSummary:
    """What the totals need of a `PlanResult`. Validating all of it would take several times as long."""

    status: Status
    converged: bool
    visits: list[_VisitDate]
    metrics: dict[str, float | None] | None
    loss: float | None = None  # only a `SharedPlan` has one


_SUMMARY = TypeAdapter(_PlanSummary)


class Assembly:
    """Adds up the totals while the plans stream through `rows`."""

    def __init__(self, state: RosterState) -> None:
        self.state, self.request = state, state.request
        places = list(range(1, len(self.request.subjects) + 1))
        self.source = self.request.source or FileSource(rows=places, headings={}, errors=[], warnings=[])
        self.bad_row_ids = dict(self.source.error_subjects)
        by_group = state.decisions.errors
        self.errors = {subject: by_group[group] for subject, group in state.group_of.items() if group in by_group}
        self.load: Counter[date] = Counter()
        self.names: Counter[str | None] = Counter()
        self.by_status: dict[Status, int] = dict.fromkeys(get_args(Status), 0)
        self.sums: dict[str, float | None] = {}
        self.unconverged, self.loss = 0, 0.0

    def rows(self, plans: Round) -> Iterator[bytes]:
        """Each `RosterPlan` as JSON text: the answer, which was asked without an id, with the id and row put in."""
        for subject, answer in zip(self.state.active(), plans, strict=True):
            if not answer.succeeded:
                self.errors[subject] = SubjectError.of(answer)
                continue
            plan, name = _SUMMARY.validate_json(answer.text), self.request.entries[subject].get("id")
            self._count(plan, name)
            text = answer.text.replace(b'"subject":null', b'"subject":' + orjson.dumps(name), 1)
            yield b'%b,"row":%d%b}' % (text[:-1], self.source.rows[subject], b',"loss":0.0' * (plan.loss is None))

    def _count(self, plan: _PlanSummary, name: str | None) -> None:
        self.by_status[plan.status] += 1
        self.unconverged += not plan.converged
        self.load.update(visit.date for visit in plan.visits)
        self.names[name] += 1
        for metric, value in (plan.metrics or {}).items():
            if metric not in _NOT_SUMMED:
                so_far = self.sums.get(metric, 0.0)
                self.sums[metric] = None if so_far is None or value is None else so_far + value
        self.loss += plan.loss or 0.0

    def result(self) -> RosterResult:
        """The result without its plans. Call it when `rows` has run out."""
        errors, decisions = self._errors(), self.state.decisions
        planned, failed = self.names.total(), len({self.bad_row_ids.get(error.row, error.row) for error in errors})
        totals = RosterTotals(
            subjects=planned + failed,
            planned=planned,
            failed=failed,
            by_status=self.by_status,
            visits=self.load.total(),
            first_due=min(self.load, default=None),
            busiest_day=min(self.load, key=lambda day: (-self.load[day], day), default=None),
            most_in_a_day=max(self.load.values(), default=0),
            objective=next(iter(self.request.all_classes.values())).problem.objective.name,
            metrics=self.sums,
            budget=decisions.budget,
            capacity=decisions.capacity and CapacityTotals(**dict(decisions.capacity), loss=self.loss),
        )
        warnings = list(self._warnings(totals))
        return RosterResult(plans=[], errors=errors, totals=totals, read=self.source.read, warnings=warnings)

    def _errors(self) -> list[RosterError]:
        if not self.names and len(causes := set(self.errors.values())) == 1:
            pointer, cause = causes.pop()
            if pointer and not pointer.startswith("/subject"):  # the problem is wrong, not a row
                raise Failure(Problem.at(pointer, cause))
        errors = [self._located(subject, *error) for subject, error in self.errors.items()]
        for subject, entry in enumerate(self.request.entries):
            if "rejected_for" in entry:
                errors.append(self._located(subject, "/subject" + entry["rejected_at"], entry["rejected_for"]))
        for row, column, cause in self.source.errors:
            heading = column and self.source.headings.get(column, column)
            errors.append(RosterError(row=row, column=heading, cause=cause, subject=self.bad_row_ids.get(row)))
        return sorted(errors, key=lambda error: error.row)

    def _located(self, subject: int, pointer: str, cause: str) -> RosterError:
        """The error at the row and column that `pointer`, into the body of a plan, stands for."""
        owner, column, index = [*pointer.split("/")[1:], "", "", ""][:3]
        row, name = self.source.rows[subject], self.request.entries[subject].get("id")
        if owner != "subject":
            column, cause = "", f"{pointer}: {cause}" if pointer else cause
        elif self.request.source is not None:
            if column == "inspections":
                column, rows = "last_inspection", self.source.inspection_rows.get(str(row), [])
                row = rows[int(index)] if index.isdigit() and int(index) < len(rows) else row
            column = self.source.headings.get(column, column)
        return RosterError(row=row, column=column or None, cause=cause, subject=name)

    def _warnings(self, totals: RosterTotals) -> Iterator[str]:
        request = self.request
        yield from self.source.warnings
        ratios = (entry["hazard_ratio"] for entry in request.entries if "hazard_ratio" in entry)
        problem = next(iter(request.all_classes.values())).problem
        yield from problem_warnings(problem, next(ratios, 1.0)) + request.calendar.warnings
        if totals.failed:
            yield f'{totals.failed} of the {totals.subjects} subjects could not be planned: see "errors".'
        if repeated := [name for name, count in self.names.items() if name is not None and count > 1]:
            named = ", ".join(repeated[:_MAX_NAMED]) + (", …" if len(repeated) > _MAX_NAMED else "")
            yield f"Some ids are given more than once, and each time planned as another subject: {named}."
        if request.budget is not None and getattr(getattr(problem, "search", None), "inspections", None):
            yield 'The budget sets the count of each subject, so "inspections" in the problem\'s search was not used.'
        if self.unconverged:
            yield f"For {self.unconverged} of the subjects the search stopped at its limit: a better plan may exist."
