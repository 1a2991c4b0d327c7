"""The mission, cut at every test into segments, within which a subsystem's exposure is linear in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats, Ints
from engine.models.safety.problem import Subsystem
from engine.numerics.quadrature import ranges


@dataclass(frozen=True, eq=False)
class Segments:
    """Those of one or more policies. Arrays run over the segments, or are [test, segment]."""

    policy: Ints
    start: Floats
    width: Floats
    since: Floats  # the time since each test, at the start
    is_continual: Flags | None = None  # whether each test counts as made throughout the segment

    def __getitem__(self, which: slice | Ints) -> "Segments":
        is_continual = None if self.is_continual is None else self.is_continual[:, which]
        return Segments(self.policy[which], self.start[which], self.width[which], self.since[:, which], is_continual)

    def exposure(self, subsystem: Subsystem, offsets: Floats) -> Floats:
        """a(t) at these times after each segment's start, which are [node, segment]."""
        coverage = subsystem.coverage
        tests = sorted((test for test, share in enumerate(coverage) if share), key=lambda test: -coverage[test])
        levels = [1.0, *(coverage[test] for test in tests), 0.0]
        since = self.start
        at_start = subsystem.repair_time + (levels[0] - levels[1]) * since
        for place, test in enumerate(tests, 1):
            since = np.minimum(since, self.since[test])
            at_start += (levels[place] - levels[place + 1]) * since
        if self.is_continual is None or not tests:
            return at_start + offsets
        revealed = np.max([coverage[test] * self.is_continual[test] for test in tests], axis=0)
        exposure: Floats = at_start + (1 - revealed) * offsets
        return exposure


def at_times(mission: float, times: Sequence[Floats]) -> Segments:
    """Those of one policy, which makes each test at its own rising times."""
    edges = np.unique(np.concatenate(([0.0, mission], *times)).clip(0, mission))
    start = edges[:-1]
    made = [np.append(0.0, each) for each in times]
    since = np.array([start - each[np.searchsorted(each, start, side="right") - 1] for each in made])
    return Segments(np.zeros(start.size, np.intp), start, np.diff(edges), since)


def count_cuts(mission: float, reached: Floats, made: Floats) -> tuple[Ints, Ints]:
    """How many multiples of `reached`, and of `made`, cut the mission in `periodic`. All are [policy, test]."""
    spread = made - reached
    until_overlap = np.ceil(reached / np.where(spread > 0, spread, 1e-300 * reached))
    first, second = (np.minimum(np.floor(mission / each), until_overlap).astype(np.intp) for each in (reached, made))
    return first, second * (spread > 0)


def periodic(mission: float, reached: Floats, made: Floats) -> Segments:
    """Those of policies in which the i-th test counts from i·`reached` on, as made at i·`made` or else continually.

    Both are [policy, test], and for a real policy both are its intervals. With the shortest and the longest of a range
    of intervals, no exposure is above that of any policy in the range. With the two exchanged, none is below.
    """
    policies, tests = reached.shape
    counts = np.concatenate([each.ravel() for each in count_cuts(mission, reached, made)])
    owner, multiple = ranges(1, counts)
    shares = np.minimum(multiple * np.concatenate((reached.ravel(), made.ravel()))[owner] / mission, 1.0)
    # One sort serves all: policy p's cuts lie from 2p to 2p + 1.
    bases = 2.0 * np.arange(policies)
    cuts = np.sort(np.concatenate((bases, bases + 1, bases[owner // tests % policies] + shares)))
    policy = (cuts[:-1] / 2).astype(np.intp)
    starts, widths = cuts[:-1] - 2 * policy, np.diff(cuts)
    kept = np.flatnonzero((widths > 0) & (starts < 1))
    policy, start, width = policy[kept], starts[kept].astype(float) * mission, widths[kept] * mission
    middle = start + width / 2
    last = np.floor(middle / reached.T.take(policy, axis=1)) * made.T.take(policy, axis=1)
    return Segments(policy, start, width, (start - last).clip(0), last > middle if (made > reached).any() else None)
