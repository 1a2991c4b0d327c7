"""The subjects that have no plan, each at its row and column."""

from schemas.errors import json_pointer
from schemas.jobs import Failure, Problem
from schemas.planning.rosters.requests import IN_EVENTS, FileSource
from schemas.planning.rosters.results import RosterError
from workers.operations.rosters.notes import SubjectError
from workers.operations.rosters.state import RosterState
from workers.operations.solving import Answer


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
        errors = [self._located(subject, *error) for subject, error in failed.items() if subject not in in_events]
        bad_row_ids = dict(self.source.error_subjects)
        for row, column, cause in self.source.errors:
            heading = column and self.source.headings.get(column, column)
            errors.append(RosterError(row=row, column=heading, cause=cause, subject=bad_row_ids.get(row)))
        rows = [*(error.row for error in errors), *(self.source.rows[subject] for subject in in_events)]
        errors.sort(key=lambda error: error.row)
        errors += [
            RosterError(row=row, column=heading, cause=f"in the events file: {cause}", subject=name, file="events")
            for row, heading, cause, name in self.source.event_errors
        ]
        return errors, len({bad_row_ids.get(row, row) for row in rows})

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
            elif column == "set" and index:
                column = index.replace("~1", "/").replace("~0", "~")
            column = self.source.headings.get(column, column)
        elif column == "set" and index:
            cause = f"{index.replace('~1', '/').replace('~0', '~')}: {cause}"
        return RosterError(row=row, column=column or None, cause=cause, subject=name)
