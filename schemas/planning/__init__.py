"""One patient or asset, in dates."""

from engine import planning as engine
from engine.core import Deadline
from schemas.planning.requests import PlanRequest
from schemas.planning.results import PlanResult, result_of
from schemas.planning.translation import subject_problem_of


def plan(request: PlanRequest, deadline: Deadline) -> PlanResult:
    """Turn a model's best policy into dates for one subject."""
    subject = subject_problem_of(request, deadline)
    return result_of(request, subject, engine.plan(subject, deadline))
