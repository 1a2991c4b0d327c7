"""Rough worths of tests, singly and in pairs, from which the search takes its starting points.

The stages miss with different chances, which the search's one `miss` cannot express, so a test is priced as if the gap
before it had always been kept. That is right for a lone test and within a periodic run. Where many gaps drift it is
biased, and `OneStage` does better.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.distributions import Distribution
from engine.models.stages.backward import Weights
from engine.models.stages.courses import LONGEST, PATHS, exit_ages
from engine.models.stages.inspection_process import Watch
from engine.models.stages.problem import Problem
from engine.search.objective import PairCosts

_AGES = 64
_GAPS = 96
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class _Course:
    """The hidden phase from one stage on."""

    ages: Floats  # since it began: the edges of cells
    gaps: Floats  # back to the test before, from 0 to longer than the phase
    worth: Floats  # of a test, by part (inspecting, gaining), cell and gap
    time_left: Floats  # quantiles of it, among those that a lone test finds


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
        return [float(course.ages[_AGES * share // 4]) for _, _, course in self.courses for share in (1, 2)]

    def pair_costs(self, grid: Floats, base: float) -> PairCosts:
        problem, weights = self.problem, self.weights
        single, pair = np.zeros(grid.size), np.zeros((grid.size, grid.size))
        for way in problem.onsets:
            single += way.probability * way.sojourn.survival(grid) * weights.of_test(problem, 0, 0.0)
        later, apart = np.arange(grid.size), np.maximum(grid - grid[:, None], 0.0)
        for probability, onset, course in self.courses:
            began = grid[:, None] - course.ages
            begun = np.where(began < 0, 0.0, onset.cdf(np.maximum(began, 0.0)) if onset else 1.0)
            inspecting, gaining = -probability * np.diff(begun, axis=1) @ course.worth
            if weights.failure:  # detection saves a failure only if that would have come by the horizon
                gaining *= (np.searchsorted(course.time_left, problem.horizon - grid) / course.time_left.size)[:, None]
            table = inspecting + gaining
            position = np.interp(apart, course.gaps, np.arange(course.gaps.size))
            cell = np.minimum(position.astype(int), course.gaps.size - 2)
            single += table[:, -1]
            pair += table[later, cell] + (position - cell) * np.diff(table, axis=1)[later, cell] - table[:, -1]
        return PairCosts(base, single, pair, 0.0)

    def _course(self, start: int) -> _Course:
        exits = exit_ages(self.problem, start)
        ends = np.minimum(exits[-1], self.span)
        ages, longest = _cells(np.minimum(exits[start:], self.span)), float(ends.max())
        gaps = np.geomspace(max(float(np.median(ends)), 1e-9 * longest) / 300, longest, _GAPS)
        worth = np.stack([self._worth(exits, ages, gap) for gap in (gaps[0], *gaps)], axis=-1)
        chances = np.array([stage.positive_probability for stage in self.problem.stages[1:]])[:, None]
        stays = np.diff(np.minimum(exits, self.span), axis=0)
        left = (exits[-1] - exits[:-1] - stays * _phases()).ravel()
        order = np.argsort(left)
        found = np.cumsum((chances * stays).ravel()[order])
        time_left = left[order][np.searchsorted(found, found[-1] * (np.arange(200) + 0.5) / 200)]
        return _Course(ages, np.append(0.0, gaps), worth, time_left)

    def _worth(self, exits: Floats, ages: Floats, gap: float) -> Floats:
        """By part and cell. Each path stands for the ages of a row of tests, `gap` apart, at a phase of its own."""
        problem, weights, fails = self.problem, self.weights, exits[-1]
        ends = np.minimum(fails, self.span)
        width = np.minimum(gap, ends)
        first = width * _phases()
        passed = np.maximum(np.ceil((np.minimum(exits, self.span) - first) / gap), 0.0)
        undetected, parts = width.copy(), np.zeros((2, ages.size - 1))
        for index, stage in problem.hidden.items():
            watch, tests = Watch(stage.positive_probability), passed[index] - passed[index - 1]
            found = -np.expm1(-watch.toll * tests)
            made = undetected * (found / watch.chance if watch.chance else tests)
            delay = np.minimum(tests, -np.log1p(-found * _phases()[::-1]) / watch.toll) if watch.chance else tests / 2
            age = first + gap * (passed[index - 1] + np.floor(delay))
            cell = np.searchsorted(ages[1:-1], age, side="right")
            parts[0] += np.bincount(cell, made * weights.inspection, parts.shape[1])
            parts[1] += np.bincount(cell, undetected * found * self._gain(fails, age), parts.shape[1])
            undetected *= 1 - found
        return np.asarray(parts / np.diff(ages) / PATHS)

    def _gain(self, fails: Floats, age: Floats) -> Floats:
        weights = self.weights
        return weights.detection - weights.failure * (fails < LONGEST) + weights.lead_time * (fails - age)


def _phases() -> Floats:
    return (np.arange(PATHS) + 0.5) * _GOLDEN % 1


def _cells(exits: Floats) -> Floats:
    """Ages from 0 to the last exit: half of them even across the usual course, the rest where stages change."""
    even = np.linspace(0, np.quantile(exits[-1], 0.9), _AGES // 2 + 1)
    changes = np.quantile(exits[exits > 0], np.sin(np.linspace(0, math.pi / 2, _AGES // 2)))
    ages = np.unique(np.concatenate((even, changes)))
    ages = ages[np.diff(ages, append=np.inf) > 1e-3 * ages]  # a sliver of a cell would hold only noise
    return np.asarray(np.interp(np.linspace(0, ages.size - 1, _AGES + 1), np.arange(ages.size), ages))
