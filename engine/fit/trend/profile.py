"""Maxima of a trend's likelihood, and the limits at which its profile has fallen by a given amount."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Deadline, Flags, Floats
from engine.fit.trend.likelihood import Evaluation, Likelihood
from engine.numerics.trust_region import Scored, maximize_within

_FINE, _ROUGH = 1e-11, 1e-6  # log-likelihood left to gain: at an estimate, and along a profile
_MAX_LOG = 60.0  # of a variance, over the size at which it begins to matter
_MAX_ROUNDS, _RESCALE_BEYOND = 6, 10.0  # the search is repeated if that size has changed by more than this factor
_MAX_ROOT_STEPS, _ROOT_TOLERANCE = 60, 1e-3  # the second in standard errors
_MAX_GROWTH = 4.0  # of the distance from the estimate, in one step towards a limit
_MAX_VARIANCE_STEP = 3.0  # the first one, on the log scale
_SAME_MAXIMUM = 1e-4  # in log-likelihood


@dataclass(frozen=True)
class Profile:
    likelihood: Likelihood
    free: Flags  # by variance; the others keep their starting values
    restricted: bool
    deadline: Deadline

    def maxima(self, starts: Sequence[Floats]) -> list[Evaluation]:
        """The distinct maxima reached from these variances, the highest first. In a tie the earliest start wins."""
        found: list[Evaluation] = []
        for start in starts:
            at = self._climb(start, self.free, None, _FINE)
            if at and all(abs(at.value - other.value) > _SAME_MAXIMUM for other in found):
                found.append(at)
        return sorted(found, key=lambda at: -at.value)

    def mean_limits(self, maxima: Sequence[Evaluation], drop: float) -> tuple[float, float] | None:
        """The means at which the profile is `drop` below the highest maximum; None if it never is."""

        def limit(sign: int) -> float | None:
            origin = max(_within(maxima, drop), key=lambda at: sign * at.mean)

            def climb(distance: float, start: Floats) -> tuple[Evaluation | None, float]:
                at = self._climb(start, self.free, origin.mean + sign * distance, _ROUGH)
                return at, sign * at.mean_slope if at else 0.0

            guess = np.sqrt(2 * drop / origin.mean_information)
            distance = _crossing(climb, maxima, origin, drop, guess, np.inf)
            return None if distance is None else origin.mean + sign * distance

        low, high = limit(-1), limit(1)
        return None if low is None or high is None else (low, high)

    def variance_limits(self, maxima: Sequence[Evaluation], which: int, drop: float) -> tuple[float, float] | None:
        """The same for one variance. The lower limit is 0 if the profile does not fall that far before."""
        others = self.free & (np.arange(self.free.size) != which)

        def limit(sign: int) -> float | None:
            origin = max(_within(maxima, drop), key=lambda at: sign * at.variances[which])
            size = 1 / origin.traces[which]
            began = float(np.log1p(origin.variances[which] / size))

            def variance(distance: float) -> float:
                return max(0.0, float(size * np.expm1(began + sign * distance)))

            def climb(distance: float, start: Floats) -> tuple[Evaluation | None, float]:
                start = np.where(np.arange(start.size) == which, variance(distance), start)
                at = self._climb(start, others, None, _ROUGH)
                return at, sign * at.gradient[which] * (size + start[which]) if at else 0.0

            information = origin.information[which, which] * (size + origin.variances[which]) ** 2
            guess = min(np.sqrt(2 * drop / max(information, 1e-12)), _MAX_VARIANCE_STEP)
            distance = _crossing(climb, maxima, origin, drop, guess, _MAX_LOG if sign > 0 else began)
            return variance(distance) if distance is not None else None if sign > 0 else 0.0

        low, high = limit(-1), limit(1)
        return None if low is None or high is None else (low, high)

    def _climb(self, start: Floats, free: Flags, mean: float | None, tolerance: float) -> Evaluation | None:
        """A local maximum over the `free` variances; None if the covariance is singular."""
        at = self.likelihood(start, mean, self.restricted)
        if at is None:  # a variance that is held at 0 must leave its part to the others
            at = self.likelihood(np.where(free & (start == 0), 1.0, start), mean, self.restricted)
        for _ in range(_MAX_ROUNDS):
            if at is None:
                break
            traces, at = at.traces, self._climb_from(at, free, mean, tolerance)
            if (np.abs(np.log(at.traces / traces))[free] < np.log(_RESCALE_BEYOND)).all():
                break
        return at

    def _climb_from(self, origin: Evaluation, free: Flags, mean: float | None, tolerance: float) -> Evaluation:
        """Searches in log(1 + variance / size): linear near 0, which can so be reached, and logarithmic beyond."""
        sizes = 1 / origin.traces
        start = np.log1p(origin.variances / sizes)
        seen: list[Evaluation] = []

        def score(x: Floats) -> Scored:
            variances = np.where(free, sizes * np.expm1(x), origin.variances)
            if (at := self.likelihood(variances, mean, self.restricted) if seen else origin) is None:
                return Scored.impossible(x)
            seen.append(at)
            slopes = sizes + at.variances
            return Scored(x, at.value, at.gradient * slopes, at.information * slopes * slopes[:, None])

        lower, upper = np.where(free, 0, start), np.where(free, _MAX_LOG, start)
        maximize_within(score, start, lower, upper, tolerance, self.deadline)
        return max(seen, key=lambda at: at.value)


def _within(maxima: Sequence[Evaluation], drop: float) -> list[Evaluation]:
    return [at for at in maxima if at.value > maxima[0].value - drop]


def _crossing(
    climb: Callable[[float, Floats], tuple[Evaluation | None, float]],
    maxima: Sequence[Evaluation],
    origin: Evaluation,
    drop: float,
    guess: float,
    farthest: float,
) -> float | None:
    """The distance from `origin` at which the profile has fallen by `drop`; None if it has not by `farthest`.

    `climb` gives the profile and its slope. Newton's method works on the root of the fall, which is nearly linear.
    """
    if farthest == 0:
        return None
    inside, outside, distance, start = 0.0, np.inf, min(guess, farthest), origin.variances
    target = np.sqrt(2 * drop)
    for _ in range(_MAX_ROOT_STEPS):
        at, slope = climb(distance, start)
        root = np.sqrt(2 * max(maxima[0].value - at.value, 0)) if at else np.inf
        if root > target:
            outside = distance
        elif distance == farthest:
            return None
        elif at:
            inside, start = distance, at.variances
        proposed = distance + (root - target) * root / slope if slope < 0 < root else np.inf
        if abs(root - target) < _ROOT_TOLERANCE or outside - inside < 1e-6 * inside:
            return float(distance)
        if not inside < proposed < outside:
            proposed = (inside + outside) / 2
        distance = min(proposed, _MAX_GROWTH * distance, farthest)
    return float(outside) if np.isfinite(outside) else None
