"""One patient or asset, in dates."""

from engine import planning as engine
from engine.core.deadline import Effort
from schemas.planning.requests import PlanRequest
from schemas.planning.results import PlanResult, result_of
from schemas.planning.translation import case_of

__all__ = ["PlanRequest", "PlanResult", "plan"]


def plan(request: PlanRequest, effort: Effort) -> PlanResult:
    """Turn a model's best policy into dates for one subject."""
    case = case_of(request, effort)
    return result_of(request, case, engine.plan(case, effort))
