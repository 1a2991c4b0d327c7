"""The plans of a roster, one at a time."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import create_model

from schemas.planning.results import FixedInterval
from schemas.planning.rosters.results import RosterPlan
from service.results.completed import CompletedJob
from service.results.stored import read_stored

_CLASS = re.compile(rb'"class":"((?:[^"\\]|\\.)*)"')


def roster_plans(job: CompletedJob) -> Iterator[RosterPlan]:
    """As `job.rows(RosterPlan)`, but faster: a class has one model, so only its first plan tries each model's types."""
    row_types: dict[bytes | None, type[RosterPlan]] = {}
    for text in job.row_texts():
        class_name = match[1] if (match := _CLASS.search(text)) else None
        plan = read_stored(row_types.get(class_name, RosterPlan), text)
        if class_name not in row_types and plan.policy and plan.metrics:
            row_types[class_name] = _narrowed(type(plan.policy), type(plan.metrics))
        yield plan


@cache
def _narrowed(policy: Any, metrics: Any) -> type[RosterPlan]:
    fixed = create_model("FixedInterval", __base__=FixedInterval, policy=policy, metrics=metrics)
    return create_model(
        "RosterPlan", __base__=RosterPlan, policy=policy | None, metrics=metrics | None, fixed_interval=fixed | None
    )
