"""The questions about one subject that a roster with a budget or a capacity asks, and their answers. None is public."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from engine import planning as engine
from engine.core import MAX_INSPECTIONS, Deadline, Ints, Refusal, Target
from engine.planning import DayLimits, Plan, SubjectProblem
from engine.planning.commitments import SAME_VISIT_DAYS, Commitments
from engine.planning.committed import CommittedSubject
from engine.planning.days import MAX_DAYS
from engine.planning.deadlines import DeadlineSubject
from engine.planning.findings import FindingsSubject
from engine.planning.finite_horizon import FiniteHorizonSubject
from engine.planning.matching import count_listed, match
from engine.planning.rosters.interval_assignment import IntervalDraft
from engine.planning.rosters.losses import ExactLoss, QuadraticLoss
from engine.planning.rosters.runs import Draft
from engine.planning.target import MISSED, PlanTarget
from schemas.fields import Schema, is_empty
from schemas.models.hidden_failure import HiddenFailureMetrics
from schemas.models.screening import ScreeningMetrics
from schemas.planning.commitments import PreviousDays, commitments_of, until_of
from schemas.planning.dating import result_of
from schemas.planning.deadlines import deadline_subject_of
from schemas.planning.requests import PlanRequest
from schemas.planning.rosters.results import SharedPlan
from schemas.planning.translation import committed, subject_problem_of
from schemas.schedules import Schedule, SearchLimits

COUNTS_PER_QUESTION = 6  # in one question, which has the time limit of one plan
MOVED_FOR_CAPACITY = "To keep within the daily capacity"

_MAX_INFEASIBLE = 30  # counts tried in the search for the smallest that has a plan
_FREE_SEARCH_SHARE, _FIRST_COUNT_SHARE = 0.5, 0.3  # of the time left, in a subject's first question

# The job store keeps these fields under the names that they were released with.
_STORED_NAMES = {
    "max_count": "most",
    "coefficients": "springs",
    "gradient": "slope",
    "shift_curvature": "anchor",
    "gap_curvature": "link",
    "groups": "kinds",
    "decisions": "settled",
    "errors": "faults",
}

Count = Annotated[int, Field(ge=0, le=MAX_INSPECTIONS)]


class StoredValue(Schema):
    """A value that the job store keeps between a roster's steps."""

    model_config = ConfigDict(alias_generator=lambda name: _STORED_NAMES.get(name, name), validate_by_name=True)


class Counts(Schema):
    counts: Annotated[list[Count], Field(max_length=COUNTS_PER_QUESTION)]
    """Empty asks for the smallest count that has a plan, and for the subject's best count."""


class SubjectQuestion(PlanRequest):
    previous_days: PreviousDays | None = None

    @property
    def commitments(self) -> Commitments:
        return commitments_of(self, self.previous_days)

    def subject_with(self, count: int | None, deadline: Deadline, margin: float = 0.0) -> SubjectProblem:
        """The subject's problem, held to this count if it can have one, and to its commitments."""
        subject = subject_problem_of(self, deadline, self.previous_days, margin)
        if isinstance(subject, FiniteHorizonSubject) and count is not None:
            subject = subject.with_count(count)
        if self.subject.booked or self.previous_days is not None or self.until is not None:
            return committed(self, subject, self.previous_days, deadline)
        return subject


class CountsQuestion(Counts, SubjectQuestion):
    """How good is this subject's best plan with each of these numbers of visits?"""


class CountsAnswer(StoredValue):
    values: list[tuple[int, float | None]]
    """Each count and its objective, signed so that lower is better; null where no plan has that count."""
    max_count: int


class Share(Schema):
    count: Count | None = None
    """The subject's visits, once a budget has been allocated."""
    days: Annotated[list[Annotated[int, Field(ge=0, le=MAX_DAYS)]], Field(max_length=MAX_INSPECTIONS)] | None = None
    """From `as_of`, once visits have been assigned to days. With `until`, only the first of them."""
    margin: float = 0.0
    """By which its draft keeps inside its target, once moves for the capacity have made it miss."""


class ShareQuestion(Share, SubjectQuestion):
    def to_engine(self, deadline: Deadline) -> SubjectProblem:
        """The subject's problem, held to its count and its commitments."""
        return self.subject_with(self.count, deadline, self.margin)


class ShareAnswer(SharedPlan):
    later: list[date]
    """For the plan's `record`, as is the next."""
    valid_until: date | None
    missed_by: Annotated[float, Field(exclude_if=is_empty)] = 0.0
    """Of its target, through moves for the capacity."""


class Policies(Schema):
    policies: list[Schedule]


class MetricsQuestion(Policies, SubjectQuestion):
    """What do these schedules of a previous plan achieve from today?"""


class MetricsAnswer(Schema):
    metrics: list[HiddenFailureMetrics] | list[ScreeningMetrics]
    extra_cost: float
    """Of the last schedule, over the first."""


class LossCoefficients(StoredValue):
    """Those of a `QuadraticLoss`. One that overflowed is stored as null, and matters only if visits must move."""

    model_config = ConfigDict(allow_inf_nan=True)

    gradient: list[float | None]
    shift_curvature: list[float | None]
    gap_curvature: list[float | None]
    limits: DayLimits


class DraftAnswer(StoredValue):
    """The fields of a `Draft`, or else an `IntervalDraft`."""

    days: list[int]
    """From `as_of`."""
    coefficients: LossCoefficients | None
    scale: float = 1.0
    late_limits: DayLimits | None = None
    pinned: tuple[int, ...] = ()
    """Booked dates outside the model too."""
    previous: tuple[int, ...] = ()
    interval: IntervalDraft | None = None
    has_target: Annotated[bool, Field(exclude_if=is_empty)] = False
    """One that moves within its limits can make it miss."""

    def to_engine(self) -> Draft | IntervalDraft | None:
        """The days and the loss from moving them; None if there are none."""
        if (fit := self.coefficients) is None or self.late_limits is None:
            return self.interval
        gradient, shifts, gaps = map(np.array, (fit.gradient, fit.shift_curvature, fit.gap_curvature))
        loss = QuadraticLoss(np.array(self.days), fit.limits, gradient, shifts, gaps)
        return Draft(loss, self.scale, self.late_limits, self.pinned, self.previous)


def _schedule_target(request: PlanRequest) -> Target | None:
    search = getattr(request.own.problem, "search", None)
    return search.engine_target if isinstance(search, SearchLimits) else None


def counts(request: CountsQuestion, deadline: Deadline) -> CountsAnswer:
    """Evaluate one subject's best plans of several counts."""
    if request.problem is None or request.own.problem.objective != request.problem.objective:
        raise Refusal("/subject/set", "a budget needs one objective for all subjects: leave this one's as it is")
    subject = subject_problem_of(request, deadline.share(_FREE_SEARCH_SHARE), request.previous_days)
    commitments = request.commitments

    def value(days: Ints) -> float:
        evaluated = subject.evaluate(days)
        return 0.0 if evaluated is None else request.own.problem.objective.loss(evaluated.metrics)

    def only(count: int | None) -> CountsAnswer:
        days = request.subject_with(count, deadline.share(_FREE_SEARCH_SHARE)).best.days
        return CountsAnswer(values=[(days.size, value(days))], max_count=days.size)

    if not isinstance(subject, FiniteHorizonSubject):
        return only(None)
    possible = subject.count_range()
    booked = [day for day in commitments.booked if subject.calendar.today + day <= subject.last_day]
    if not commitments.has_changed and (kept := len([*booked, *commitments.unbooked, *commitments.later])) in possible:
        with suppress(Refusal):
            return only(kept)
    if pinned := [*booked, *commitments.frozen]:
        closes_later = subject.closes and subject.calendar.today + max(pinned) < subject.last_day - SAME_VISIT_DAYS
        if not (possible := range(max(possible.start, len(pinned) + closes_later), possible.stop)):
            return only(subject.count_range()[-1])

    def evaluate(count: int, time_share: float) -> tuple[int, float | None]:
        days = subject.with_count(count, deadline.share(time_share)).best_days_or_none()
        return count, None if days is None or days.size != count else value(days)

    if request.counts:
        values = [evaluate(count, 1 / (len(request.counts) - done)) for done, count in enumerate(request.counts)]
        return CountsAnswer(values=values, max_count=possible[-1])
    values, max_count = [], possible[-1]
    if not subject.is_free_of_charge and (days := subject.with_count(None).best_days_or_none()) is not None:
        values, max_count = [(days.size, value(days))], days.size
        if pinned and days.size < possible[0]:
            values, max_count = [], possible[0]
    for count in range(possible[0], min(max_count + (not values), possible[0] + _MAX_INFEASIBLE)):
        values.append(evaluate(count, _FIRST_COUNT_SHARE))
        if values[-1][1] is not None:
            break
    if all(found is None for _, found in values):
        if subject.target is not None:
            subject.with_count(None).best  # noqa: B018 (refuses a target that cannot be met)
        raise subject.with_count(None).no_dates()
    return CountsAnswer(values=values, max_count=max_count)


def draft(request: ShareQuestion, deadline: Deadline) -> DraftAnswer:
    """Find one subject's best days, and the loss from moving them."""
    commitments = request.commitments
    if due := deadline_subject_of(request, commitments, deadline):
        return DraftAnswer(
            days=[], coefficients=None, pinned=due.rule.pinned, interval=IntervalDraft(due.rule, due.best)
        )
    subject = request.to_engine(deadline)
    if not subject.best.days.size:
        return DraftAnswer(days=[], coefficients=None, pinned=commitments.booked)
    exact, today, until = ExactLoss(subject, subject.best.days), subject.calendar.today, until_of(request)
    loss = exact.quadratic()
    days, pinned = loss.ideal.tolist(), set(commitments.booked)
    if isinstance(subject, CommittedSubject):
        pinned.update(day - today for day in subject.pinned)
    visits = sorted({*days, *pinned})
    earlier = {
        index: commitments.previous[place] for index, place in match(commitments.previous, visits, until).items()
    }
    previous = [
        earlier.get(index, -1) for index in range(min(count_listed(commitments.previous, visits, until), len(days)))
    ]
    soonest = max(request.notice, subject.calendar.soonest - today)
    return DraftAnswer(
        days=days,
        coefficients=LossCoefficients.model_validate(loss),
        scale=exact.scale,
        late_limits=exact.late_limits.counted_from(today),
        pinned=tuple(sorted(pinned)),
        previous=tuple(day if soonest <= day <= subject.calendar.end - today else -1 for day in previous),
        has_target=_schedule_target(request) is not None,
    )


def metrics(request: MetricsQuestion, deadline: Deadline) -> MetricsAnswer:
    """Bring the metrics of a plan that is carried over up to date."""
    subject = subject_problem_of(request, deadline, request.previous_days)
    kind = ScreeningMetrics if request.own.model == "screening" else HiddenFailureMetrics
    found: list[Any] = [kind.model_validate(subject.metrics_of(each.to_engine())) for each in request.policies]
    return MetricsAnswer(metrics=found, extra_cost=request.own.problem.objective.excess(found[-1], found[0]))


def share(request: ShareQuestion, deadline: Deadline) -> ShareAnswer:
    """Plan one subject with its share of a budget, on the days assigned to it."""
    commitments, loss, fitted = request.commitments, 0.0, None if request.days is None else len(request.days)
    if due := deadline_subject_of(request, commitments, deadline):
        calendar, (plan, loss) = due.calendar, _deadline_share(due, request.days)
    else:
        subject = request.to_engine(deadline)
        calendar = subject.calendar
        plan, loss = (
            (engine.plan(subject, deadline), 0.0) if request.days is None else _moved(request, subject, deadline)
        )
    result, recorded = result_of(request, calendar, commitments, plan, fitted)
    target = _schedule_target(request) if request.days is not None and result.metrics else None
    missed_by = max(target.excess(result.metrics), 0.0) if target else 0.0
    return ShareAnswer(**dict(result), loss=loss, missed_by=missed_by, **recorded)


def _deadline_share(subject: DeadlineSubject, assigned: list[int] | None) -> tuple[Plan, float]:
    days = subject.best.days if assigned is None else assigned
    plan = subject.plan(days)
    if days == subject.best.days:
        return plan, 0.0
    which = "its visit" if isinstance(subject, FindingsSubject) else "visits"
    warning = f"{MOVED_FOR_CAPACITY}, {which} moved." if days else "It is due, but no day is free for it."
    return replace(plan, warnings=(*plan.warnings, warning)), subject.loss(days)


def _moved(request: ShareQuestion, subject: SubjectProblem, deadline: Deadline) -> tuple[Plan, float]:
    days, ideal = np.array(request.days, dtype=np.intp) + subject.calendar.today, subject.best.days
    is_committed = isinstance(subject, CommittedSubject)
    if not days.size or not ideal.size or not (is_committed or ExactLoss(subject, ideal).limits.allow(days)):
        raise Refusal("/days", "these days do not meet the subject's limits")
    days = subject.continued(days) if isinstance(subject, CommittedSubject) else days
    if request.margin:  # its windows and its loss are those of the target itself
        subject = request.subject_with(request.count, deadline)
        ideal = subject.best.days
    plan = engine.plan(subject, deadline, days)
    if np.array_equal(days, ideal):
        return plan, 0.0
    if (target := _schedule_target(request)) and plan.evaluated and (best := subject.evaluate(ideal)):
        loss = request.own.problem.objective.excess(plan.evaluated.metrics, best.metrics)
        kept = (each for each in plan.warnings if not each.startswith(MISSED))
        plan = replace(plan, warnings=(*kept, *PlanTarget(target).warnings(plan.evaluated.metrics)))
    elif days.size == ideal.size:
        loss = ExactLoss(subject, ideal).objective_increase(days)
    else:
        loss = max(subject.value(days) - subject.value(ideal), 0.0)
    return replace(plan, warnings=(*plan.warnings, *_move_warnings(subject, days))), loss


def _move_warnings(subject: SubjectProblem, days: Ints) -> list[str]:
    ideal = subject.best.days
    moved = np.count_nonzero(days != ideal) if days.size == ideal.size else np.setdiff1d(days, ideal).size
    which = f"{moved} of its {days.size} visits" if days.size > 1 else "its visit"
    warnings = [f"{MOVED_FOR_CAPACITY}, {which} moved."]
    if subject.is_overdue and days[0] > ideal[0]:
        warnings.append("It is overdue, but others fill the first open day.")
    elif days[0] > subject.limits.first_high:
        warnings.append("No room could be made for the first visit within its limit, so it is overdue.")
    if subject.limits.closes and days[-1] < ideal[-1]:
        warnings.append("The last visit is before the last open day, which others fill.")
    return warnings
