"""Any objective for any sojourn, as the search sees it.

Write χ(u, t) for what a test at t adds, on average, for a fault begun at u that no earlier test has found: the test
itself, and with chance p the price of a detection less all that the fault would still have cost. The objective is
that of no screening, plus the tests of sound subjects, plus χ summed over tests and averaged over onsets.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.distributions import Exponential
from engine.distributions.base import mass_between
from engine.misses import miss_powers
from engine.quadrature import unit_rule
from engine.screening.lags import Lags
from engine.screening.onsets import Nodes, Onsets
from engine.screening.problem import NEVER
from engine.screening.softening import softened
from engine.screening.stakes import Stakes
from engine.search.grids import Spread
from engine.search.objective import Objective, PairCosts, Slopes

JUST_BEFORE = 1 - 1e-10


class ScreeningObjective(Objective):
    """What does not depend on how the integrals are done."""

    def __init__(self, stakes: Stakes, lags: Lags) -> None:
        self.stakes, self.lags, self.onsets, self.problem = stakes, lags, lags.onsets, stakes.problem
        onset, sojourn, leaving = self.problem.onset, self.problem.sojourn, self.problem.leaving
        start, horizon = self.problem.start, self.problem.horizon
        self.rugged = not (onset.is_plain and (sojourn is NEVER or sojourn.is_plain) and not leaving.atoms)
        self.rugged |= stakes.by_age or bool(self.problem.history.times)
        late = [atom + knot for atom in onset.atoms for knot in sojourn.knots]
        ends = [*leaving.atoms, *(atom + lag for atom in onset.atoms for lag in sojourn.atoms)]
        self.cliffs, self.ledges = np.array(onset.atoms), np.array(ends) * JUST_BEFORE
        kinks = np.unique(np.concatenate((onset.knots, leaving.knots, late, self.ledges)))
        self.kinks = kinks[(kinks > start) & (kinks <= horizon)]

    @cached_property
    def _spread(self) -> Spread:
        problem = self.problem
        lags = problem.sojourn.inverse(np.array([0.3, 1.5])).clip(max=problem.horizon).tolist()
        past = self.onsets.past_edges if problem.start and self.onsets.sound(np.array([problem.start]))[0] < 0.5 else []
        onset = problem.onset if len(past) else self.onsets.future
        return Spread.of(onset, np.union1d(past, self.onsets.future_edges), problem.start, problem.horizon, lags)

    def grid(self, size: int) -> Floats:
        grid = self._spread.grid(size)
        return (
            np.union1d(grid, self.ledges[(self.ledges > grid[0]) & (self.ledges < grid[-1])])
            if self.ledges.size
            else grid
        )

    def sound_tests(self, times: Floats) -> Floats | float:
        stakes = self.stakes
        return stakes.sound_inspection and stakes.sound_inspection * stakes.weight(times) * self.onsets.sound(times)

    def sound_slopes(self, times: Floats, density: Floats) -> Floats | float:
        stakes = self.stakes
        if not stakes.sound_inspection:
            return 0.0
        return (
            -stakes.sound_inspection
            * stakes.weight(times)
            * (density + stakes.fading(times) * self.onsets.sound(times))
        )


class AnySojourn(ScreeningObjective):
    noise = 1e-10

    def __init__(self, stakes: Stakes, lags: Lags) -> None:
        super().__init__(stakes, lags)
        self.rugged |= self.problem.sojourn is not NEVER and self._is_sharp()

    def _is_sharp(self) -> bool:
        early, late = self.problem.sojourn.inverse(np.array([0.1, 2.3]))
        return bool(late < 4 * early)

    @cached_property
    def _stand_ins(self) -> Sequence[Objective]:
        if not self.problem.sojourn.atoms:
            return ()
        problems = (
            replace(self.problem, sojourn=softened(self.problem.sojourn, width)) for width in (3e-2, 1e-3, 3e-5, 1e-6)
        )
        return [AnySojourn(replace(self.stakes, problem=each), Lags(Onsets(each))) for each in problems]

    def softened(self) -> Sequence[Objective]:
        return self._stand_ins

    def _onward(self, ages: Floats, times: Floats) -> Floats:
        """What each onset would cost with no test: in all (column 0), and from each of `times` on."""
        stakes, problem = self.stakes, self.problem
        amounts = np.zeros((ages.size, times.size + 2))
        if not (stakes.delay or (stakes.surfaced and problem.sojourn is not NEVER)):
            return amounts[:, :-1]
        marks = np.append(times, problem.horizon)
        for block in self.lags.blocks(ages.size, times.size):
            first = int(np.searchsorted(times, ages[block].min()))
            course = self.lags.course(ages[block], marks[first:], stakes.endless)
            part = amounts[block, first:]
            if stakes.delay:
                at, weights = course.hidden
                part += stakes.delay * course.by_stretch(weights * stakes.discount(at))
            if stakes.surfaced:
                at, weights = course.surfacing
                scale = (
                    at - np.maximum(ages[block], problem.start)[:, None, None] if stakes.by_age else stakes.discount(at)
                )
                part += stakes.surfaced * course.by_stretch(weights * scale)
            if stakes.endless:
                part[:, -1] += self.lags.beyond(course)
        return np.cumsum(amounts[:, ::-1], axis=1)[:, :0:-1]

    def _aging(self, ages: Floats, times: Floats) -> Floats | float:
        return times - np.maximum(ages, self.problem.start)[:, None] if self.stakes.by_age else 1.0

    def _added(self, ages: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The cost of each onset with no test, and χ for each onset and time."""
        stakes, hit = self.stakes, self.problem.sensitivity
        onward = self._onward(ages, times)
        hidden = self.problem.sojourn.survival((times - ages[:, None]).clip(0)) * stakes.weight(times)
        added = (stakes.inspection + hit * stakes.detected * self._aging(ages, times)) * hidden - hit * onward[:, 1:]
        return onward[:, 0] * (not stakes.endless), added

    def _reaches(self, nodes: Nodes, times: Floats) -> Floats:
        """For each panel and test, the chance that no earlier test has found a fault begun there."""
        first = np.searchsorted(times, nodes.edges[1:])
        return miss_powers(self.problem.miss, times.size + 1)[first, :-1]

    def _by_panel(self, nodes: Nodes, times: Floats) -> tuple[float, Floats]:
        """The value of no screening, and χ summed over each panel."""
        base, added = self._added(nodes.ages.ravel(), times)
        panels = np.einsum("pn,pnk->pk", nodes.weights, added.reshape(*nodes.ages.shape, times.size))
        return float(nodes.weights.ravel() @ base), panels

    def _value(self, nodes: Nodes, times: Floats) -> float:
        base, panels = self._by_panel(nodes, times)
        return base + float((panels * self._reaches(nodes, times)).sum() + np.sum(self.sound_tests(times)))

    def value(self, times: Floats) -> float:
        return self._value(self.onsets.nodes(times, order=6), times)

    def pair_costs(self, grid: Floats) -> PairCosts:
        nodes = self.onsets.nodes(grid, grid if self.problem.sojourn.atoms else grid[:0], order=3)
        base, panels = self._by_panel(nodes, grid)
        up_to = np.concatenate((np.zeros((1, grid.size)), np.cumsum(panels, axis=0)))
        up_to = up_to[np.searchsorted(nodes.edges[1:], grid, side="right")]
        single = up_to.diagonal() + self.sound_tests(grid)
        return PairCosts(base, single, -self.problem.sensitivity * up_to, self.problem.miss)

    def _drift(self, ages: Floats, times: Floats, hidden: Floats, surfacing: Floats) -> Floats:
        """∂χ/∂t, from the sojourn's survival and density at each lag."""
        stakes, hit, aging = self.stakes, self.problem.sensitivity, self._aging(ages, times)
        at_test = stakes.inspection + hit * stakes.detected * aging
        while_hidden = hit * (stakes.delay + stakes.by_age * stakes.detected) - at_test * stakes.fading(times)
        return stakes.weight(times) * (while_hidden * hidden + (hit * stakes.surfaced * aging - at_test) * surfacing)

    def _sojourn_at(self, nodes: Nodes, times: Floats) -> tuple[Floats, Floats]:
        """Its survival and density. The density is scaled to each panel's exact mass, since it may be infinite at 0."""
        sojourn = self.problem.sojourn
        lags = (times - nodes.ages[..., None]).clip(0)
        hidden = sojourn.survival(lags)
        if isinstance(sojourn, Exponential) or sojourn is NEVER:
            return hidden, hidden * (sojourn.rate if isinstance(sojourn, Exponential) else 0.0)
        density = sojourn.density(lags.clip(1e-14 * self.problem.horizon))
        logs = sojourn.log_survival((times - nodes.edges[:, None]).clip(0))
        found = np.einsum("n,pnk->pk", unit_rule(6)[1], density[:, :6]) * np.diff(nodes.edges)[:, None]
        density[:, :6] *= np.where(found > 0, mass_between(logs[1:], logs[:-1]) / found, 0.0)[:, None]
        return hidden, density

    def _gradient(self, nodes: Nodes, times: Floats, later: Floats) -> Floats:
        hidden, surfacing = (each.reshape(-1, times.size) for each in self._sojourn_at(nodes, times))
        drift = self._drift(nodes.ages.ravel(), times, hidden, surfacing).reshape(*nodes.ages.shape, times.size)
        drifting = np.einsum("pn,pnk,pk->k", nodes.weights, drift, self._reaches(nodes, times))
        density, added = self.onsets.density(times), self._added(times, times)[1]
        gradient: Floats = drifting + density * (added.diagonal() + (added * later).sum(axis=1))
        return gradient + self.sound_slopes(times, density)

    def slopes(self, times: Floats) -> Slopes:
        problem, nodes = self.problem, self.onsets.nodes(times, order=6)
        later = np.zeros((times.size, times.size))
        later[:-1, 1:] = -problem.sensitivity * miss_powers(problem.miss, times.size - 1)
        gradient = self._gradient(nodes, times, later)
        lags = (times - times[:, None]).clip(1e-9 * problem.horizon)
        drift = self._drift(times, times, problem.sojourn.survival(lags), problem.sojourn.density(lags))
        hessian = self.onsets.density(times)[:, None] * drift * later
        hessian += hessian.T
        # The diagonal follows from how the gradient changes when every time shifts together.
        shift = 1e-6 * min(problem.horizon - problem.start, float(np.ptp(times)) / times.size or problem.horizon)
        shift = max(shift, 1e-11 * problem.horizon)
        shifted = times + shift
        change = self._gradient(self.onsets.nodes(shifted, order=6), shifted, later) - gradient
        np.fill_diagonal(hessian, change / shift - hessian.sum(axis=1))
        return Slopes(self._value(nodes, times), gradient, hessian)
