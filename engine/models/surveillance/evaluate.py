"""The risk and the state probabilities at any age, from the doubled chain."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from engine.core import Floats, Refusal, Target
from engine.core.risk_limit import LAST_TIME
from engine.models.surveillance.forward_filter import filtered
from engine.models.surveillance.occupancy import first_excess
from engine.models.surveillance.problem import Metrics, Problem
from engine.numerics.matrix_exponential import MatrixExponential, squared

_ROUNDING = 1e-12  # a risk within this share of its limit is not over it
_MIN_SURVIVAL = 1e-250  # below it, the states that make up the risk may have underflowed
_DOUBTFUL_SURVIVAL = 1e-3
_MAX_ITERATIONS = 2_000  # enough to bisect down to the smallest float


class Forecast:
    """A `RiskForecast`. Vectors run over the doubled chain: the states before any `act_on` state, then all again."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.start, self.last_time = problem, problem.start, float(problem.times.max())
        self.warnings: tuple[str, ...] = ()
        self._size = size = len(problem.states)
        rates, act_on = np.zeros((2 * size, 2 * size)), problem.act_on
        rates[:size, :size], rates[:size, size:] = problem.rates * ~act_on, problem.rates * act_on
        rates[size:, size:] = problem.rates
        self._chain = MatrixExponential(rates)
        last = filtered(problem)
        at_start = np.concatenate((last * ~act_on, last * act_on))
        if self.start > self.last_time:
            at_start = at_start @ self._chain.at(np.array([self.start - self.last_time]))[0]
        at_start = (at_start.reshape(2, size) * ~problem.evident).ravel()
        if (survival := float(at_start.sum())) < _MIN_SURVIVAL:
            raise self._evident()
        if survival < _DOUBTFUL_SURVIVAL:
            self.warnings = (
                f"The chance of being in no evident state by now is only {survival:.2g}: check the last finding, and "
                "that times and rates are in the same unit.",
            )
        self._at_start = at_start / survival

    def _evident(self) -> Refusal:
        problem, last = self.problem, self.problem.order[-1]
        if problem.evident[problem.findings[last]]:
            name = problem.states[problem.findings[last]]
            detail = f'"{name}" is an evident state, so nothing is left for an inspection to find: correct it'
            return Refusal(f"/history/{last}/finding", f'{detail}, or remove the state from "evident"')
        detail = "by now the subject is all but sure to be in an evident state: check the units of times and rates"
        return Refusal("/start", detail)

    def _at(self, time: float) -> Floats:
        probabilities: Floats = self._at_start @ self._chain.at(np.array([time - self.start]))[0]
        return probabilities

    def risk(self, time: float) -> float:
        """At this age."""
        return self._risk_of(self._at_start if time == self.start else self._at(time))

    def _risk_of(self, probabilities: Floats) -> float:
        return min(float(probabilities[self._size :].sum()), 1.0)

    def is_over(self, limit: float) -> bool:
        """Whether the risk at `start` is over the limit."""
        return self.risk(self.start) > limit * (1 + _ROUNDING)

    def metrics(self, time: float | None) -> Metrics:
        """At this age; for None, in the long run."""
        if time is None:
            return Metrics([risk for _, risk in self._doublings(LAST_TIME)][-1], None)
        copies = self._at(time).reshape(2, self._size)
        states = zip(self.problem.states, np.minimum(copies.sum(axis=0), 1.0).tolist(), strict=True)
        return Metrics(self._risk_of(copies.ravel()), dict(states))

    def first_miss(self, target: Target, before: float) -> float:
        """The first age at which a target on a state's probability, or a lowest risk, is missed."""
        if target.metric == "risk":  # it only rises
            return math.inf
        is_state = np.array(self.problem.states * 2) == target.metric.partition(".")[2]
        weights, limit = target.sign * 1.0 * is_state, target.sign * target.limit
        return self.start + first_excess(
            self._chain, self._at_start, weights, limit, min(before, LAST_TIME) - self.start
        )

    def _doublings(self, before: float) -> Iterator[tuple[Floats, float]]:
        """The transition matrix and the risk after 1, 2, 4 … steps, until `before` or until the risk is settled."""
        chain, size = self._chain, self._size
        can_reach = chain.powers[:size, :size, size:].any(axis=(0, 2))
        matrix, length = np.einsum("k,kij->ij", chain.weights(1.0), chain.powers), chain.step
        while True:
            probabilities = self._at_start @ matrix
            yield matrix, (risk := self._risk_of(probabilities))
            if self.start + length >= before or probabilities[:size] @ can_reach <= _ROUNDING * risk:
                return
            matrix, length = squared(matrix), 2 * length

    def first_crossing(self, limit: float, before: float) -> float:
        """The first age at which the risk passes the limit. Infinite if it never does, or maybe if after `before`."""
        shorter = []
        for matrix, risk in self._doublings(min(before, LAST_TIME)):
            if risk > limit * (1 + _ROUNDING):
                break
            shorter.append(matrix)
        else:
            return math.inf
        steps, probabilities = 0.0, self._at_start
        for exponent in reversed(range(len(shorter))):
            if self._risk_of(later := probabilities @ shorter[exponent]) <= limit:
                steps, probabilities = steps + 2.0**exponent, later
        by_power = (probabilities @ self._chain.powers)[:, self._size :].sum(axis=1)

        def excess(share: float) -> float:
            return float(self._chain.weights(share) @ by_power) - limit

        if excess(0.0) >= 0 or excess(1.0) <= 0:  # the limit is within rounding of one end
            return self.start + (steps + (excess(0.0) < 0)) * self._chain.step
        share = brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=1e-14, maxiter=_MAX_ITERATIONS)
        return self.start + (steps + share) * self._chain.step
