"""The expected cost as the search sees it, up to a closing check or without end."""

from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.core.misses import carried, miss_powers
from engine.models.hidden_failure.problem import Problem
from engine.models.hidden_failure.tail import sound_checks
from engine.numerics.stencil import STENCIL, stencil_derivatives
from engine.search import Derivatives, Objective, PairCosts, tuning
from engine.search.grids import GridDensity
from engine.search.state import nan_as_worst

_CENTRE_AND_STENCIL = np.vstack(([0.0, 0.0], STENCIL))
_LAST_LEVEL = 28.0  # the cumulative hazard past which no inspection pays
_TAIL_TERMS = 32  # summed one by one before Euler-Maclaurin takes over; sharp features need more,
_MAX_TAIL_TERMS, _MAX_SCAN_TERMS = 4_000, 128  # but a scan must stay quick
_SCAN_FROM = 200  # gaps at once


class FiniteHorizonCost(Objective):
    """The last time is the closing check, at `end`, which costs `closing`."""

    vectorised = has_hessian = True

    def __init__(self, problem: Problem, end: float, closing: float) -> None:
        self.problem, self.end, self.closing = problem, end, closing
        self.multimodal = not problem.lifetime.is_smooth_unimodal
        self.kinks = np.array([knot for knot in problem.remaining.knots if knot > problem.start])
        self.left_discontinuities = np.array(problem.remaining.atoms)
        self._uptime_cost = problem.costs.downtime * problem.sound_at_start * problem.uptime.total
        self._final_downtime = problem.costs.downtime

    @staticmethod
    def until_found(problem: Problem, end: float, gap: float) -> "FiniteHorizonCost":
        """A stand-in for no horizon: the closing check costs what testing every `gap` until a find would."""
        costs = problem.costs
        return FiniteHorizonCost(
            problem, end, (costs.inspection + costs.downtime * gap * problem.miss) / problem.sensitivity
        )

    def _legs(self, times: Floats) -> Floats:
        """What each leg costs if the programme is still running."""
        costs = self.problem.costs
        legs = np.empty(times.shape)
        legs[..., 0] = times[..., 0] - self.problem.start
        np.subtract(times[..., 1:], times[..., :-1], out=legs[..., 1:])
        final = self.closing + self._final_downtime * legs[..., -1]
        legs = costs.inspection + costs.downtime * legs
        legs[..., -1] = final
        return legs

    def value(self, times: Floats) -> float:
        return float(self.values(times[None])[0])

    def values(self, schedules: Floats) -> Floats:
        problem = self.problem
        sound = problem.sound(schedules[:, :-1])
        spent: Floats = (self._legs(schedules) * problem.running(sound)).sum(axis=1) - self._uptime_cost
        return spent + problem.alarm_cost * sound.sum(axis=1) if problem.alarm_cost else spent

    def derivatives(self, times: Floats) -> Derivatives:
        problem, count = self.problem, times.size - 1
        hit, rate, legs = problem.sensitivity, problem.costs.downtime, self._legs(times)
        sound = problem.sound(times[:-1])
        running = problem.running(sound)
        at = np.maximum(times[:-1], 1e-14 * self.end)  # the density may be infinite at 0
        densities = problem.sound_at_start * problem.remaining.density(np.concatenate((at, at * (1 + 1e-8))))
        density, density_slope = densities[:count], (densities[count:] - densities[:count]) / (1e-8 * at)
        cost_if_sound = hit * carried(legs[:0:-1], problem.miss)[::-1] + problem.alarm_cost
        waiting = rate * running
        waiting[-1] = self._final_downtime * running[-1]
        gradient = waiting.copy()
        gradient[:-1] -= waiting[1:] + density * cost_if_sound
        sensitivities = -hit * density[:, None] * miss_powers(problem.miss, count)  # ∂R_k/∂x_i
        sensitivities[:, :-1] *= rate
        sensitivities[:, -1:] *= self._final_downtime
        half = np.zeros((count + 1, count + 1))
        half[:-1, 1:] = sensitivities
        half[:-1, :-1] -= sensitivities
        hessian = half + half.T
        hessian.flat[: -1 : count + 2] -= density_slope * cost_if_sound
        return Derivatives(
            float(legs @ running + problem.alarm_cost * sound.sum()) - self._uptime_cost, gradient, hessian
        )

    @cached_property
    def _density(self) -> GridDensity:
        problem, edges = self.problem, self.problem.uptime.edges
        return GridDensity.of(problem.remaining, np.append(edges[edges < self.end], self.end), problem.start, self.end)

    @cached_property
    def _far_tail(self) -> Floats:
        """Waiting for a distant closing check is costly, so inspections go on where little probability is left."""
        life = self.problem.remaining
        if life.log_survival_at(self.end * (1 - 1e-9)) > -12:
            return np.empty(0)
        return life.inverse(np.linspace(4, _LAST_LEVEL, 97)).clip(self.problem.start, self.end)

    def grid(self, size: int) -> Floats:
        grid = self._density.grid(size)
        return np.union1d(grid, self._far_tail[:: 1 + 300 // size]) if self._far_tail.size else grid

    def pair_costs(self, grid: Floats) -> PairCosts:
        problem, costs = self.problem, self.problem.costs
        sound = problem.sound(grid)
        found = problem.sensitivity * (1 - sound)
        saved = self.closing + costs.downtime * (self.end - grid)
        rounding = 4e-15 * saved[0]  # keeps a path from adding inspections for gains that are only noise
        single = costs.inspection + problem.alarm_cost * sound - found * saved + rounding
        pair = np.outer(found, problem.sensitivity * saved - costs.inspection)
        single[-1] = pair[:, -1] = 0.0
        return PairCosts(float(saved[0]) - self._uptime_cost, single, pair, problem.miss)


class InfiniteHorizonCost(FiniteHorizonCost):
    """The last time is the first of the tail, so the last gap is `then_every`. Grids reach only to `end`."""

    def __init__(self, problem: Problem, end: float) -> None:
        super().__init__(problem, end, problem.costs.inspection / problem.sensitivity)
        self._final_downtime = problem.costs.downtime / problem.sensitivity
        self.min_gap = 1e-10 * (problem.start + problem.uptime.total)

    def tail(self, last: Floats, gap: Floats) -> Floats:
        """The cost of the tail's inspections of a sound unit, and of the time that they span."""
        problem, gap = self.problem, np.maximum(gap, self.min_gap)
        max_terms = _MAX_SCAN_TERMS if gap.size > _SCAN_FROM else _MAX_TAIL_TERMS
        checks = sound_checks(problem, last, gap, _TAIL_TERMS, max_terms if self.multimodal else _TAIL_TERMS)
        return (problem.costs.inspection + problem.alarm_cost + problem.costs.downtime * gap) * checks

    def best_tail_gap(self, times: Floats, guess: float, bounds: tuple[float, float], step: float | None) -> float:
        """The best gap after these times, within `bounds` and in whole steps; `guess` if that does as well.

        Only what the tail adds is compared, so that a tail of tiny weight still gets its own best gap.
        """
        problem, gap = self.problem, guess
        last = times[-1] if times.size else problem.start
        waiting = problem.costs.downtime * problem.running(problem.sound(times))[-1] / problem.sensitivity
        scans = list(tuning.TAIL_GAP_SCANS if times.size else tuning.FINE_TAIL_GAP_SCANS)
        while scans:
            factor, size = scans.pop(0)
            gaps = (gap * np.geomspace(1 / factor, factor, size)).clip(*bounds)
            gaps = gaps if step is None else np.round(gaps / step) * step
            costs = nan_as_worst(waiting * gaps + self.tail(np.full(size, last), gaps))
            gap = float(gaps[size // 2 if costs[size // 2] <= costs.min() * (1 + 1e-12) else costs.argmin()])
            cell = factor ** (2 / (size - 1))
            if not scans and step is not None and gap * (cell - 1) > step:
                scans.append((cell, size))
        return gap

    def _last(self, schedules: Floats) -> Floats:
        return schedules[:, -2] if schedules.shape[1] > 1 else np.full(len(schedules), self.problem.start)

    def values(self, schedules: Floats) -> Floats:
        last = self._last(schedules)
        return super().values(schedules) + self.tail(last, schedules[:, -1] - last)

    def derivatives(self, times: Floats) -> Derivatives:
        listed, last = super().derivatives(times), self._last(times[None])[0]
        gap = max(times[-1] - last, self.min_gap)
        width = min(1e-4 * gap, 1e-2 * last if last else gap)
        of_last, of_next = _CENTRE_AND_STENCIL.T
        tails = self.tail(np.abs(last + width * of_last), gap + width * (of_next - of_last))
        gradient, hessian = stencil_derivatives(tails[1:] - tails[0], np.full(2, width))
        moving = slice(-min(times.size, 2), None)
        assert listed.hessian is not None
        listed.gradient[moving] += gradient[moving]
        listed.hessian[moving, moving] += hessian[moving, moving]
        return Derivatives(listed.value + float(tails[0]), listed.gradient, listed.hessian)
