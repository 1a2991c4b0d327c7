"""What a test is worth alone, and after another: the search's seeds.

A test meets cases of every age since onset. For each age it costs an inspection and the repairs that it brings on, and
saves what those cases would have cost by surfacing. An earlier test leaves only a share of each of the three.

With a constant sensitivity the search can compound those shares exactly. Otherwise they are worked out as if tests had
always been as far apart as these two, which holds for a periodic schedule, and nearly so where gaps change slowly.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from engine.core.arrays import Floats
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.tables import Course

_AGES = 240
_PHASES = 7  # onsets tried between two tests
_MAX_MISSES = 120
_MAX_POINTS = 10_000_000  # stepped through all those misses
_FEW = 2e-3


@dataclass(frozen=True)
class Pairs:
    course: Course
    ages: Floats  # the edges of cells of age since onset
    gaps: Floats
    alone: Floats  # inspection, repair and saving, by cell
    taken: Floats  # the share of each that earlier tests take, by gap and cell
    in_time: Floats  # the share of the saving that falls before the horizon, by the time left (on `gaps`) and cell

    @classmethod
    def of(cls, course: Course, lag_edges: Floats) -> "Pairs":
        ages = _along(lag_edges, np.linspace(0, lag_edges.size - 1, _AGES + 1))
        middles = (ages[1:] + ages[:-1]) / 2
        gaps = ages[::2] if course.misses is None else _gaps(course, lag_edges, course.misses.size)
        alone = _worth(course, course.shapes(middles), 1.0, None)

        rests, starts = (each.ravel() for each in np.meshgrid(gaps, gaps, indexing="ij"))
        saved = _saving(course, course.shapes(starts), course.shapes(starts + rests), 1.0, None).reshape(gaps.size, -1)
        in_time = np.array([np.interp(middles, gaps, row) for row in _share(saved, saved[-1])])
        if course.misses is None:
            older = np.broadcast_to(middles > gaps[:, None], (3, gaps.size, _AGES))
            return cls(course, ages, gaps, alone, np.where(older, 1 - course.first_miss, 0.0), in_time)
        return cls(course, ages, gaps, alone, 1 - _left_by_history(course, lag_edges, gaps, ages), in_time)

    @property
    def miss(self) -> float:
        return self.course.first_miss if self.course.misses is None else 0.0

    def effects(self, grid: Floats) -> tuple[Floats, Floats]:
        """What each test adds to the cost through cases that have begun, and what an earlier one changes in that."""
        problem = self.course.problem
        begun = np.diff(problem.onset.survival(np.maximum(grid[:, None] - self.ages, 0)))
        parts = begun * self.alone[:, None]
        parts[0] *= problem.inspection
        parts[2] *= -PchipInterpolator(self.gaps, self.in_time)(np.minimum(problem.horizon - grid, self.gaps[-1]))
        by_gap = PchipInterpolator(self.gaps, -(self.taken @ parts.transpose(0, 2, 1)).sum(axis=0)).c

        earlier, later = np.triu_indices(grid.size)
        gaps = np.minimum(grid[later] - grid[earlier], self.gaps[-1])
        piece = np.searchsorted(self.gaps[1:-1], gaps, side="right")
        pair = np.zeros((grid.size, grid.size))
        pair[earlier, later] = np.polynomial.polynomial.polyval(
            gaps - self.gaps[piece], by_gap[::-1, piece, later], tensor=False
        )
        return parts.sum(axis=(0, 2)), pair


def _along(edges: Floats, places: Floats) -> Floats:
    return np.interp(places, np.arange(edges.size), edges)


def _gaps(course: Course, lag_edges: Floats, points: int) -> Floats:
    """From 0 to the longest; half of them even on a log scale, and half following the panels."""
    trials = np.geomspace(1e-3 * course.lifespan, course.longest, 200)
    risk = course.payoffs.means(course.shapes(trials))[:, Payoff.RISK]
    early = min(trials[np.argmax(risk[0] - risk >= 0.2 * (risk[0] - risk[-1]))], course.lifespan)
    trials = np.geomspace(early / 20, course.longest, 200)
    places = np.interp(trials, lag_edges, np.linspace(0, 1, lag_edges.size)) + np.linspace(0, 1, trials.size)
    count = int(np.clip(math.sqrt(1e6 / points), 10, 36))
    return np.append(0.0, np.interp(np.linspace(places[0], places[-1], count), places, trials))


def _worth(course: Course, shapes: Floats, floor: float, excess: Floats | None) -> Floats:
    """The chance of still being hidden, the repair cost, and the most that a test can save."""
    means = course.means(shapes, floor, excess)
    saving = _saving(course, shapes, np.full(shapes.size, course.payoffs.span.last_shape), floor, excess)
    return np.stack((means[:, Payoff.HIDDEN], means[:, Payoff.REPAIR], saving))


def _saving(course: Course, shapes: Floats, ends: Floats, floor: float, excess: Floats | None) -> Floats:
    """What the cases that a test finds at `shapes` would have cost by surfacing before `ends`."""
    found = None
    if misses := course.misses:
        spectra = (0 if excess is None else misses.spectrum(excess)) - misses.tested(floor, excess)
        found = misses.values(spectra * misses.shrinkage(shapes, ends))
    later = course.means(ends, floor * (1 - course.first_miss), found)
    saving: Floats = course.means(shapes, floor, excess)[:, Payoff.DEBT_ENDED] - later[:, Payoff.DEBT]
    return saving


def _share(part: Floats, whole: Floats) -> Floats:
    """Where the whole is lost in rounding, it does not matter."""
    noise = 1e-6 * np.abs(whole).max(axis=-1, keepdims=True) + 1e-300
    share: Floats = (part / np.maximum(whole, noise)).clip(0, 1)
    return share


def _left_by_history(course: Course, lag_edges: Floats, gaps: Floats, ages: Floats) -> Floats:
    """The share of each part of the worth that tests at every gap leave, averaged over each cell of age."""
    misses = course.misses
    assert misses is not None
    reach = np.interp(gaps[1:], lag_edges, np.arange(lag_edges.size))
    phases = _along(lag_edges, reach[:, None] * np.linspace(0, 1, _PHASES))
    met = phases[:, None] + gaps[1:, None, None] * np.arange(_MAX_MISSES + 1)[:, None]  # by gap, misses and phase
    shares = np.zeros((3, *met.shape))
    shares[:, :, 0] = 1.0
    fresh = _worth(course, course.shapes(ages), 1.0, None)
    noise = 1e-6 * np.abs(fresh).max(axis=1, keepdims=True) + 1e-300

    live, floor, excess, points = np.arange(len(met)), 1.0, None, 0
    for count in range(1, _MAX_MISSES + 1):
        before, shapes = (course.shapes(met[live, each].ravel()) for each in (count - 1, count))
        excess = misses.values(misses.tested(floor, excess) * misses.shrinkage(before, shapes))
        floor, points = floor * course.first_miss, points + excess.size
        worth = _worth(course, shapes, floor, excess)
        whole = np.array([np.interp(met[live, count].ravel(), ages, part) for part in fresh])
        shares[:, live, count] = (worth / np.maximum(whole, noise)).clip(0, 1).reshape(3, -1, _PHASES)
        goes_on = (worth[0].reshape(-1, _PHASES).max(axis=1) > _FEW) & (met[live, count, -1] < course.longest)
        live, excess = live[goes_on], excess[np.repeat(goes_on, _PHASES)]
        if not live.size or points > _MAX_POINTS:
            break

    left = np.zeros((3, gaps.size, _AGES))
    for part, gap in np.ndindex(3, len(met)):
        left[part, gap + 1] = _cell_means(met[gap].ravel(), shares[part, gap].ravel(), ages)
    return left


def _cell_means(points: Floats, values: Floats, edges: Floats) -> Floats:
    """Of the broken line through the points, which is 0 after them."""
    points = np.maximum.accumulate(points)
    areas = np.append(0.0, np.cumsum(np.diff(points) * (values[1:] + values[:-1]) / 2))
    last = np.searchsorted(points, edges, side="right") - 1
    beyond = (np.minimum(edges, points[-1]) - points[last]) * (values[last] + np.interp(edges, points, values)) / 2
    means: Floats = np.diff(areas[last] + beyond) / np.diff(edges)
    return means
