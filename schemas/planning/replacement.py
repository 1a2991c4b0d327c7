"""A subject of the model `replacement`, in the engine's terms."""

from engine.core import Deadline
from engine.planning import OpenDays, SubjectProblem
from engine.planning.proof_tests import ProofTestSubject
from engine.planning.replacement import AgeReplacementSubject
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.planning.own_risk import at_own_risk
from schemas.planning.requests import PlanRequest


def replacement_subject(
    request: PlanRequest, problem: ReplacementOptimizeRequest, calendar: OpenDays, deadline: Deadline
) -> SubjectProblem:
    """Its proof tests if failures are hidden, and else its replacement."""
    renewal = at_own_risk(problem, "lifetime", request.subject).to_engine()
    subject_type = ProofTestSubject if renewal.hidden else AgeReplacementSubject
    return subject_type(calendar, renewal, problem.search.interval, deadline, *problem.search.limits())
