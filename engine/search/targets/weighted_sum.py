"""A weighted sum of objectives over one window."""

from typing import TypeVar

import numpy as np

from engine.core import Floats
from engine.search.objective import Derivatives, Objective, PairCosts

_Value = TypeVar("_Value", float, Floats)

_REMEMBERED_GRIDS = 4


class WeightedSum(Objective):
    """It has the kinks of all its parts, and the grid of the first. Parts of weight 0 are not evaluated."""

    def __init__(self, *terms: tuple[float, Objective]) -> None:
        self._terms, parts = terms, [part for _, part in terms]
        self._used = [(weight, part) for weight, part in terms if weight] or list(terms[:1])
        self._pair_costs: dict[tuple[int, bytes], PairCosts] = {}
        self.noise, self.table_size = max(part.noise for part in parts), max(part.table_size for part in parts)
        self.expensive, self.multimodal = any(part.expensive for part in parts), any(part.multimodal for part in parts)
        self.vectorised = all(part.vectorised for part in parts)
        self.has_hessian = all(part.has_hessian for part in parts)
        for name in ("kinks", "left_discontinuities", "right_discontinuities", "gap_kinks"):
            setattr(self, name, np.unique(np.concatenate([getattr(part, name) for part in parts])))

    def with_weights(self, *weights: float) -> "WeightedSum":
        """The same parts, and their tables of pair costs, weighted anew."""
        other = object.__new__(WeightedSum)
        terms = tuple((weight, part) for weight, (_, part) in zip(weights, self._terms, strict=True))
        vars(other).update(vars(self), _terms=terms, _used=[term for term in terms if term[0]] or list(terms[:1]))
        return other

    def _summed(self, values: list[_Value]) -> _Value:
        total = self._used[0][0] * values[0]
        for (weight, _), value in zip(self._used[1:], values[1:], strict=True):
            total = total + weight * value
        return total

    def value(self, times: Floats) -> float:
        return self._summed([part.value(times) for _, part in self._used])

    def values(self, schedules: Floats) -> Floats:
        if not self.vectorised:  # row by row, since the parts may share the work on one schedule
            return super().values(schedules)
        return self._summed([part.values(schedules) for _, part in self._used])

    def derivatives(self, times: Floats) -> Derivatives | None:
        found = [each for _, part in self._used if (each := part.derivatives(times)) is not None]
        if len(found) < len(self._used):
            return None
        hessians = [each.hessian for each in found if each.hessian is not None]
        value, gradient = self._summed([each.value for each in found]), self._summed([each.gradient for each in found])
        return Derivatives(value, gradient, self._summed(hessians) if len(hessians) == len(found) else None)

    def grid(self, size: int) -> Floats:
        return self._terms[0][1].grid(size)

    def pair_costs(self, grid: Floats) -> PairCosts:
        found = [self._pair_costs_of(part, grid) for _, part in self._used]
        single, pair = self._summed([each.single for each in found]), self._summed([each.pair for each in found])
        return PairCosts(self._summed([each.base for each in found]), single, pair, found[0].miss)

    def _pair_costs_of(self, part: Objective, grid: Floats) -> PairCosts:
        key = id(part), grid.tobytes()
        found = self._pair_costs.pop(key, None) or part.pair_costs(grid)
        self._pair_costs[key] = found
        if len(self._pair_costs) > _REMEMBERED_GRIDS * len(self._terms):
            del self._pair_costs[next(iter(self._pair_costs))]
        return found
