"""The request for a plan."""

import json
import math
import re
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import (
    AfterValidator,
    AliasChoices,
    ConfigDict,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from engine.core import MAX_INSPECTIONS
from schemas.covariates import CovariateValues, at_ratios, is_plausible, log_hazard_ratio
from schemas.distributions import Distribution
from schemas.fields import WHOLE, Label, NumberOrList, Positive, Real, Schema, fault, is_empty, with_example
from schemas.findings import MAX_FINDINGS, RiskRule
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.safety import MAX_TESTS, SafetyOptimizeRequest
from schemas.models.surveillance import SurveillanceRule
from schemas.planning.calendars import Calendar, Day
from schemas.planning.classes import (
    WITHOUT_HAZARD,
    AnyProblem,
    Model,
    OptionalHazardRatios,
    SubjectClass,
    at_usage,
    read_problem,
)
from schemas.planning.previous import Previous
from schemas.planning.text import MAX_TEXT_LENGTH, Text

MAX_CLASSES = 1_000
MAX_SET_VALUES = 40
MAX_SET_LENGTH = 10_000  # characters of one subject's `set`, as JSON
MAX_BOOKED = 200
MAX_NOTICE = 3_650
MAX_USAGE = 1_000_000
MAX_DURATION = 1_000_000

TimeUnit = Literal["hour", "day", "week", "month", "year"]

HOURS: dict[TimeUnit, float] = {"hour": 1.0, "day": 24.0, "week": 168.0, "month": 730.5, "year": 8766.0}
PARTS_OF_A_PLACE = 100  # a duration is counted in these

_MAX_CLASSES_NAMED = 10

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


def _as_values(values: dict[str, Any]) -> dict[str, Any]:
    if len(values) > MAX_SET_VALUES:
        raise fault(f"this has {len(values)} values: give at most {MAX_SET_VALUES}, and make a class for the rest")
    for pointer, value in values.items():
        if not pointer.startswith("/") or len(pointer) > MAX_TEXT_LENGTH or not pointer.isprintable():
            raise fault('write a JSON Pointer into the problem, such as "/costs/inspection"', pointer[:MAX_TEXT_LENGTH])
        try:
            json.dumps(value, allow_nan=False)
            orjson.dumps(value)
        except (TypeError, ValueError):
            raise fault("this holds NaN, Infinity, a huge whole number or broken text: correct it", pointer) from None
    if len(orjson.dumps(values)) > MAX_SET_LENGTH:
        raise fault(f"this is over {MAX_SET_LENGTH} characters, the limit: make a class for it")
    return values


def _in_parts(duration: float) -> float:
    if abs(duration * PARTS_OF_A_PLACE - round(duration * PARTS_OF_A_PLACE)) > 1e-6:
        raise fault(f"{duration:g} has too many decimals: write at most two")
    return duration


class Finding(Schema):
    """What one inspection found: give `finding` or `level`."""

    date: Day
    """The day of the inspection."""
    finding: Label | None = None
    """For `surveillance`: the state that was seen."""
    level: Real | None = None
    """For `trend`: what was measured."""


class Subject(Schema):
    """One patient or asset."""

    model_config = ConfigDict(serialize_by_alias=True)

    id: Text | None = None
    """Your own name for it, which comes back with its plan."""
    origin: Day
    """The date of birth, installation or last renewal: age 0."""
    inspections: Annotated[list[Day], Field(max_length=MAX_INSPECTIONS)] = Field(default_factory=list)
    """The dates of past inspections. Under `hidden-failure`, `screening` and `replacement`, they found nothing.
    Under `safety` they count as the least thorough test."""
    findings: Annotated[list[Finding], Field(max_length=MAX_FINDINGS)] = Field(default_factory=list)
    """For `surveillance` and `trend`: what past inspections found. Their dates need not be in `inspections`."""
    tests: Annotated[dict[Label, NumberOrList[Day, list[Day]]], Field(max_length=MAX_TESTS, exclude_if=is_empty)] = (
        Field(default_factory=dict)
    )
    """For `safety`, by test: a list of all its dates since `origin`; or only the last, if it was on time before."""
    ended: Day | None = None
    """The date of death, scrapping or decommissioning. No visit is planned on or after it."""
    relative_risk: Positive = 1.0
    """Multiplies the relative risk of the problem's lifetime or onset, which raises its lifetime risk too."""
    stated_hazard_ratio: Positive = Field(default=1.0, alias="hazard_ratio")
    """Multiplies the hazard ratio of the lifetime or onset, but not its lifetime risk; or that of `surveillance`."""
    covariates: Annotated[CovariateValues, Field(exclude_if=is_empty)] = Field(default_factory=dict)
    """Its value for each name in `hazard_ratios`."""
    grade: Annotated[int, Field(strict=True, ge=0, le=10_000), WHOLE] | None = Field(
        default=None, validation_alias=AliasChoices("grade", "state")
    )
    """For `condition`: the grade seen at the last inspection."""
    fhir_reference: Text | None = None
    """For the FHIR export: its reference, such as Patient/123."""
    class_name: Text | None = Field(default=None, alias="class")
    """One of `classes`. Left out, `model` and `problem` serve."""
    set: Annotated[dict[str, Any], AfterValidator(_as_values)] = Field(default_factory=dict)
    """Its own values in its problem, by JSON Pointer, such as {"/costs/inspection": 200}."""
    usage: Annotated[float, Field(strict=True, ge=1 / MAX_USAGE, le=MAX_USAGE)] = 1.0
    """Age gained per unit of calendar time: 0.5 if it runs half the time. Gap limits stay in calendar time."""
    duration: Annotated[
        float, Field(strict=True, ge=1 / PARTS_OF_A_PLACE, le=MAX_DURATION), AfterValidator(_in_parts)
    ] = 1.0
    """The places of a day's capacity that its visit takes, to two decimals."""
    booked: Annotated[list[Day], Field(max_length=MAX_BOOKED)] = Field(default_factory=list)
    """Dates already agreed. They never move, and the rest is planned around them. Those before `as_of` are over."""
    booked_tests: Annotated[dict[Label, list[Day]], Field(max_length=MAX_TESTS, exclude_if=is_empty)] = Field(
        default_factory=dict
    )
    """For `safety`, by test: dates already agreed for it. They need not be in `booked`."""
    before_origin: Annotated[list[Day], Field(max_length=MAX_INSPECTIONS)] = Field(default_factory=list)
    """Inspections and renewals before the last renewal. They only show which visits of `previous` were made."""

    @model_validator(mode="after")
    def _was_seen_after_its_origin(self) -> Self:
        for path, day in self.dates_seen():
            if day < self.origin:
                raise fault(f'{day} is before "origin" ({self.origin}): correct one of them', *path)
        for index, day in enumerate(self.before_origin):
            if day > self.origin:
                raise fault(
                    f'{day} is after "origin" ({self.origin}): list it in "inspections"', "before_origin", index
                )
        if self.ended is not None and self.ended < self.origin:
            raise fault(f'{self.ended} is before "origin" ({self.origin}): correct one of them', "ended")
        return self

    @model_validator(mode="after")
    def _has_its_tests_among_its_dates(self) -> Self:
        if (
            self.tests
            and len(self.inspections) + sum(len(self.dates_of(name)) for name in self.tests) > MAX_INSPECTIONS
        ):
            raise fault(
                f"there are over {MAX_INSPECTIONS} dates: give only the last of the most frequent test", "tests"
            )
        if self.booked_tests:
            self.booked.extend(sorted({day for days in self.booked_tests.values() for day in days} - {*self.booked}))
            if len(self.booked) > MAX_BOOKED:
                raise fault(f'with "booked" there are over {MAX_BOOKED} dates: leave out the last', "booked_tests")
        return self

    def dates_of(self, test: str) -> list[date]:
        """Those that `tests` gives for this one."""
        given = self.tests.get(test, [])
        return given if isinstance(given, list) else [given]

    def dates_seen(self) -> Iterator[tuple[tuple[str | int, ...], date]]:
        """The path and the date of each inspection, finding and test."""
        yield from ((("inspections", index), day) for index, day in enumerate(self.inspections))
        yield from ((("findings", index, "date"), each.date) for index, each in enumerate(self.findings))
        for name, given in self.tests.items():
            for index, day in enumerate(self.dates_of(name)):
                yield ("tests", name, *[index] * isinstance(given, list)), day

    @property
    def last_seen(self) -> date | None:
        """The date of its last inspection or finding."""
        return max((day for _, day in self.dates_seen()), default=None)

    @property
    def hazard_ratio(self) -> float:
        """All that multiplies its hazard. In a plan's request, that includes its covariates."""
        return self.stated_hazard_ratio

    def at_own_risk(self, distribution: Distribution) -> Distribution:
        """The problem's lifetime or onset for this subject. Raises `ValidationError` if that is out of range."""
        return at_ratios(distribution, self.hazard_ratio, self.relative_risk)


class _SubjectWithCovariates(Subject):
    """Written out as a plain `Subject`, so that a stored request does not apply its covariates twice."""

    covariate_ratio: float
    """The hazard ratio that its covariates give."""

    @property
    def hazard_ratio(self) -> float:
        return self.stated_hazard_ratio * self.covariate_ratio


def _with_covariates(subject: Subject, own: SubjectClass, unit: TimeUnit) -> Subject:
    """The subject, with the class's hazard ratios multiplied into its own. For use in a validator of the subject."""
    if own.hazard_ratios is None and subject.covariates and own.model not in WITHOUT_HAZARD:
        raise fault(
            'these would change nothing: add the fit\'s "hazard_ratios" to the request, or remove them', "covariates"
        )
    if not own.hazard_ratios:
        return subject
    for name in own.hazard_ratios:
        if name not in subject.covariates:
            raise fault(f'"hazard_ratios" needs a value of "{name}" for this subject: add it', "covariates", name)
    log_ratio = log_hazard_ratio(own.hazard_ratios, subject.covariates)
    lifetime = getattr(own.problem, "lifetime", None) or getattr(own.problem, "onset", None)
    if not is_plausible(lifetime, log_ratio + math.log(subject.hazard_ratio), HOURS[unit]):
        name = max(own.hazard_ratios.items(), key=lambda each: abs(subject.covariates[each[0]] * math.log(each[1])))[0]
        detail = "this puts the hazard out of range: give it in the unit, and from the zero, that the fit had"
        raise fault(detail, "covariates", name)
    return _SubjectWithCovariates.model_construct(**dict(subject), covariate_ratio=math.exp(log_ratio))


class Coding(Schema):
    """A procedure, as FHIR codes it."""

    system: Annotated[Text, Field(pattern=r"^\S+$")] | None = None
    """The code system, such as http://snomed.info/sct."""
    code: Annotated[Text, Field(pattern=r"^\S+( \S+)*$")]
    """The code in that system."""
    display: Text | None = None
    """Its name in words."""


FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")
"""What FHIR allows as a resource's id, and so in its address."""


class FhirOptions(Schema):
    """What nextcheck cannot know by itself, to read and write FHIR."""

    subject: Text | None = None
    """The reference of each subject that has none of its own, with {id} for its id. Left out: Patient/{id}."""
    code: Coding | None = None
    """The procedure. It picks the inspections in a FHIR file. Left out, an export names it in words only."""


class Programme(Schema):
    """What the plans of all subjects have in common."""

    model: Model | None = None
    """Which model the problem is for. Needed unless each subject has a class."""
    problem: AnyProblem | None = None
    """A body for that model's `optimize`, without `start` or `history`."""
    time_unit: TimeUnit
    """Of the problem's times and rates. A year is 365.25 days, and a month a twelfth of that."""
    as_of: Day = Field(default_factory=date.today)
    """The day from which to plan. Left out: today."""
    calendar: Calendar = Calendar()
    """The days on which visits can be made. Left out: all."""
    fhir: FhirOptions = FhirOptions()
    """For a FHIR file, and the FHIR exports."""
    programme: Text | None = None
    """Its name, which becomes part of every visit's id. A job that has one is kept longer."""
    classes: dict[Text, SubjectClass] = Field(default_factory=dict)
    """Models and problems by name, for the subjects that have that `class`."""
    hazard_ratios: OptionalHazardRatios = None
    """From fit/lifetime: the ratio per unit of each covariate. A subject's hazard is multiplied by ratio^value."""
    until: Day | None = None
    """Only visits up to this date are listed, fitted to the capacity and exported."""
    notice: Annotated[int, Field(strict=True, ge=0, le=MAX_NOTICE), WHOLE] = 0
    """The days from `as_of` in which no visit is added or moved."""
    previous: Previous | None = None
    """Last time's result, or {"job": its id}. Its visits keep their ids and, where they can, their dates."""
    min_gain: Annotated[float, Field(strict=True, ge=0, le=1_000_000)] = 0.01
    """The share of a subject's objective that moving a visit of `previous` must gain."""

    @field_validator("problem", mode="wrap")
    @classmethod
    def _is_for_the_model(cls, value: object, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        model = info.data.get("model")  # without one the request is refused
        return value if model is None or value is None else read_problem(model, value)

    @field_validator("classes", mode="before")
    @classmethod
    def _are_not_too_many(cls, value: object) -> object:
        if isinstance(value, dict) and len(value) > MAX_CLASSES:
            raise fault(f'there are {len(value)} classes: give at most {MAX_CLASSES}, and use a subject\'s "set"')
        return value

    @model_validator(mode="after")
    def _has_a_problem(self) -> Self:
        missing = [name for name in ("model", "problem") if getattr(self, name) is None]
        if len(missing) == 1 or (missing and not self.classes):
            alternative = ' and "problem", or "classes"' * (len(missing) - 1)
            raise fault(f'this field is required: add "{missing[0]}"{alternative}', missing[0])
        if self.until is not None and self.until < self.as_of:
            raise fault(f'this is before "as_of" ({self.as_of}): write that day or a later one', "until")
        if self.hazard_ratios and all(each.model in WITHOUT_HAZARD for each in self.all_classes.values()):
            raise fault("no model of this request has a hazard to multiply: remove this", "hazard_ratios")
        return self

    @cached_property
    def all_classes(self) -> dict[str | None, SubjectClass]:
        """`classes`, after `model` and `problem` under the name None if they are given."""
        classes: dict[str | None, SubjectClass] = {}
        if self.model is not None and self.problem is not None:
            classes[None] = SubjectClass.model_construct(model=self.model, problem=self.problem)
        classes.update(self.classes.items())
        return {name: each.inheriting(self.hazard_ratios) for name, each in classes.items()}

    def unknown_class(self, name: str | None) -> str:
        """What is wrong with a subject's class that is not among `all_classes`, and the cure."""
        named = ", ".join(list(self.classes)[:_MAX_CLASSES_NAMED]) + ", …" * (len(self.classes) > _MAX_CLASSES_NAMED)
        if name is None:
            return f'it has no class, and there is no "problem" for such subjects: write one of {named}'
        return f'there is no class "{name}": ' + (f"write one of {named}" if named else 'add it under "classes"')


def _check_findings(findings: list[Finding], problem: AnyProblem) -> None:
    if findings and not isinstance(problem, RiskRule):
        detail = 'only the models "surveillance" and "trend" plan from findings: list their dates in "inspections"'
        raise fault(detail, "subject", "findings")
    needed, other = ("finding", "level") if isinstance(problem, SurveillanceRule) else ("level", "finding")
    for index, each in enumerate(findings):
        if getattr(each, other) is not None:
            raise fault(f'this model plans from a "{needed}": give that instead', "subject", "findings", index, other)
        if getattr(each, needed) is None:
            detail = f'this field is required: add "{needed}", or list the date in "inspections" if nothing was read'
            raise fault(detail, "subject", "findings", index, needed)
        if isinstance(problem, SurveillanceRule) and each.finding is not None:
            problem.check_state(each.finding, "subject", "findings", index, "finding")


def _check_tests(subject: Subject, problem: AnyProblem) -> None:
    for field, other in (("tests", "inspections"), ("booked_tests", "booked")):
        for name in getattr(subject, field):
            if not isinstance(problem, SafetyOptimizeRequest):
                raise fault(
                    f'only the model "safety" has tests by name: list these dates in "{other}"', "subject", field
                )
            problem.check_test(name, "subject", field, name)


class PlanRequest(Programme):
    model_config = with_example({**EXAMPLE, "subject": _SUBJECT})

    subject: Subject
    """The patient or asset to plan for."""

    @field_validator("subject")
    @classmethod
    def _has_its_covariates(cls, subject: Subject, info: ValidationInfo) -> Subject:
        fields = info.data
        own = fields.get("classes", {}).get(subject.class_name)
        if subject.class_name is None and fields.get("model") and fields.get("problem"):
            own = SubjectClass.model_construct(model=fields["model"], problem=fields["problem"])
        has_ended = subject.ended is not None and subject.ended <= fields.get("as_of", date.min)
        if (
            own is None or not {"hazard_ratios", "time_unit"} <= fields.keys() or has_ended
        ):  # the first two are refused elsewhere
            return subject
        return _with_covariates(subject, own.inheriting(fields["hazard_ratios"]), fields["time_unit"])

    @cached_property
    def own(self) -> SubjectClass:
        """The subject's model and problem: those of its class, with its `set`."""
        if self.subject.class_name not in self.all_classes:
            raise fault(self.unknown_class(self.subject.class_name), "subject", "class")
        return self.all_classes[self.subject.class_name].with_values(self.subject.set)

    @cached_property
    def problem_in_age(self) -> AnyProblem:
        """Its own problem, with every time as an age of the subject."""
        return at_usage(self.own.problem, self.subject.usage)

    @property
    def unit_hours(self) -> float:
        """The calendar hours in which the subject ages by one unit of time."""
        return HOURS[self.time_unit] / (1.0 if self.own.model == "set-interval" else self.subject.usage)

    @model_validator(mode="after")
    def _subject_fits(self) -> Self:
        subject, problem = self.subject, self.problem_in_age
        if subject.origin > self.as_of:
            raise fault(
                f'this is after "as_of" ({self.as_of}): correct it, or plan as of that day', "subject", "origin"
            )
        for path, day in subject.dates_seen():
            if day > self.as_of:
                detail = f'{day} is after "as_of" ({self.as_of}): list only inspections that have been made'
                raise fault(detail, "subject", *path)
        if subject.ended is not None and subject.ended <= self.as_of:
            return self
        _check_findings(subject.findings, problem)
        _check_tests(subject, problem)
        if not isinstance(problem, ConditionOptimizeRequest):
            if subject.grade is not None:
                raise fault('only the model "condition" plans from a grade: remove it', "subject", "grade")
        elif subject.grade is None:
            if subject.inspections:
                raise fault(
                    "the next date depends on the grade seen at the last inspection: add it", "subject", "grade"
                )
        elif subject.grade > problem.failed:
            raise fault(f"there is no grade {subject.grade}: write one from 0 to {problem.failed}", "subject", "grade")
        elif subject.grade and not subject.inspections:
            raise fault(f"add the date on which grade {subject.grade} was seen", "subject", "inspections")
        return self
