"""The chance of failure on demand: at given times, and as its mean over the mission."""

import math

import numpy as np

from engine.core import Deadline, Floats, Refusal
from engine.models.safety.problem import Problem, Subsystem
from engine.models.safety.segments import Segments
from engine.numerics.quadrature import ranges, unit_rule

RELATIVE_ERROR = 1e-8  # a bound on the quadrature's, which is about a hundred times smaller

_FIRST_PANEL = 0.5  # its width, times the fastest rate at which the chance can change
_PANEL_GROWTH = 1.25  # what still changes after so long is slower
_BASE_ORDER = 4  # nodes, besides those that make the leading power of time exact
_NODES_AT_ONCE = 16_000  # keeps the arrays in the processor's cache


class OutOfTime(Refusal):
    """A search that has a policy already catches this, and returns that."""

    def __init__(self) -> None:
        super().__init__("/tests", "time ran out while the PFD was calculated: use fewer tests, subsystems or channels")


def chance_down(subsystem: Subsystem, exposure: Floats) -> Floats:
    """The chance that too few of its channels work, at each exposure."""
    hidden, detected = subsystem.rate, subsystem.detected_rate * subsystem.repair_time
    if subsystem.needed == subsystem.channels:  # any failure defeats it
        betas = subsystem.common_cause, subsystem.detected_common_cause
        causes = [beta + subsystem.channels * (1 - beta) for beta in betas]
        return _chance_struck(hidden * causes[0], detected * causes[1], exposure)
    common = hidden * subsystem.common_cause, detected * subsystem.detected_common_cause
    own = hidden * (1 - subsystem.common_cause), detected * (1 - subsystem.detected_common_cause)
    down = _binomial_tail(subsystem.channels, subsystem.failures_to_defeat, _chance_struck(*own, exposure))
    return _either(down, _chance_struck(*common, exposure)) if any(common) else down


def _chance_struck(rate: float, constant: float, exposure: Floats) -> Floats:
    return -np.expm1(-rate * exposure - constant)


def _either(one: Floats, other: Floats) -> Floats:
    return one + (1 - one) * other


def _binomial_tail(trials: int, least: int, chance: Floats) -> Floats:
    """By Horner's rule, with positive terms only."""
    total: Floats | float = 1.0
    power: Floats | float = 1.0
    for count in range(trials - 1, least - 1, -1):
        power = power * (1 - chance)
        total = total * chance + float(math.comb(trials, count)) * power
    tail: Floats = total * chance**least
    return tail


def chances_at(problem: Problem, segments: Segments, offsets: Floats) -> list[Floats]:
    """The whole function's chance, then each subsystem's, at times after each segment's start: [node, segment]."""
    parts = [chance_down(each, segments.exposure(each, offsets)) for each in problem.subsystems]
    whole = parts[0]
    for part in parts[1:]:
        whole = _either(whole, part)
    return [whole, *parts]


def mean_pfd(problem: Problem, segments: Segments, deadline: Deadline | None = None) -> Floats:
    """The mean over the mission, as [the whole function and then each subsystem, policy]. Refuses at the deadline."""
    subsystems = problem.subsystems
    nodes, weights = unit_rule(_BASE_ORDER + max(each.failures_to_defeat for each in subsystems) // 2)
    fastest = sum(each.rate * each.channels for each in subsystems)
    sums = np.zeros((1 + len(subsystems), int(segments.policy[-1]) + 1))
    size = max(_NODES_AT_ONCE // (nodes.size * int(_count_panels(fastest * segments.width.mean(keepdims=True))[0])), 1)
    for first in range(0, segments.width.size, size):
        if first and deadline is not None and deadline.expired:
            raise OutOfTime
        part, lower, width = _panels(segments[first : first + size], fastest)
        for total, chances in zip(sums, chances_at(problem, part, lower + nodes[:, None] * width), strict=True):
            total += np.bincount(part.policy, weights @ chances * width, total.size)
    return np.minimum(sums / problem.mission, 1.0)


def _count_panels(hazards: Floats) -> Floats:
    return np.ceil(np.log1p(hazards * (_PANEL_GROWTH - 1) / _FIRST_PANEL) / math.log(_PANEL_GROWTH)).clip(1)


def _panels(segments: Segments, fastest: float) -> tuple[Segments, Floats | float, Floats]:
    """Each panel's segment, its start within that, and its width."""
    if fastest * segments.width.max() <= _FIRST_PANEL:
        return segments, 0.0, segments.width
    owner, place = ranges(0, _count_panels(fastest * segments.width).astype(np.intp))
    scale, widths = _FIRST_PANEL / (_PANEL_GROWTH - 1) / fastest, segments.width[owner]
    lower, upper = (np.minimum(scale * (_PANEL_GROWTH**each - 1), widths) for each in (place, place + 1))
    return segments[owner], lower, upper - lower
