"""A problem at one subject's own risk."""

import math
from typing import TypeVar

from pydantic import ValidationError

from engine.core import Refusal
from schemas.fields import Schema
from schemas.planning.requests import Subject

ProblemT = TypeVar("ProblemT", bound=Schema)


def at_own_risk(problem: ProblemT, field: str, subject: Subject) -> ProblemT:
    """The problem with the subject's ratios applied to the distribution in `field`."""
    if subject.hazard_ratio == subject.relative_risk == 1:
        return problem
    try:
        return type(problem).model_validate({**dict(problem), field: subject.at_own_risk(getattr(problem, field))})
    except ValidationError:
        detail = f"with this ratio the {field} is out of range, or has no finite mean: bring it nearer to 1"
        ratio = max(("hazard_ratio", "relative_risk"), key=lambda name: abs(math.log(getattr(subject, name))))
        raise Refusal(f"/subject/{ratio}", detail) from None
