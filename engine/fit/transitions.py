"""A one-period transition matrix P from grades seen at uneven intervals.

A unit seen in grade i and, g periods later, in grade j adds log (P^g)_ij to the log-likelihood. All powers come from
repeated doubling, and the gradient from running that backwards. EM, which replaces each row by the expected moves out
of its grade, comes near a maximum; L-BFGS-B finishes, and reaches the zeros that EM only approaches. The last grade is
absorbing, and unless some unit is seen to improve, none can.

Craig and Sendi, Health Economics 11 (2002).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from engine.core import Deadline, Flags, Floats, Ints, Refusal

MAX_ENTRIES = 2_000_000  # in all the powers of the matrix
_STARTS = 6  # the likelihood may have several local maxima
_MAX_ROUNDS = 20  # of EM and then L-BFGS-B; after that the fit has not converged
_EM_STEPS, _QUASI_NEWTON_STEPS = 15, 200  # in each round: EM gains fast at first, and slowly after
_MIN_EXPECTED_MOVES = 1e-7  # an entry that is expected to have been used less often is set to 0
_TINY = 1e-250


@dataclass(frozen=True)
class TransitionCounts:
    before: Ints
    after: Ints
    periods: Ints


@dataclass(frozen=True)
class TransitionEstimate:
    transitions: Floats
    log_likelihood: float
    converged: bool


class _Likelihood:
    def __init__(self, moves: TransitionCounts, states: int) -> None:
        self._shape = (int(moves.periods.max()) + 1, states, states)
        places = np.ravel_multi_index((moves.periods, moves.before, moves.after), self._shape)
        self._places, self._counts = np.unique(places, return_counts=True)
        longest = self._shape[0] - 1
        self._doublings = [(1 << bit, min(1 << bit, longest - (1 << bit))) for bit in range((longest - 1).bit_length())]
        self.underflows = False

    def __call__(self, matrix: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        powers, adjoints = np.zeros(self._shape), np.zeros(self._shape)
        powers[1] = matrix
        for known, more in self._doublings:
            powers[known + 1 : known + more + 1] = powers[1 : more + 1] @ powers[known]
        chances = powers.ravel()[self._places] + _TINY
        self.underflows = bool(chances.min() < 1e3 * _TINY)
        adjoints.ravel()[self._places] = self._counts / chances
        for known, more in reversed(self._doublings):
            later = adjoints[known + 1 : known + more + 1]
            adjoints[known] += powers[1 : more + 1].reshape(-1, len(matrix)).T @ later.reshape(-1, len(matrix))
            adjoints[1 : more + 1] += later @ powers[known].T
        return float(self._counts @ np.log(chances)), adjoints[1]


def fit_transitions(moves: TransitionCounts, states: int, deadline: Deadline) -> TransitionEstimate:
    """The best one-period matrix, by [from, to]. Every grade but the last must begin a move, and the last none."""
    longest = int(moves.periods.max())
    if longest * states**2 > MAX_ENTRIES:
        limit = f"with {states} grades, readings can be {MAX_ENTRIES // states**2:,} periods apart at most"
        raise Refusal("/readings", f"{limit}: use a longer period")
    likelihood = _Likelihood(moves, states)
    distance = np.arange(states) - np.arange(states)[:, None]
    allowed = (distance > 0) | ((distance < 0) & (moves.after < moves.before).any())
    allowed[-1] = False
    leaving_rate = min(0.5 / moves.periods.mean(), 100 / longest)
    generator = np.random.default_rng(0)
    found = []
    for start in range(_STARTS if longest > 1 else 1):
        weights = allowed * (generator.exponential(size=allowed.shape) ** 2 if start else 1 / (1 + distance**2))
        leaving = leaving_rate * (generator.uniform(0.2, 1.9, (states, 1)) if start else 1.0)
        matrix = leaving * weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        found.append(_maximize(likelihood, matrix + np.diag(1 - matrix.sum(axis=1)), deadline))
        deadline.report(start + 1, _STARTS)
        if deadline.expired:
            break
    highest = max(estimate.log_likelihood for estimate in found)
    best = next(estimate for estimate in found if estimate.log_likelihood >= highest - 1e-7)
    likelihood(best.transitions)
    if likelihood.underflows:
        raise Refusal("/readings", "a grade is kept far longer than the other readings allow: check the times")
    return best


def _normalised(weights: Floats) -> Floats:
    matrix: Floats = weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
    matrix[-1] = np.arange(len(matrix)) == len(matrix) - 1
    return matrix


def _maximize(likelihood: _Likelihood, matrix: Floats, deadline: Deadline) -> TransitionEstimate:
    free = matrix > 0
    free[-1] = False
    before, converged = -np.inf, False
    for _ in range(_MAX_ROUNDS):
        for _ in range(_EM_STEPS):
            value, gradient = likelihood(matrix)
            expected = matrix * gradient
            matrix = _normalised(expected)
        converged = value - before < 1e-9 + 1e-13 * abs(value)
        if converged or deadline.expired:
            break
        before = value
        matrix = _quasi_newton(likelihood, matrix, free, expected.sum(axis=1, keepdims=True), deadline)
    matrix = _normalised(np.where(expected > _MIN_EXPECTED_MOVES, matrix, 0.0))
    return TransitionEstimate(matrix, likelihood(matrix)[0], converged)


def _quasi_newton(likelihood: _Likelihood, matrix: Floats, free: Flags, visits: Floats, deadline: Deadline) -> Floats:
    """The matrix after L-BFGS-B on its `free` entries, each scaled by its own standard error."""
    visits = np.maximum(visits, 1.0)
    errors = np.sqrt((matrix + 1 / visits) / visits)[free]

    def weights_at(x: Floats) -> Floats:
        weights = np.zeros_like(matrix)
        weights[free] = x * errors
        return weights

    def loss(x: Floats) -> tuple[float, Floats]:
        weights = weights_at(x)
        trial = _normalised(weights)
        value, gradient = likelihood(trial)
        gradient = gradient - (trial * gradient).sum(axis=1, keepdims=True)
        return -value, -(gradient / np.maximum(weights.sum(axis=1, keepdims=True), _TINY))[free] * errors

    def check_deadline(intermediate_result: optimize.OptimizeResult) -> None:
        if deadline.expired:
            raise StopIteration

    found = optimize.minimize(
        loss,
        np.maximum(matrix[free] / errors, 1e-10),
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-10, None)] * errors.size,
        callback=check_deadline,
        options={"maxiter": _QUASI_NEWTON_STEPS, "ftol": 1e-15, "gtol": 1e-7},
    )
    return _normalised(weights_at(found.x))
