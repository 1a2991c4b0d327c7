"""The request for a plan."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from engine.core import MAX_INSPECTIONS
from schemas.distributions import Distribution
from schemas.fields import WHOLE, Positive, Schema, fault, with_example
from schemas.history import SubjectHistory
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.planning.calendars import Calendar, Day

MAX_TEXT_LENGTH = 200

Model = Literal["hidden-failure", "screening", "replacement", "condition"]
TimeUnit = Literal["hour", "day", "week", "month", "year"]
AnyProblem = HiddenFailureOptimize | ScreeningOptimize | ReplacementOptimizeRequest | ConditionOptimizeRequest

HOURS: dict[TimeUnit, float] = {"hour": 1.0, "day": 24.0, "week": 168.0, "month": 730.5, "year": 8766.0}
PROBLEMS: dict[Model, type[AnyProblem]] = {
    "hidden-failure": HiddenFailureOptimize,
    "screening": ScreeningOptimize,
    "replacement": ReplacementOptimizeRequest,
    "condition": ConditionOptimizeRequest,
}

EXAMPLE: dict[str, Any] = {
    "model": "hidden-failure",
    "problem": {
        "lifetime": {"type": "weibull", "shape": 2, "scale": 400},
        "test": {"sensitivity": 0.9},
        "costs": {"inspection": 150, "downtime": 20},
        "horizon": 730,
    },
    "time_unit": "day",
    "as_of": "2027-03-01",
    "calendar": {
        "weekdays": ["mon", "tue", "wed", "thu", "fri"],
        "country": "DE",
        "closed": [{"first": "2027-08-02", "last": "2027-08-20"}],
    },
}
_SUBJECT = {"id": "PUMP-7", "origin": "2026-11-02", "inspections": ["2027-01-15"], "relative_risk": 1.4}


def _as_text(value: object) -> str:
    text = str(value) if type(value) is int and abs(value) < 2**63 else value
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_TEXT_LENGTH:
        raise fault(f"write text of 1 to {MAX_TEXT_LENGTH} characters, in quotes")
    if not text.isprintable() and any(
        each < " " or each in "\x7f\ufffe\uffff" or "\ud800" <= each <= "\udfff" for each in text
    ):
        raise fault("this holds a line break or a control character: remove it")
    return text


Text = Annotated[str, Field(min_length=1, max_length=MAX_TEXT_LENGTH), BeforeValidator(_as_text)]


class Subject(Schema):
    """One patient or asset."""

    id: Text | None = None
    """Your own name for it, which comes back with its plan."""
    origin: Day
    """The date of birth, installation or last renewal: age 0."""
    inspections: Annotated[list[Day], Field(max_length=MAX_INSPECTIONS)] = Field(default_factory=list)
    """The dates of past inspections. Except under `condition`, they found nothing."""
    ended: Day | None = None
    """The date of death, scrapping or decommissioning. No visit is planned on or after it."""
    relative_risk: Positive = 1.0
    """Multiplies the relative risk of the problem's lifetime or onset, which raises its lifetime risk too."""
    hazard_ratio: Positive = 1.0
    """Multiplies the hazard ratio of the problem's lifetime or onset, and leaves its lifetime risk as it is."""
    grade: Annotated[int, Field(strict=True, ge=0, le=10_000), WHOLE] | None = Field(
        default=None, validation_alias=AliasChoices("grade", "state")
    )
    """For `condition`: the grade seen at the last inspection."""
    fhir_reference: Text | None = None
    """For the FHIR export: its reference, such as Patient/123."""

    @model_validator(mode="after")
    def _was_seen_after_its_origin(self) -> Self:
        for index, day in enumerate(self.inspections):
            if day < self.origin:
                raise fault(f'{day} is before "origin" ({self.origin}): correct one of them', "inspections", index)
        if self.ended is not None and self.ended < self.origin:
            raise fault(f'{self.ended} is before "origin" ({self.origin}): correct one of them', "ended")
        return self

    def at_own_risk(self, distribution: Distribution) -> Distribution:
        """The problem's lifetime or onset for this subject. Raises `ValidationError` if that is out of range."""
        own = {name: getattr(distribution, name) * getattr(self, name) for name in ("hazard_ratio", "relative_risk")}
        return type(distribution).model_validate({**dict(distribution), **own})


class Coding(Schema):
    """A procedure, as FHIR codes it."""

    system: Annotated[Text, Field(pattern=r"^\S+$")] | None = None
    """The code system, such as http://snomed.info/sct."""
    code: Annotated[Text, Field(pattern=r"^\S+( \S+)*$")]
    """The code in that system."""
    display: Text | None = None
    """Its name in words."""


class FhirOptions(Schema):
    """What the FHIR export cannot know by itself."""

    subject: Text | None = None
    """The reference of each subject that has none of its own, with {id} for its id. Left out: Patient/{id}."""
    code: Coding | None = None
    """The procedure. Left out, it is named in words only."""


class Programme(Schema):
    """What the plans of all subjects have in common."""

    model: Model
    """Which model the problem is for."""
    problem: AnyProblem
    """A body for that model's `optimize`, without `start` or `history`."""
    time_unit: TimeUnit
    """Of the problem's times and rates. A year is 365.25 days, and a month a twelfth of that."""
    as_of: Day = Field(default_factory=date.today)
    """The day from which to plan. Left out: today."""
    calendar: Calendar = Calendar()
    """The days on which visits can be made. Left out: all."""
    fhir: FhirOptions = FhirOptions()
    """For the FHIR export."""

    @field_validator("problem", mode="wrap")
    @classmethod
    def _is_for_the_model(cls, value: object, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        if "model" not in info.data:
            return value  # the request is refused for that already
        if isinstance(value, dict):
            for name, remedy in (("start", '"origin" and "as_of" give the age'), ("history", 'use "inspections"')):
                if value.get(name) and issubclass(PROBLEMS[info.data["model"]], SubjectHistory):
                    raise fault(f"a plan takes this from the subject: remove it, and {remedy}", name)
        return PROBLEMS[info.data["model"]].model_validate(value)


class PlanRequest(Programme):
    model_config = with_example({**EXAMPLE, "subject": _SUBJECT})

    subject: Subject
    """The patient or asset to plan for."""

    @model_validator(mode="after")
    def _subject_fits(self) -> Self:
        subject = self.subject
        if subject.origin > self.as_of:
            raise fault(
                f'this is after "as_of" ({self.as_of}): correct it, or plan as of that day', "subject", "origin"
            )
        for index, day in enumerate(subject.inspections):
            if day > self.as_of:
                detail = f'{day} is after "as_of" ({self.as_of}): list only inspections that have been made'
                raise fault(detail, "subject", "inspections", index)
        if subject.ended is not None and subject.ended <= self.as_of:
            return self
        if not isinstance(self.problem, ConditionOptimizeRequest):
            if subject.grade is not None:
                raise fault('only the model "condition" plans from a grade: remove it', "subject", "grade")
        elif subject.grade is None:
            if subject.inspections:
                raise fault(
                    "the next date depends on the grade seen at the last inspection: add it", "subject", "grade"
                )
        elif subject.grade > self.problem.failed:
            raise fault(
                f"there is no grade {subject.grade}: write one from 0 to {self.problem.failed}", "subject", "grade"
            )
        elif subject.grade and not subject.inspections:
            raise fault(f"add the date on which grade {subject.grade} was seen", "subject", "inspections")
        return self
