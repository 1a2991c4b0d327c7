"""Paths of the chain, move by move, by Gillespie's method."""

import numpy as np

from engine.core import Deadline, Flags, Floats, Ints, Refusal
from engine.models.surveillance.problem import Problem

MAX_MOVES = 10_000  # of one path in one gap

_FIRST_BLOCK = 20_000  # paths: few, so that a slow problem has some runs to show at the deadline
_GRACE_SECONDS = 2.0  # for that block, without which there is no answer
_BLOCK = 250_000  # paths held in memory at once


def possible_ends(problem: Problem) -> Flags:
    """Over [first state, has been in `act_on`, last state]: whether any path is of that kind."""

    def within(allowed: Flags) -> Flags:
        leads = ((problem.rates > 0) | np.eye(allowed.size, dtype=bool)) & np.outer(allowed, allowed)
        return np.linalg.matrix_power(leads, allowed.size)

    leads = within(np.ones_like(problem.act_on))
    return np.stack((within(~problem.act_on), leads[:, problem.act_on] @ leads[problem.act_on]), axis=1)


def count_ends(
    problem: Problem, states: Ints, lengths: Floats, runs: int, generator: np.random.Generator, deadline: Deadline
) -> Ints:
    """Draws `runs` paths for each first state and length of time, or fewer if the deadline comes first.

    Returns their numbers over [entry of `states`, has been in `act_on`, last state]. A path of infinite length ends
    once it has been in `act_on` or can no longer get there.
    """
    counts = np.zeros((states.size, 2, len(problem.states)), dtype=np.intp)
    done, paths, for_first_block = 0, _FIRST_BLOCK, deadline.extended(_GRACE_SECONDS)
    while done < runs and not (done and deadline.expired):
        count = min(max(paths // states.size, 2), runs - done)
        entries = np.arange(states.size).repeat(count)
        ends = _ends(problem, states[entries], lengths[entries], generator, deadline if done else for_first_block)
        if ends is None:
            break
        counts += np.bincount(np.ravel_multi_index((entries, *ends), counts.shape), minlength=counts.size).reshape(
            counts.shape
        )
        done, paths = done + count, min(2 * paths, _BLOCK)
        deadline.report(done, runs)
    if not done:
        raise Refusal("", 'the time limit came before any run had ended: use "evaluate", which is exact')
    return counts


def _ends(
    problem: Problem, states: Ints, lengths: Floats, generator: np.random.Generator, deadline: Deadline
) -> tuple[Flags, Ints] | None:
    """By path: whether it has been in `act_on`, and its last state. None if the deadline came first."""
    cumulative = problem.rates.cumsum(axis=1)
    leaving, may_enter = cumulative[:, -1], possible_ends(problem)[:, 1].sum(axis=1) > 0
    has_entered, moving, left = problem.act_on[states], np.arange(states.size), lengths
    for _ in range(MAX_MOVES + 1):
        now = states[moving]
        left = left - generator.standard_exponential(moving.size) / leaving[now]
        moves = (left > 0) & (np.isfinite(left) | (may_enter[now] & ~has_entered[moving]))
        moving, left, now = moving[moves], left[moves], now[moves]
        if not moving.size:
            return has_entered, states
        if deadline.expired:
            return None
        states[moving] = (cumulative[now] < ((1 - generator.random(now.size)) * leaving[now])[:, None]).sum(axis=1)
        has_entered[moving] |= problem.act_on[states[moving]]
    detail = f"a simulated subject makes over {MAX_MOVES:,} moves between two inspections"
    raise Refusal("/rates", f'{detail}: check the units of times and rates, or use "evaluate"')
