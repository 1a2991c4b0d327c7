"""Shares a number of visits among subjects, given what each is worth at the counts priced so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, Ints

MAX_EXACT_PRICINGS = 1_500  # up to here every count of every subject is priced

_EXACT_WORK = 2e8
_CORE = 300
_DENSE_SHARE = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """The objective of one kind of subject, lower being better, by count; infinite where no plan has that count."""

    values: dict[int, float]
    most: int  # more visits than this are impossible, or cannot help

    @property
    def least(self) -> int:
        return min(count for count, value in self.values.items() if value < math.inf)

    def useful(self) -> list[tuple[int, float]]:
        """The counts that do better than every smaller one."""
        kept: list[tuple[int, float]] = []
        for count, value in sorted(self.values.items()):
            if value < (kept[-1][1] - 1e-12 * abs(kept[-1][1]) if kept else math.inf):
                kept.append((count, value))
        return kept


@dataclass(frozen=True, eq=False)
class Budget:
    curves: Sequence[Curve]
    kinds: Ints  # each subject's curve
    total: int

    def _by_subject(self, of_each_curve: list[int]) -> Ints:
        return np.array(of_each_curve, dtype=np.intp)[self.kinds]

    @property
    def needed(self) -> int:
        return int(self._by_subject([curve.least for curve in self.curves]).sum())

    def equal_allowances(self) -> Ints:
        """The same for all, as far as each can use it; what will not divide goes to the first."""
        least = self._by_subject([curve.least for curve in self.curves])
        most = self._by_subject([curve.most for curve in self.curves])
        low, high = 0, int(most.max())
        while low < high:
            level = (low + high + 1) // 2
            low, high = (level, high) if np.clip(level, least, most).sum() <= self.total else (low, level - 1)
        allowances: Ints = np.clip(low, least, most)
        allowances[np.flatnonzero((allowances == low) & (most > low))[: self.total - allowances.sum()]] += 1
        return allowances

    def value_within(self, allowances: Ints) -> float:
        pairs, repeats = np.unique(np.column_stack((self.kinds, allowances)), axis=0, return_counts=True)
        best = (min(v for n, v in self.curves[kind].values.items() if n <= most) for kind, most in pairs.tolist())
        return math.fsum(value * repeat for value, repeat in zip(best, repeats.tolist(), strict=True))

    def _ranges(self) -> list[range]:
        spare = self.total - self.needed
        return [range(curve.least, min(curve.most, curve.least + spare) + 1) for curve in self.curves]

    def is_exact(self) -> bool:
        """Every count that could be given has been priced, or all have what they would choose."""
        wanted = self._by_subject([curve.most for curve in self.curves])
        if wanted.sum() <= self.total and all(curve.most in curve.values for curve in self.curves):
            return True
        is_priced = all(
            count in curve.values for curve, counts in zip(self.curves, self._ranges(), strict=True) for count in counts
        )
        return is_priced and self._work(self._tables()[0]) <= _EXACT_WORK

    def unpriced(self) -> list[set[int]]:
        """For each curve, the counts that should be priced before the shares are settled."""
        if self.is_exact():
            return [set() for _ in self.curves]
        ranges = self._ranges()
        if sum(map(len, ranges)) <= MAX_EXACT_PRICINGS:
            return [set(counts) - curve.values.keys() for curve, counts in zip(self.curves, ranges, strict=True)]
        wanted: list[set[int]] = [set() for _ in self.curves]
        for kind, count in set(zip(self.kinds.tolist(), self.equal_allowances().tolist(), strict=True)):
            wanted[kind] |= {count, *range(count + 3)} if count <= _DENSE_SHARE else {count, count // 2, 2 * count}
        if all(
            counts.intersection(each) <= c.values.keys()
            for counts, each, c in zip(wanted, ranges, self.curves, strict=True)
        ):
            for kind, count in set(zip(self.kinds.tolist(), self.shares().tolist(), strict=True)):
                known = self.curves[kind].values
                below = max((each for each in known if each < count), default=count)
                above = min(
                    (each for each in known if each > count), default=min(3 * count + 2, 2 * ranges[kind][-1] - count)
                )
                wanted[kind] |= {count - 1, count + 1, (below + count) // 2, (above + count + 1) // 2}
        return [
            {count for count in counts if count in each} - curve.values.keys()
            for counts, each, curve in zip(wanted, ranges, self.curves, strict=True)
        ]

    def _tables(self) -> tuple[Ints, Floats]:
        """For each curve, the visits beyond its least and their values, padded by repeating the last."""
        useful = [curve.useful() for curve in self.curves]
        width = max(map(len, useful))
        table = np.array([each + each[-1:] * (width - len(each)) for each in useful])
        extra = table[:, :, 0].astype(np.intp)
        return extra - extra[:, :1], table[:, :, 1] - table[:, :1, 1]

    def _work(self, extra: Ints) -> float:
        spare = min(self.total - self.needed, int(extra[self.kinds, -1].sum()))
        return float(self.kinds.size * extra.shape[1] * (spare + 2_000))

    def shares(self) -> Ints:
        """Each subject's count. The total must cover `needed`."""
        (extra, values), spare = self._tables(), self.total - self.needed
        least = self._by_subject([curve.least for curve in self.curves])
        if extra[self.kinds, -1].sum() <= spare:
            given = extra[self.kinds, -1]
        elif self._work(extra) <= _EXACT_WORK:
            given = _knapsack(extra[self.kinds], values[self.kinds], spare)
        else:
            given = self._by_price(extra, values, spare)
        counts: Ints = least + given
        return counts

    def _by_price(self, extra: Ints, values: Floats, spare: int) -> Ints:
        rows, sizes = np.arange(len(extra)), np.bincount(self.kinds, minlength=len(extra))

        def taken(price: float) -> Ints:
            chosen: Ints = extra[rows, (values + price * extra).argmin(axis=1)]
            return chosen

        high = -2 * float(values.min())
        low = 1e-18 * high
        for _ in range(60):
            price = math.sqrt(low) * math.sqrt(high)
            low, high = (low, price) if taken(price) @ sizes <= spare else (price, high)
        given = taken(high)[self.kinds]
        more = taken(low)[self.kinds] - given  # of those on the margin, as many as fit
        given += np.where(np.cumsum(more) <= spare - given.sum(), more, 0)

        charged = (values + high * extra)[self.kinds]
        charged -= charged.min(axis=1, keepdims=True)
        sides = extra[self.kinds] > given[:, None], extra[self.kinds] < given[:, None]
        size = max(min(_CORE, int(math.sqrt(_EXACT_WORK / extra.shape[1] / (given.mean() + 1)))) // 2, 1)
        core = np.unique([np.where(side, charged, np.inf).min(axis=1).argsort(kind="stable")[:size] for side in sides])
        left = spare - int(given.sum() - given[core].sum())
        given[core] = _knapsack(extra[self.kinds[core]], values[self.kinds[core]], left)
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
