"""The probabilities of the true state, given the findings."""

import numpy as np

from engine.core import Floats, Refusal
from engine.models.surveillance.problem import Problem
from engine.numerics.markov import reachable
from engine.numerics.matrix_exponential import MatrixExponential


def filtered(problem: Problem) -> Floats:
    """By state: the probabilities just after the last finding. Refuses an impossible history."""
    order = problem.order
    findings, gaps = problem.findings[order], np.diff(problem.times[order])
    logs = np.log(problem.seen.T[findings])
    first = findings[0] == np.arange(len(problem.states))
    logs[0] = np.log(first.astype(float)) if problem.initial is None else logs[0] + np.log(problem.initial)
    if gaps.size:
        for step, moves in enumerate(np.log(MatrixExponential(problem.rates).at(gaps))):
            logs[step + 1] += np.logaddexp.reduce(logs[step, :, None] + moves)
    highest = logs.max(axis=1)
    if highest[-1] == -np.inf:
        raise _impossible(problem, logs, int(np.isinf(highest).argmax()))
    probabilities: Floats = np.exp(logs[-1] - highest[-1])
    probabilities /= probabilities.sum()
    return probabilities


def _impossible(problem: Problem, logs: Floats, step: int) -> Refusal:
    index, earlier = problem.order[step], problem.order[step - 1]
    pointer, name = f"/history/{index}/finding", problem.states[problem.findings[index]]
    if not step:
        return Refusal(pointer, f'no state of "initial" is ever seen as "{name}": correct one, or add a misreading')
    before = problem.states[problem.findings[earlier]]
    if problem.times[index] == problem.times[earlier]:
        detail = f'"{name}" and "{before}" cannot both be found at one time: keep one, or add a misreading'
        return Refusal(pointer, detail)
    within_reach = np.concatenate(
        [reachable(problem.rates, int(each)) for each in np.flatnonzero(logs[step - 1] > -np.inf)]
    )
    if problem.seen[within_reach, problem.findings[index]].any():
        detail = f'"{name}" is all but impossible after so long: check that times and rates are in the same unit'
        return Refusal(pointer, detail)
    cure = 'correct it, or add the move to "rates" or a misreading'
    if problem.initial is None and problem.seen[:, problem.findings[problem.order[0]]].astype(bool).sum() > 1:
        cure += '. The first finding is taken as true, unless "initial" is given'
    return Refusal(pointer, f'in this model "{name}" cannot follow the findings up to "{before}": {cure}')
