"""The best periodic schedule: a scan of first times and gaps for each count, then a polish of the likeliest."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.search.constraints import Constraints
from engine.search.objective import Derivatives
from engine.search.periodic_newton import Lattice, on_steps, polished
from engine.search.state import Candidate, Task, least

_OVERRUN = 1e-9  # the inspection after the last must fall clearly past the horizon
_SCAN_ELEMENTS = 40_000
_REPRICED = 8

_Lead = tuple[float, int, Floats]  # a value, a count, and the first time and gap


@dataclass(frozen=True)
class _Periodic:
    task: Task
    constraints: Constraints
    anchors: Floats  # times at which a free schedule would inspect

    @cached_property
    def huddle(self) -> float:
        """A span within which a costly objective's estimates cannot tell schedules apart."""
        is_rough = self.task.objective.expensive and self.anchors.size
        return float(np.ptp(self.anchors)) / (2 * _REPRICED) if is_rough else 0.0

    def times(self, points: Floats, count: int) -> Floats:
        rows: Floats = points[:, :1] + points[:, 1:].clip(0) * np.arange(count)
        if (
            left_discontinuities := self.task.objective.left_discontinuities
        ).size:  # rounding must not leave a time just short of one
            slack = 10 * self.task.chain.slack
            above = left_discontinuities[
                np.minimum(np.searchsorted(left_discontinuities, rows), left_discontinuities.size - 1)
            ]
            rows = np.where((above > rows) & (above - rows <= slack), above, rows)
        return np.minimum(np.maximum(rows, self.task.window.start), self.task.window.end, out=rows)

    def lattice(self, count: int) -> Lattice:
        task, chain, turns = self.task, self.task.chain, count - 1
        sides = [(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -turns), (1, turns)]
        limits = [-chain.first_low, chain.first_high, -chain.min_gap, chain.max_gap, -chain.last_low, chain.last_high]
        if self.constraints.until_horizon:
            sides.append((-1, -count))
            limits.append(-task.window.end * (1 + (0 if task.window.pinned else _OVERRUN)))
        basis: Floats = np.array([np.ones(count), np.arange(count)])

        def slopes(point: Floats) -> Derivatives | None:
            found = task.derivatives(self.times(point[None], count)[0]) if task.objective.has_hessian else None
            if found is None or found.hessian is None:
                return None
            return Derivatives(found.value, basis @ found.gradient, basis @ found.hessian @ basis.T)

        def values(points: Floats) -> Floats:
            return task.values(self.times(points, count))

        return Lattice(task, values, slopes, np.array(sides, dtype=float), np.array(limits), count)

    def nearest_allowed(self, firsts: Floats, gaps: Floats, count: int) -> Floats:
        """Keeps each first time if it can, and then the gap if it can."""
        chain, window, turns, step = self.task.chain, self.task.window, count - 1, self.constraints.step
        reach = (
            window.end * (1 + (0 if window.pinned else 2 * _OVERRUN)) if self.constraints.until_horizon else -math.inf
        )
        low = max(chain.first_low, chain.last_low - turns * chain.max_gap, reach - count * chain.max_gap)
        high = min(chain.first_high, chain.last_high - turns * chain.min_gap)
        if self.constraints.until_horizon:
            high = min(high, count * chain.last_high - turns * reach)
        firsts = np.minimum(np.maximum(firsts, low), high)
        narrowest = np.maximum(np.maximum((chain.last_low - firsts) / turns, (reach - firsts) / count), chain.min_gap)
        gaps = np.minimum(np.maximum(gaps, narrowest), np.minimum((chain.last_high - firsts) / turns, chain.max_gap))
        if step is not None:
            gaps = (step * np.round(gaps / step)).clip(chain.min_gap, chain.max_gap)
            earliest = np.maximum(chain.last_low - turns * gaps, reach - count * gaps)
            latest = step * np.floor((chain.last_high - turns * gaps - window.start) / step + 1e-9)
            firsts = np.maximum(
                np.round((firsts - window.start) / step), np.ceil((earliest - window.start) / step - 1e-9)
            )
            firsts = window.start + np.minimum(step * firsts, latest)
        return np.column_stack((firsts, gaps))

    def scan(self, count: int) -> list[_Lead]:
        """The best few points for this count, well apart, with their estimated values."""
        task, multimodal = self.task, self.task.objective.multimodal
        size = int(np.clip(math.sqrt(_SCAN_ELEMENTS / count), 8, 56)) if multimodal else 9
        grid = np.unique(np.concatenate((task.objective.grid(size), self.anchors[:1], self.anchors[-1:])))
        early, late = np.triu_indices(grid.size)
        firsts, gaps = grid[early], (grid[late] - grid[early]) / (count - 1)
        if multimodal and self.anchors.size > 1:  # lattices through two of the anchors
            generator, tries = np.random.default_rng(count), size * size // 2
            ends = np.sort(generator.choice(self.anchors, (tries, 2)), axis=1)
            turns = np.sort(generator.integers(count, size=(tries, 2)), axis=1)
            through = np.diff(ends)[:, 0] / np.maximum(np.diff(turns)[:, 0], 1)
            firsts, gaps = np.append(firsts, ends[:, 0] - turns[:, 0] * through), np.append(gaps, through)
        if multimodal and self.constraints.until_horizon:
            phases = np.linspace(0, 1, size)[:, None]
            firsts = np.append(firsts, np.tile(grid, size))
            gaps = np.append(gaps, (task.window.end - grid) / (count - phases))
        points = self.nearest_allowed(firsts, gaps, count)
        points = points[self.lattice(count).allows(points)]
        if not points.size:
            return []
        values, found = task.estimates(self.times(points, count)), []
        for _ in range(_REPRICED if task.objective.expensive and task.count is not None else 3 if multimodal else 1):
            best = int(values.argmin())
            if values[best] < np.inf:
                found.append((float(values[best]), count, points[best]))
                ends = (points - points[best]) @ np.array([[1, 1], [0, count - 1]])
                values[np.abs(ends).max(axis=1) <= max(0.4 * points[best, 1], self.huddle)] = np.inf
        return found

    def repriced(self, leads: list[_Lead]) -> list[_Lead]:
        """The likeliest by their true values. A costly objective's estimates are rough, and drift with the count."""
        best_of_kind: dict[tuple[int, bool], int] = {}
        for index, (_, count, point) in enumerate(leads):
            best_of_kind.setdefault((count.bit_length(), point[1] * (count - 1) <= self.huddle), index)
        exact: list[_Lead] = []
        for index in sorted({*range(min(_REPRICED, len(leads))), *best_of_kind.values()}):
            _, count, point = leads[index]
            if exact and self.task.must_stop():
                break
            exact.append((self.task.priced(self.times(point[None], count)[0]).value, count, point))
        return sorted(exact, key=lambda lead: lead[0])

    def settle(self, point: Floats, count: int, to_beat: float) -> Candidate | None:
        lattice, step = self.lattice(count), self.constraints.step
        found = polished(lattice, point, to_beat) if step is None else on_steps(lattice, point, step, to_beat)
        return None if found is None else Candidate(self.times(found[0][None], count)[0], found[1])

    def recounted(self, best: Candidate, count: int) -> Candidate | None:
        """Over the same stretch, or with the same gap and an end added or dropped."""
        first, last = best.times[0], best.times[-1]
        gap = (last - first) / (best.times.size - 1)
        spare = gap * (count - best.times.size)
        firsts = np.array([first, first, first - spare, first - spare / 4])
        gaps = np.array([(last - first) / (count - 1), gap, gap, (last - first + spare / 2) / (count - 1)])
        points = self.nearest_allowed(firsts, gaps, count)
        points = points[self.lattice(count).allows(points)]
        if not points.size:
            return None
        return self.settle(points[self.task.estimates(self.times(points, count)).argmin()], count, best.value)


def best_periodic(task: Task, constraints: Constraints, anchors: Floats) -> Candidate | None:
    """Among schedules of two or more times; None when there is none within the limits."""
    search, objective = _Periodic(task, constraints, anchors), task.objective
    counts = range(max(task.chain.counts.start, 2), task.chain.counts.stop)
    if task.count is not None:
        counts = range(task.count, task.count + 1) if task.count in counts else range(0)
    leads = sorted(_leads(search, counts), key=lambda lead: lead[0])
    if objective.expensive:
        leads = search.repriced(leads)
    most = 1 if not objective.multimodal else 2 if objective.expensive else 12 if objective.vectorised else 6
    best: Candidate | None = None
    for estimate, count, point in leads[:most]:
        if best is not None and (
            task.must_stop() or estimate > leads[0][0] + (0.1 if objective.vectorised else 0.03) * abs(leads[0][0])
        ):
            break
        found = search.settle(point, count, math.inf if best is None else best.value)
        best = found if best is None else best if found is None else least(best, found)
    change, failures, tried = 1, 0, set()
    while best is not None and failures < 2 and not task.must_stop():
        tried.add(best.times.size)
        count = best.times.size + change
        found = search.recounted(best, count) if count in counts and count not in tried else None
        tried.add(count)
        if found is not None and found.value < best.value - max(1e-10, objective.noise) * abs(best.value):
            best, failures, change = found, 0, change * (2 if count > 12 else 1)
        elif abs(change) > 1:
            tried, change = set(), change // abs(change)
        else:
            failures, change = failures + 1, -change
    return best


def _leads(search: _Periodic, counts: range) -> list[_Lead]:
    """Scans counts upwards, more sparsely as they grow, until they are well past the best."""
    leads: list[_Lead] = []
    multimodal, expected = search.task.objective.multimodal, search.anchors.size
    count = counts.start if multimodal or not counts else min(max(expected // 2, counts.start), counts[-1])
    while count in counts and not (leads and search.task.must_stop()):
        leads += search.scan(count)
        if leads:
            lowest = min(lead[0] for lead in leads)
            best_count = next(lead[1] for lead in leads if lead[0] <= lowest + 1e-9 * abs(lowest))
            if count > (3 * max(best_count, expected) + 8 if multimodal else max(best_count + 1, expected)):
                break
        following = count + 1 + (count // 12 if multimodal else count // 2)
        count = counts[-1] if count < counts[-1] < following else following
    return leads
