"""Rough worths of tests, singly and in pairs, from which the search takes its starting points.

The onset is exact. The course of the hidden phase is averaged over a fixed, evenly spread set of paths.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.distributions import Distribution
from engine.search.objective import PairCosts
from engine.stages.backward import Weights
from engine.stages.model import Problem

_PATHS = 1024
_AGES = 64
_GAPS = 96
_LONGEST = 1e100


@dataclass(frozen=True)
class _Course:
    """The hidden phase from one stage on, by age since it began and gap to a second test."""

    ages: Floats  # the edges of cells
    gaps: Floats
    single: Floats  # by part (inspecting, gaining) and cell
    pair: Floats  # by part, cell and gap
    miss: float
    time_left: Floats  # quantiles of it, among those that a test finds


@dataclass(frozen=True)
class Sketch:
    problem: Problem
    weights: Weights
    span: float

    @cached_property
    def courses(self) -> list[tuple[float, Distribution | None, _Course]]:
        """Each way into the hidden phase: its probability, its onset (none if it is time 0) and its course."""
        problem = self.problem
        if not problem.onsets:
            return [(1.0, None, self._course(problem.initial))]
        ways = [way for way in problem.onsets if way.to in problem.hidden]
        return [(way.probability, way.sojourn, self._course(way.to)) for way in ways]

    @property
    def lags(self) -> list[float]:
        """Typical times from onset to a test that finds something."""
        return [float(course.ages[_AGES * share // 3]) for _, _, course in self.courses for share in (1, 2)]

    def pair_costs(self, grid: Floats, base: float) -> PairCosts:
        problem, weights = self.problem, self.weights
        single, pair = np.zeros(grid.size), np.zeros((grid.size, grid.size))
        for way in problem.onsets:
            single += way.probability * way.sojourn.survival(grid) * weights.of_test(problem, 0, 0.0)
        rows, apart = np.arange(grid.size)[:, None], np.maximum(grid - grid[:, None], 0.0)
        for probability, onset, course in self.courses:
            began = grid[:, None] - course.ages
            begun = np.where(began < 0, 0.0, onset.cdf(np.maximum(began, 0.0)) if onset else 1.0)
            masses = -probability * np.diff(begun, axis=1)
            # Detection saves a failure only if that would have come by the horizon.
            counts = np.ones((2, grid.size))
            if weights.failure:
                counts[1] = np.searchsorted(course.time_left, problem.horizon - grid) / course.time_left.size
            single += (counts * (course.single @ masses.T)).sum(axis=0)
            position = np.interp(apart, course.gaps, np.arange(course.gaps.size))
            cell = np.minimum(position.astype(int), course.gaps.size - 2)
            for table, share in zip(masses @ course.pair, counts, strict=True):
                pair -= share * (table[rows, cell] + (position - cell) * np.diff(table, axis=1)[rows, cell])
        shares = [probability for probability, _, _ in self.courses]
        miss = float(np.average([course.miss for _, _, course in self.courses], weights=shares)) if shares else 0.0
        return PairCosts(base, single, pair, miss)

    def _course(self, start: int) -> _Course:
        problem, weights, exits = self.problem, self.weights, self._exits(start)
        ends = exits[-1]
        ages, gaps = (_spread(np.minimum(ends, self.span), exits, size) for size in (_AGES, _GAPS))
        middles = (ages[:-1] + ages[1:]) / 2
        chances = np.array([*(stage.positive_probability for stage in problem.stages), 0.0])

        def seen(age: Floats) -> tuple[Floats, Floats]:
            """By path and age: the chance of a positive, and the two parts of a test's worth."""
            stage = (exits[:, :, None] <= age).sum(axis=0)
            gain = weights.detection - weights.failure * (ends < _LONGEST)[:, None]
            gain = gain + weights.lead_time * (ends[:, None] - age)
            return chances[stage], np.array([weights.inspection * (stage < problem.failed), chances[stage] * gain])

        found, worth = seen(middles)
        table = found.T @ worth / _PATHS  # by part, first age and second age
        later = middles[:, None] + gaps
        pair = np.array([[np.interp(later[i], middles, part[i]) for i in range(middles.size)] for part in table])
        pair *= later <= ages[-1]
        exposure = found * np.diff(ages)
        total = float(exposure.sum())
        left = (ends[:, None] - middles).ravel()
        order = np.argsort(left)
        marks = np.searchsorted(np.cumsum(exposure.ravel()[order]), total * (np.arange(200) + 0.5) / 200)
        miss = 1 - float((exposure * found).sum()) / total if total > 0 else 0.0
        return _Course(ages, gaps, worth.mean(axis=1), pair, miss, left[order][np.minimum(marks, left.size - 1)])

    def _exits(self, start: int) -> Floats:
        """By stage and path, the age at which it is past that stage."""
        problem, generator = self.problem, np.random.default_rng(0)
        exits, now, place = np.zeros((problem.failed, _PATHS)), np.zeros(_PATHS), np.full(_PATHS, start)
        for index in range(start, problem.failed):
            here = generator.permutation(np.flatnonzero(place == index))
            branches = problem.stages[index].branches
            cuts = np.round(np.cumsum([branch.probability for branch in branches])[:-1] * here.size).astype(int)
            for branch, members in zip(branches, np.split(here, cuts), strict=True):
                levels = -np.log1p(-(np.arange(members.size) + 0.5) / max(members.size, 1))
                now[members] = np.minimum(now[members] + branch.sojourn.inverse(levels), _LONGEST)
                place[members] = branch.to
            exits[index] = now
        return exits


def _spread(ends: Floats, exits: Floats, size: int) -> Floats:
    """Ages from 0 to the last of `ends`: half of them even up to the most usual, the rest where stages change."""
    last = float(ends.max())
    changes = np.append(exits[(exits > 0) & (exits < last)], last)
    even = np.linspace(0, np.quantile(ends, 0.9), size // 2 + 1)
    ages = np.unique(np.concatenate((even, np.quantile(changes, np.sin(np.linspace(0, math.pi / 2, size // 2))))))
    return np.asarray(np.interp(np.linspace(0, ages.size - 1, size + 1), np.arange(ages.size), ages))
