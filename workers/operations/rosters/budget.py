"""The rounds in which a budget is allocated."""

import math
from collections.abc import Sequence

import numpy as np

from engine.core import Refusal
from engine.planning.rosters.budget import BudgetProblem, ValueByCount
from schemas.planning.rosters.questions import COUNTS_PER_QUESTION, CountsAnswer
from schemas.planning.rosters.results import BudgetTotals
from workers.operations.fanout import Ask, Round
from workers.operations.rosters.notes import Note, SubjectError
from workers.operations.rosters.state import RosterState

_MAX_ROUNDS = 16  # the only bound on the search as a whole: time limits are on single questions and steps


def allocate(state: RosterState, total: int, rounds: Sequence[Round]) -> Ask | None:
    """Another round of counts to evaluate; or None, with the allocation in `state.decisions`."""
    if not rounds:
        return _ask(state, [(group, []) for group in range(len(state.groups))])
    curves = _read_curves(state, rounds)
    if not (subjects := state.active()):
        return None
    numbers = {group: number for number, group in enumerate(curves)}
    budget = BudgetProblem(list(curves.values()), np.array([numbers[state.group_of[each]] for each in subjects]), total)
    if budget.spare < 0:
        cause = "gap limits and closing checks alone"
        if state.replanning.previous is not None or any("booked" in entry for entry in state.request.entries):
            cause = "the dates that are kept, gap limits and closing checks"
        detail = f"{cause} take {budget.min_counts.sum()} visits: allow at least that many"
        raise Refusal("/budget/inspections", detail)
    wanted = [
        (group, counts[first : first + COUNTS_PER_QUESTION])
        for group, counts in zip(curves, map(sorted, budget.counts_to_evaluate()), strict=True)
        for first in range(0, len(counts), COUNTS_PER_QUESTION)
    ]
    if wanted and len(rounds) < _MAX_ROUNDS:
        return _ask(state, wanted)
    counts, sign = budget.best_counts(), next(iter(state.request.all_classes.values())).problem.objective.sign
    best, equal = budget.value_within(counts), budget.value_within(budget.equal_counts())
    by_subject = dict(zip(subjects, counts.tolist(), strict=True))
    state.decisions.counts = [by_subject.get(subject) for subject in range(len(state.request.subjects))]
    state.decisions.budget = BudgetTotals(
        inspections=total,
        used=int(counts.sum()),
        objective=sign * best + 0.0,  # never −0
        equal_share=sign * equal + 0.0,
        gain=equal - best,
        exact=budget.is_exact(),
    )
    return None


def _ask(state: RosterState, wanted: list[tuple[int, list[int]]]) -> Ask:
    questions = (state.counts_question(group, counts) for group, counts in wanted)
    return Ask(questions, Note(stage="counts", groups=[group for group, _ in wanted]).encoded())


def _read_curves(state: RosterState, rounds: Sequence[Round]) -> dict[int, ValueByCount]:
    """By group. A group with a failed answer goes to the errors instead."""
    curves: dict[int, ValueByCount] = {}
    for answers in rounds:
        for group, answer in zip(Note.model_validate_json(answers.note).groups or (), answers, strict=True):
            if not answer.succeeded:
                state.decisions.errors[group] = SubjectError.of(answer)
                continue
            found = CountsAnswer.model_validate_json(answer.text)
            values = curves.setdefault(group, ValueByCount({}, found.max_count)).values
            values.update((count, math.inf if value is None else value) for count, value in found.values)
    return {group: curve for group, curve in curves.items() if group not in state.decisions.errors}
