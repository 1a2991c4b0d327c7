"""Monte Carlo of whole missions, failure by failure. It shares no formula with `evaluate`, and so checks it.

Each channel, and the common cause, fails in a Poisson stream. A detected failure lasts for the repair time. A hidden
one has a depth drawn from 0 to 1, and lasts until a test whose coverage is above that. The model adds the repair time
to every exposure, so here a test clears only what arose at least that long before it.
"""

from typing import NamedTuple

import numpy as np

from engine.core import Deadline, Floats, Ints, Refusal
from engine.models.safety.problem import (
    Metrics,
    Policy,
    Problem,
    Subsystem,
    SubsystemMetrics,
    risk_reduction_of,
    sil_of,
)
from engine.numerics.monte_carlo import BLOCK, FEW, Estimate, average
from engine.numerics.renewal_reward import few_failures

MAX_FAILURES = 100_000  # expected in one mission

_FAILURES_PER_BLOCK = 300_000  # held in memory at once


class _Outages(NamedTuple):
    owner: Ints  # a run, or one channel in a run
    start: Floats
    end: Floats


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The mean share of `runs` missions in which a demand would have failed, with its standard error."""
    intervals, mission = policy.in_order(problem), problem.mission
    failures = sum(
        (each.rate + each.detected_rate * bool(each.repair_time)) * each.channels * (mission + each.repair_time)
        for each in problem.subsystems
    )
    if failures > MAX_FAILURES:
        detail = f'a mission has over {MAX_FAILURES} failures, too many to simulate: check the rates, or use "evaluate"'
        raise Refusal("/subsystems", detail)

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        parts = [_subsystem_outages(generator, each, mission, intervals, count) for each in problem.subsystems]
        downtimes = [np.bincount(each.owner, each.end - each.start, count) for each in (_overlaps(parts, 1), *parts)]
        return {"pfds": np.transpose(downtimes) / mission, "was_down": np.sign(downtimes[0])}

    found = average(draw, runs, seed, deadline, block=int(np.clip(_FAILURES_PER_BLOCK / (failures + 1), 2, BLOCK)))
    (pfd, *pfds), (error, *errors) = found.means["pfds"].tolist(), found.errors["pfds"].tolist()
    cost = None if problem.costs is None else float(np.dot(problem.costs, 1 / intervals))
    factor, names = risk_reduction_of(pfd), [each.name for each in problem.subsystems]
    means, spreads = (
        [SubsystemMetrics(name, value, None) for name, value in zip(names, side, strict=True)]
        for side in (pfds, errors)
    )
    times_down = round(float(found.means["was_down"]) * found.runs)
    return Estimate(
        Metrics(pfd, sil_of(pfd), factor, None, cost, float(np.sum(1 / intervals)), means),
        Metrics(error, None, factor and factor * (error / pfd), None, cost and 0.0, 0.0, spreads),
        found.runs,
        (*found.warnings, *(few_failures(times_down) if failures and times_down < FEW else ())),
    )


def _subsystem_outages(
    generator: np.random.Generator, subsystem: Subsystem, mission: float, intervals: Floats, runs: int
) -> _Outages:
    repair, channels = subsystem.repair_time, subsystem.channels

    def arrivals(rate: float, streams: int) -> tuple[Ints, Floats]:
        count = generator.poisson(rate * (mission + repair) * streams)
        return generator.integers(streams, size=count), generator.uniform(-repair, mission, count)

    def failures(hidden_share: float, detected_share: float, streams: int) -> list[_Outages]:
        owner, start = arrivals(subsystem.rate * hidden_share, streams)
        reveals = generator.random((start.size, 1)) < subsystem.coverage
        next_tests = ((start[:, None] + repair) // intervals + 1) * intervals
        hidden = _Outages(owner, start, np.where(reveals, next_tests, mission).min(axis=1))
        owner, start = arrivals(subsystem.detected_rate * detected_share * bool(repair), streams)
        both = hidden, _Outages(owner, start, start + repair)
        return [_Outages(each.owner, each.start.clip(0, mission), each.end.clip(0, mission)) for each in both]

    beta, detected_beta = subsystem.common_cause, subsystem.detected_common_cause
    by_channel = _overlaps(failures(1 - beta, 1 - detected_beta, runs * channels), 1)
    outvoted = _overlaps([by_channel._replace(owner=by_channel.owner // channels)], channels - subsystem.needed + 1)
    return _overlaps([outvoted, *failures(beta, detected_beta, runs)], 1)


def _overlaps(outages: list[_Outages], at_least: int) -> _Outages:
    """The spans in which an owner has so many outages at once."""
    owner, start, end = (np.concatenate(each) for each in zip(*outages, strict=True))
    owners, times = np.tile(owner, 2), np.concatenate((start, end))
    order = np.lexsort((times, owners))
    counts = np.where(order < start.size, 1, -1).cumsum()
    spans = np.flatnonzero(counts >= at_least)
    return _Outages(owners[order[spans]], times[order[spans]], times[order[spans + 1]])
