"""The request for a roster."""

import math
from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from schemas.batches import STORED
from schemas.errors import explain
from schemas.fields import WHOLE, Schema, fault, is_empty, with_example
from schemas.files import FileReading, RowNumber, ShortText
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.screening import ScreeningOptimize
from schemas.planning.calendars import MAX_CLOSURES, WEEKDAYS, Calendar, Closure, Day, Weekday, open_dates
from schemas.planning.classes import AnyProblem
from schemas.planning.replanning import SubjectEntry
from schemas.planning.requests import EXAMPLE, Programme, Subject
from schemas.planning.text import Text

MAX_SUBJECTS = 100_000
MAX_CAPACITY_DATES = 2_000

IN_EVENTS = "/events"

_SUBJECTS = [
    {"id": "PUMP-7", "origin": "2026-11-02", "inspections": ["2027-01-15"], "relative_risk": 1.4},
    {"id": "PUMP-8", "origin": "2026-11-02", "inspections": ["2027-01-15"]},
    {"id": "PUMP-9", "origin": "2027-02-08"},
]
_TEXT: TypeAdapter[str] = TypeAdapter(Text)


class RejectedSubject(Schema):
    """Stands in a request for a subject that could not be read, so that the others are still planned."""

    id: Text | None = None
    rejected_at: ShortText
    rejected_for: ShortText


def usable_id(value: object) -> str | None:
    """The id by which to name a subject that cannot be planned, or None if the id itself is invalid."""
    try:
        return _TEXT.validate_python(value)
    except ValidationError:
        return None


def _sharing_findings(entry: dict[str, Any], sent: object) -> dict[str, Any]:
    """Findings are most of a roster's memory, so those that were sent in canonical form are not kept twice."""
    findings = sent.get("findings") if isinstance(sent, dict) else None
    if findings and findings == entry["findings"] and not any(type(each.get("level")) is int for each in findings):
        entry["findings"] = findings
    return entry


def _as_entry(value: object, read: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """A `SubjectEntry`, or a `RejectedSubject` as one, which takes a fifth of the memory of a `Subject`."""
    if info.context == STORED:
        return value
    if isinstance(value, dict) and "rejected_for" in value:
        return RejectedSubject.model_validate(value).model_dump()
    try:
        return _sharing_findings(read(value).model_dump(mode="json", exclude_defaults=True), value)
    except ValidationError as error:
        first = explain(error, Subject, value)[0]
    if not isinstance(value, dict):
        return RejectedSubject(rejected_at="", rejected_for="a subject must be an object, in { }").model_dump()
    name = usable_id(value.get("id"))
    return RejectedSubject(id=name, rejected_at=first.pointer[:200], rejected_for=first.detail[:2_000]).model_dump()


_Entry = Annotated[Subject, WrapValidator(_as_entry), PlainSerializer(lambda entry: entry, return_type=Any)]


class Budget(Schema):
    """A total to share, in place of the problem's `search.inspections`."""

    inspections: Annotated[int, Field(strict=True, ge=0, le=10**9), WHOLE]
    """The maximum number of visits over all subjects, closing checks included."""


_Places = Annotated[int, Field(strict=True, ge=0, le=10**9), WHOLE]


class Capacity(Schema):
    """How many subjects can be seen."""

    per_day: Annotated[int, Field(strict=True, ge=1, le=10**9), WHOLE]
    """The places on one day. A visit takes one, or its subject's `duration`."""
    weekdays: dict[Weekday, _Places] = Field(default_factory=dict)
    """In place of `per_day` on these days of the week, such as {"mon": 12}."""
    dates: dict[Day, _Places] = Field(default_factory=dict, max_length=MAX_CAPACITY_DATES)
    """In place of both on these dates. A day that the calendar closes stays closed."""

    def closing(self, calendar: Calendar, as_of: date) -> Calendar:
        """The calendar, with the days that have no places closed. For use in a validator."""
        weekdays = [day for day in calendar.weekdays if self.weekdays.get(day, 1)]
        if not weekdays:
            raise fault("no open day of the week has a place: give one of them some", "capacity", "weekdays")
        dates = {day: places for day, places in self.dates.items() if day in open_dates(calendar, as_of)}
        closed = [*calendar.closed, *(Closure(first=day) for day, places in dates.items() if not places)]
        opened = [day for day in calendar.open if self.weekdays.get(WEEKDAYS[day.weekday()], 1)]
        opened += [day for day, places in dates.items() if places and WEEKDAYS[day.weekday()] not in weekdays]
        if max(len(closed), len(opened)) > MAX_CLOSURES:
            detail = f"with those of the calendar, over {MAX_CLOSURES} dates are closed or opened: list fewer"
            raise fault(detail, "capacity", "dates")
        return calendar.model_copy(update={"weekdays": tuple(weekdays), "closed": tuple(closed), "open": tuple(opened)})


_RowsBySubject = Annotated[dict[ShortText, list[RowNumber]], Field(max_length=MAX_SUBJECTS, exclude_if=is_empty)]


class FileSource(Schema):
    """Where in an uploaded file the subjects were, and what else it held."""

    rows: Annotated[list[RowNumber], Field(max_length=MAX_SUBJECTS)]
    headings: Annotated[dict[ShortText, ShortText], Field(max_length=1_000)]
    errors: Annotated[list[tuple[RowNumber, ShortText | None, ShortText]], Field(max_length=10 * MAX_SUBJECTS)]
    warnings: Annotated[list[ShortText], Field(max_length=100)]
    error_subjects: Annotated[list[tuple[RowNumber, Text]], Field(max_length=MAX_SUBJECTS)] = Field(
        default_factory=list
    )
    """The id in each bad row that has one."""
    inspection_rows: Annotated[dict[ShortText, list[RowNumber]], Field(max_length=MAX_SUBJECTS)] = Field(
        default_factory=dict
    )
    """For a subject in several rows, by the first of them: the row of each of its inspections."""
    finding_rows: _RowsBySubject = Field(default_factory=dict)
    """By a subject's first row: the row of each of its findings, as far as they are from this file."""
    finding_event_rows: _RowsBySubject = Field(default_factory=dict)
    """The same for the findings that follow those, which are from the file `events`."""
    event_errors: Annotated[
        list[tuple[RowNumber, ShortText | None, ShortText, Text | None]], Field(max_length=2 * MAX_SUBJECTS)
    ] = Field(default_factory=list)
    """Of the file `events`: a bad row, its heading, the cause and the id. That subject is rejected at `IN_EVENTS`."""
    read: FileReading | None = None


class RosterRequest(Programme):
    model_config = with_example({**EXAMPLE, "subjects": _SUBJECTS, "capacity": {"per_day": 1}})

    subjects: Annotated[list[_Entry], Field(max_length=MAX_SUBJECTS)]
    """The patients or assets. One that cannot be planned is reported in `errors`, and the others go on."""
    budget: Budget | None = None
    """Shares a total number of visits so that the summed objective is best."""
    capacity: Capacity | None = None
    """Moves visits off overfull days."""
    source: SkipJsonSchema[FileSource | None] = None

    @property
    def entries(self) -> list[SubjectEntry]:
        """The subjects, as validation leaves them."""
        return self.subjects  # type: ignore[return-value]

    @property
    def rows(self) -> list[int]:
        """Each subject's row in its file, or else its place in the list, counted from 1."""
        return self.source.rows if self.source else list(range(1, len(self.subjects) + 1))

    @property
    def working_calendar(self) -> Calendar:
        """The calendar, less the days whose capacity is 0."""
        if self.capacity is None or all([*self.capacity.weekdays.values(), *self.capacity.dates.values()]):
            return self.calendar
        return self.capacity.closing(self.calendar, self.as_of)

    @model_validator(mode="before")
    @classmethod
    def _leaves_the_count_to_the_budget(cls, body: Any) -> Any:
        """Most of screening's objectives need a count, so a placeholder is put in."""
        if not isinstance(body, dict) or body.get("budget") is None:
            return body
        if isinstance(classes := body.get("classes"), dict):
            body = {**body, "classes": {name: _with_a_count(each) for name, each in classes.items()}}
        return _with_a_count(body)

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        if not self.subjects and not (self.source and self.source.errors):
            raise fault("there are no subjects: add one", "subjects")
        if self.source is not None and len(self.source.rows) != len(self.subjects):
            raise fault("this is filled in from an uploaded file: remove it", "source")
        self.working_calendar  # noqa: B018 (refuses a capacity that closes too much)
        if self.budget is not None:
            _check_budget([each.problem for each in self.all_classes.values()])
        return self


def _with_a_count(body: Any) -> Any:
    if not isinstance(body, dict) or body.get("model") != "screening":
        return body
    problem = body.get("problem")
    search = problem.get("search", {}) if isinstance(problem, dict) else None
    if not isinstance(problem, dict) or not isinstance(search, dict) or search.get("inspections") is not None:
        return body
    return {**body, "problem": {**problem, "search": {**search, "inspections": 0}}}


def _check_budget(problems: list[AnyProblem]) -> None:
    for problem in problems:
        if not isinstance(problem, HiddenFailureOptimize | ScreeningOptimize):
            raise fault('only "hidden-failure" and "screening" have a number of visits to share: remove it', "budget")
        if isinstance(problem, HiddenFailureOptimize) and problem.end == math.inf:
            raise fault(
                'with no horizon the inspections never end: add "horizon" to the problem, or remove this', "budget"
            )
    if len(objectives := dict.fromkeys(each.objective.name for each in problems)) > 1:
        detail = f"a budget needs one objective, and the classes have {', '.join(objectives)}: give them the same"
        raise fault(detail, "budget")
