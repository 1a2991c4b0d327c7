"""One patient or asset, in dates."""

from engine import plans as engine
from engine.effort import Effort
from schemas.plans.cases import case_of
from schemas.plans.requests import PlanRequest
from schemas.plans.results import PlanResult, result_of

__all__ = ["PlanRequest", "PlanResult", "plan"]


def plan(request: PlanRequest, effort: Effort) -> PlanResult:
    """Turn a model's best policy into dates for one subject."""
    case = case_of(request, effort)
    return result_of(request, case, engine.plan(case, effort))
