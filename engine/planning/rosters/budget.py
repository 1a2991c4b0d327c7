"""Allocates a budget of visits among subjects, given each one's objective at the counts evaluated so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Floats, Ints

MAX_EXACT_EVALUATIONS = 1_500  # up to this many in all, every count of every subject is evaluated

_MAX_KNAPSACK_WORK = 2e8  # cell updates in the dynamic programme, which polls no deadline
_ROW_OVERHEAD = 2_000  # the fixed cost of one numpy call, in cell updates
_MAX_CORE = 300  # subjects left to the dynamic programme after the relaxation
_BISECTIONS = 60  # of the multiplier's logarithm: enough for full precision
_SMALL_COUNT = 4  # up to here the objective is often not convex, so no count is skipped


@dataclass(frozen=True, eq=False)
class ValueByCount:
    """A subject's objective by its number of visits. Lower is better; infinite where no plan has that count."""

    values: dict[int, float]
    max_count: int  # more visits than this are impossible, or cannot help

    @property
    def min_count(self) -> int:
        return min(count for count, value in self.values.items() if value < math.inf)

    def undominated(self) -> list[tuple[int, float]]:
        """The counts that do better than every smaller one, with their values."""
        kept: list[tuple[int, float]] = []
        for count, value in sorted(self.values.items()):
            if value < (kept[-1][1] - 1e-12 * abs(kept[-1][1]) if kept else math.inf):
                kept.append((count, value))
        return kept


class BudgetProblem:
    """`total` visits for subjects of which number s has the objective `curves[groups[s]]`."""

    def __init__(self, curves: Sequence[ValueByCount], groups: Ints, total: int) -> None:
        self.curves, self.groups, self.total = curves, groups, total
        self.min_counts: Ints = np.array([curve.min_count for curve in curves], dtype=np.intp)[groups]
        self.max_counts: Ints = np.array([curve.max_count for curve in curves], dtype=np.intp)[groups]
        self.spare = total - int(self.min_counts.sum())  # the methods need this to be 0 or more

    def equal_counts(self) -> Ints:
        """Each subject's count in an equal split, within its own bounds. The remainder goes to the first subjects."""
        bounds = self.min_counts, self.max_counts
        low, high = 0, int(self.max_counts.max())
        while low < high:
            level = (low + high + 1) // 2
            low, high = (level, high) if np.clip(level, *bounds).sum() <= self.total else (low, level - 1)
        counts: Ints = np.clip(low, *bounds)
        counts[np.flatnonzero((counts == low) & (self.max_counts > low))[: self.total - counts.sum()]] += 1
        return counts

    def value_within(self, counts: Ints) -> float:
        """The summed objective if each subject takes its best plan of up to `counts` visits."""
        pairs, repeats = np.unique(np.column_stack((self.groups, counts)), axis=0, return_counts=True)
        best = (min(v for n, v in self.curves[group].values.items() if n <= limit) for group, limit in pairs.tolist())
        return math.fsum(value * repeat for value, repeat in zip(best, repeats.tolist(), strict=True))

    def _ranges(self) -> list[range]:
        return [range(each.min_count, min(each.max_count, each.min_count + self.spare) + 1) for each in self.curves]

    def is_exact(self) -> bool:
        """Whether `best_counts` is optimal: the budget does not bind, or the full dynamic programme gives it."""
        if self.max_counts.sum() <= self.total and all(curve.max_count in curve.values for curve in self.curves):
            return True
        is_complete = all(
            count in curve.values for curve, counts in zip(self.curves, self._ranges(), strict=True) for count in counts
        )
        return is_complete and self._is_small(self._tables()[0])

    def counts_to_evaluate(self) -> list[set[int]]:
        """For each curve, the counts to evaluate next: all, or those near an equal split, or those near the best."""
        if self.is_exact():
            return [set() for _ in self.curves]
        ranges = self._ranges()

        def missing(wanted: Sequence[set[int]] | Sequence[range]) -> list[set[int]]:
            return [
                {count for count in counts if count in possible} - curve.values.keys()
                for counts, possible, curve in zip(wanted, ranges, self.curves, strict=True)
            ]

        if sum(map(len, ranges)) <= MAX_EXACT_EVALUATIONS:
            return missing(ranges)
        wanted: list[set[int]] = [set() for _ in self.curves]
        for group, count in set(zip(self.groups.tolist(), self.equal_counts().tolist(), strict=True)):
            wanted[group] |= set(range(count + 3)) if count <= _SMALL_COUNT else {count, count // 2, 2 * count}
        if not any(missing(wanted)):
            for group, count in set(zip(self.groups.tolist(), self.best_counts().tolist(), strict=True)):
                known, beyond = self.curves[group].values, min(3 * count + 2, 2 * ranges[group][-1] - count)
                below = max((each for each in known if each < count), default=count)
                above = min((each for each in known if each > count), default=beyond)
                wanted[group] |= {count - 1, count + 1, (below + count) // 2, (above + count + 1) // 2}
        return missing(wanted)

    def _tables(self) -> tuple[Ints, Floats]:
        """A row for each curve: the visits beyond its minimum, and what they change. The last is repeated to pad."""
        points = [curve.undominated() for curve in self.curves]
        width = max(map(len, points))
        table = np.array([each + each[-1:] * (width - len(each)) for each in points])
        extra = table[:, :, 0].astype(np.intp)
        return extra - extra[:, :1], table[:, :, 1] - table[:, :1, 1]

    def _is_small(self, extra: Ints) -> bool:
        spare = min(self.spare, int(extra[self.groups, -1].sum()))
        return bool(self.groups.size * extra.shape[1] * (spare + _ROW_OVERHEAD) <= _MAX_KNAPSACK_WORK)

    def best_counts(self) -> Ints:
        """Each subject's count in the best allocation found."""
        extra, values = self._tables()
        if extra[self.groups, -1].sum() <= self.spare:
            given = extra[self.groups, -1]
        elif self._is_small(extra):
            given = _knapsack(extra[self.groups], values[self.groups], self.spare)
        else:
            given = self._by_relaxation(extra, values)
        counts: Ints = self.min_counts + given
        return counts

    def _by_relaxation(self, extra: Ints, values: Floats) -> Ints:
        """Each subject's extra visits, by bisection on the budget's Lagrange multiplier and a knapsack on the core."""
        groups, spare = self.groups, self.spare
        rows, sizes = np.arange(len(extra)), np.bincount(groups, minlength=len(extra))

        def taken(multiplier: float) -> Ints:
            chosen: Ints = extra[rows, (values + multiplier * extra).argmin(axis=1)]
            return chosen

        high = -2 * float(values.min())
        low = 1e-18 * high
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (low, middle) if taken(middle) @ sizes <= spare else (middle, high)
        given = taken(high)[groups]
        more = taken(low)[groups] - given  # of those on the margin, as many as fit
        given += np.where(np.cumsum(more) <= spare - given.sum(), more, 0)

        reduced = (values + high * extra)[groups]
        reduced -= reduced.min(axis=1, keepdims=True)
        sides = extra[groups] > given[:, None], extra[groups] < given[:, None]
        size = max(min(_MAX_CORE, int(math.sqrt(_MAX_KNAPSACK_WORK / extra.shape[1] / (given.mean() + 1)))) // 2, 1)
        core = np.unique([np.where(side, reduced, np.inf).min(axis=1).argsort(kind="stable")[:size] for side in sides])
        left = spare - int(given.sum() - given[core].sum())
        given[core] = _knapsack(extra[groups[core]], values[groups[core]], left)
        return given


def _knapsack(extra: Ints, values: Floats, spare: int) -> Ints:
    """One entry from each row, of least summed value, with at most `spare` visits. A tie favours earlier rows."""
    spare = min(spare, int(extra[:, -1].sum()))
    best, picks = np.zeros(spare + 1), np.zeros((len(extra), spare + 1), dtype=np.int16)
    for row, pick in enumerate(picks):
        before = best.copy()
        for count, value in dict(zip(extra[row].tolist(), values[row].tolist(), strict=True)).items():
            if 0 < count <= spare:
                offered = before[: spare + 1 - count] + value
                wins = offered < best[count:] - 1e-14 * np.abs(offered)
                best[count:][wins], pick[count:][wins] = offered[wins], count
    given = np.zeros(len(extra), dtype=np.intp)
    for row in reversed(range(len(extra))):
        given[row] = picks[row, spare]
        spare -= int(given[row])
    return given
