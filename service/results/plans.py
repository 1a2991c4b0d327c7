"""The plans of a roster, one at a time."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import create_model

from schemas.planning.results import FixedInterval
from schemas.planning.rosters.results import RosterPlan
from service.results.completed import CompletedJob
from service.results.stored import read_stored


def roster_plans(job: CompletedJob) -> Iterator[RosterPlan]:
    """As `job.rows(RosterPlan)`, but faster: all plans are of one model, so only the first tries each model's types."""
    row_type = RosterPlan
    for text in job.row_texts():
        plan = read_stored(row_type, text)
        if row_type is RosterPlan and plan.policy and plan.metrics:
            row_type = _narrowed(type(plan.policy), type(plan.metrics))
        yield plan


@cache
def _narrowed(policy: Any, metrics: Any) -> type[RosterPlan]:
    fixed = create_model("FixedInterval", __base__=FixedInterval, policy=policy, metrics=metrics)
    return create_model(
        "RosterPlan", __base__=RosterPlan, policy=policy | None, metrics=metrics | None, fixed_interval=fixed | None
    )
