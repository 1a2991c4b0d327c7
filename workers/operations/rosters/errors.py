"""The subjects that have no plan, each at its row and column."""

from itertools import starmap

from schemas.errors import json_pointer
from schemas.files import COVARIATE
from schemas.jobs import Failure, Problem
from schemas.planning.rosters.requests import IN_EVENTS, FileSource
from schemas.planning.rosters.results import RosterError
from workers.operations.rosters.notes import SubjectError
from workers.operations.rosters.state import RosterState
from workers.operations.solving import Answer

# For each field of a finding, the columns that may hold it, the likeliest first.
_FINDING_COLUMNS = {
    "date": ("date", "last_inspection"),
    "finding": ("grade", "finding", "level"),
    "level": ("level", "finding", "grade"),
}


class RosterErrors:
    def __init__(self, state: RosterState) -> None:
        self.request, self._rejected = state.request, state.rejected
        self.source = self.request.source or FileSource(rows=self.request.rows, headings={}, errors=[], warnings=[])
        by_group = state.decisions.errors
        self._failed = {
            subject: self._in_request(subject, by_group[group])
            for subject, group in state.group_of.items()
            if group in by_group
        }

    def add(self, subject: int, answer: Answer) -> None:
        """Records a subject's failed answer."""
        self._failed[subject] = self._in_request(subject, SubjectError.of(answer))

    def _in_request(self, subject: int, error: SubjectError) -> SubjectError:
        """A question has its subject's class as its problem."""
        name = self.request.entries[subject].get("class")
        if name is None or not error.pointer.startswith("/problem"):
            return error
        return error._replace(pointer=json_pointer(("classes", name)) + error.pointer)

    def located(self, any_planned: bool) -> tuple[list[RosterError], int]:
        """The errors by row, and how many subjects they are about. Raises `Failure` if the request itself is wrong."""
        if not any_planned and len(causes := set(self._failed.values())) == 1:
            pointer, cause = causes.pop()
            if pointer and not pointer.startswith("/subject"):  # the problem is wrong, not a row
                raise Failure(Problem.at(pointer, cause))
        failed = self._failed | self._rejected
        in_events = {subject for subject, error in failed.items() if error.pointer == f"/subject{IN_EVENTS}"}
        in_events = in_events if self.source.event_errors else set()  # in JSON, "events" is only an unknown field
        located = {
            subject: self._located(subject, *error) for subject, error in failed.items() if subject not in in_events
        }
        errors = [error for error in located.values() if error.file is None]
        in_events |= {subject for subject, error in located.items() if error.file}
        bad_row_ids = dict(self.source.error_subjects)
        for row, column, cause in self.source.errors:
            heading = column and self.source.headings.get(column, column)
            errors.append(RosterError(row=row, column=heading, cause=cause, subject=bad_row_ids.get(row)))
        rows = [*(error.row for error in errors), *(self.source.rows[subject] for subject in in_events)]
        errors.sort(key=lambda error: error.row)
        of_events = [*starmap(_in_events, self.source.event_errors), *(each for each in located.values() if each.file)]
        errors += sorted(of_events, key=lambda error: error.row)
        return errors, len({bad_row_ids.get(row, row) for row in rows})

    def _located(self, subject: int, pointer: str, cause: str) -> RosterError:
        """The error at the row and column that `pointer`, into the body of a plan, stands for."""
        owner, column, index, field = [*pointer.split("/")[1:], "", "", "", ""][:4]
        key = index.replace("~1", "/").replace("~0", "~")
        row, name = self.source.rows[subject], self.request.entries[subject].get("id")
        if owner != "subject":
            column, cause = "", f"{pointer}: {cause}" if pointer else cause
        elif self.request.source is not None:
            if (
                column == "findings"
                and index.isdigit()
                and (found := self._at_finding(subject, int(index), field, cause))
            ):
                return found
            if column == "inspections":
                column, rows = "last_inspection", self.source.inspection_rows.get(str(row), [])
                row = rows[int(index)] if index.isdigit() and int(index) < len(rows) else row
            elif column == "set" and index:
                column = key
            elif column in ("tests", "booked_tests") and index:
                named = ("last " if column == "tests" else "booked ") + key
                column = named if named in self.source.headings else "last_inspection"
            elif column == "covariates" and index:
                column = COVARIATE + key
            column = self.source.headings.get(column, column)
        elif column == "findings" and index:
            cause = f"/findings/{index}{'/' * bool(field)}{field}: {cause}"
        elif column in ("set", "covariates", "tests", "booked_tests") and index:
            cause = f"{key}: {cause}"
        return RosterError(row=row, column=column or None, cause=cause, subject=name)

    def _at_finding(self, subject: int, index: int, field: str, cause: str) -> RosterError | None:
        """The error at the row of a subject's finding; None if the source does not list that."""
        source, name = self.source, self.request.entries[subject].get("id")
        own, events = (
            rows.get(str(source.rows[subject]), []) for rows in (source.finding_rows, source.finding_event_rows)
        )
        if index >= len(own) + len(events):
            return None
        is_own = index < len(own)
        headings = (
            source.headings if is_own else source.read.events.columns if source.read and source.read.events else {}
        )
        heading = next((headings[each] for each in _FINDING_COLUMNS.get(field, ()) if each in headings), None)
        if is_own:
            return RosterError(row=own[index], column=heading, cause=cause, subject=name)
        return _in_events(events[index - len(own)], heading, cause, name)


def _in_events(row: int, heading: str | None, cause: str, name: str | None) -> RosterError:
    return RosterError(row=row, column=heading, cause=f"in the events file: {cause}", subject=name, file="events")
