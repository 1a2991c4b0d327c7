"""A subject of the model `condition`, in the engine's terms."""

import math

from engine.core import Deadline
from engine.planning import OpenDays, SubjectProblem
from engine.planning.condition import ConditionSubject, with_hazard_ratio
from schemas.models.condition import ConditionOptimizeRequest
from schemas.planning.requests import PlanRequest


def condition_subject(
    request: PlanRequest, problem: ConditionOptimizeRequest, calendar: OpenDays, deadline: Deadline
) -> SubjectProblem:
    """Its next inspection, from the grade last seen."""
    subject = request.subject
    scaled = with_hazard_ratio(problem.to_engine(), subject.hazard_ratio * subject.relative_risk)
    limit, target = problem.search.max_mean_interval or math.inf, problem.search.target
    return ConditionSubject(
        calendar, scaled, limit, subject.grade or 0, deadline, target.to_engine() if target else None
    )
