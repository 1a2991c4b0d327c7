"""The last round, in which a subject with nothing new keeps its plan: at most, its metrics are evaluated again."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import orjson

from schemas.planning.rosters.questions import MOVED_FOR_CAPACITY
from workers.operations.fanout import Question
from workers.operations.rosters.state import RosterState
from workers.operations.solving import Answer

_OF_ONE_RUN = ("class", "row", "loss", "stability_loss")


def plan_questions(state: RosterState) -> Iterator[Question]:
    """For each subject: its plan, or the metrics of a plan that is carried over, or nothing."""
    unchanged = state.unchanged()
    for subject in state.active():
        if subject not in unchanged:
            yield state.plan_question(subject)
        elif policies := _outdated_policies(_previous_plan(state, subject), state.request.as_of):
            yield state.metrics_question(subject, policies)


def plans(state: RosterState, answers: Iterable[Answer]) -> Iterator[tuple[int, dict[str, Any] | Answer]]:
    """Each subject with its plan as parsed JSON, or its failed answer, from the answers to `plan_questions`."""
    unchanged, answers, as_of = state.unchanged(), iter(answers), state.request.as_of
    for subject in state.active():
        previous = _previous_plan(state, subject) if subject in unchanged else None
        answer = next(answers) if previous is None or _outdated_policies(previous, as_of) else None
        if answer is not None and not answer.succeeded:
            yield subject, answer
        elif previous is not None:
            yield subject, _carried_over(previous, as_of, state.first_day, answer.text if answer else None)
        elif answer is not None:
            yield subject, orjson.loads(answer.text)


def _previous_plan(state: RosterState, subject: int) -> dict[str, Any]:
    plan: dict[str, Any] = orjson.loads(state.replanning.previous_text(state.keys[subject]))
    return plan


def _outdated_policies(plan: dict[str, Any], as_of: date) -> list[Any]:
    """The plan's schedule and its fixed interval's, if their metrics were for another day. Others hold on any day."""
    if plan["as_of"] == str(as_of) or plan["metrics"] is None or "times" not in (plan["policy"] or ()):
        return []
    return [each["policy"] for each in (plan, plan["fixed_interval"]) if each]


def _carried_over(plan: dict[str, Any], as_of: date, first_day: date, metrics: bytes | None) -> dict[str, Any]:
    """The plan as of today. `first_day` is the first to which a visit may move, and `metrics` a `MetricsAnswer`."""
    plan = {name: value for name, value in plan.items() if name not in _OF_ONE_RUN}
    plan["as_of"], first = str(as_of), str(first_day)
    plan["warnings"] = [each for each in plan["warnings"] if not each.startswith(MOVED_FOR_CAPACITY)]
    for visit in plan["visits"]:
        visit.pop("change", None)
        visit.pop("moved_from", None)
        if visit["date"] < first:
            visit["earliest"] = visit["latest"] = visit["date"]
        elif visit["earliest"] < first:
            visit["earliest"] = first
    if metrics is not None:
        answer = orjson.loads(metrics)
        plan["metrics"] = answer["metrics"][0]
        if plan["fixed_interval"]:
            plan["fixed_interval"] |= {"metrics": answer["metrics"][1], "extra_cost": answer["extra_cost"]}
    return plan
