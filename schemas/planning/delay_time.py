"""A subject of the model `delay-time`, in the engine's terms."""

from engine.core import Deadline, Refusal
from engine.planning import OpenDays, SubjectProblem
from engine.planning.delay_time import DelayTimeSubject
from schemas.fields import LARGEST, SMALLEST
from schemas.models.delay_time import DelayTimeOptimizeRequest
from schemas.planning.own_risk import at_own_risk
from schemas.planning.requests import PlanRequest, Subject


def delay_time_subject(
    request: PlanRequest, problem: DelayTimeOptimizeRequest, calendar: OpenDays, deadline: Deadline
) -> SubjectProblem:
    """Its inspections, at the interval that is best for its own risk."""
    own, search = own_problem(problem, request.subject).to_engine(), problem.search
    target = search.target.to_engine() if search.target else None
    return DelayTimeSubject(calendar, own, target, search.max_interval, deadline)


def own_problem(problem: DelayTimeOptimizeRequest, subject: Subject) -> DelayTimeOptimizeRequest:
    """The problem at the subject's risk. An inspection takes calendar time, which becomes the subject's own."""
    if problem.defect_rate is None:
        return at_own_risk(problem, "onset", subject)
    rate = problem.defect_rate * subject.hazard_ratio * subject.relative_risk
    if not SMALLEST <= rate <= LARGEST:
        raise Refusal("/subject/hazard_ratio", 'with this ratio "defect_rate" is out of range: bring it nearer to 1')
    return problem.model_copy(update={"defect_rate": rate, "inspection_time": problem.inspection_time * subject.usage})
