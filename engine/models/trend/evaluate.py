"""The level and the risk at any age, in closed form."""

import math
from dataclasses import replace

from scipy.special import ndtr, ndtri

from engine.core import Target
from engine.core.risk_limit import LAST_TIME
from engine.models.trend.kalman_filter import filtered
from engine.models.trend.problem import Metrics, Normal, Problem

_OUTLIER = 5.0  # standard deviations; a sound reading is that far off once in two million
_ROUNDING = 1e-12
_WRONG_DIRECTION = (
    'Every reading is past the limit, and the mean rate leads towards it from there: check "direction", which is "{}".'
)


class Forecast:
    """A `RiskForecast`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.start, self.posterior = problem, problem.start, filtered(problem)
        self.last_time = self.posterior.time

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the readings."""
        problem, (deviations, level), warnings = self.problem, self.posterior.outlier, []
        if deviations > _OUTLIER:
            warnings.append(
                f"The reading {level:.12g} is {deviations:.3g} standard deviations from what those before it imply, so "
                'the forecast may be wrong: check the readings and their unit, "noise" and "volatility".'
            )
        sign = problem.sign
        if sign * problem.rate.mean < 0 and all(sign * (each - problem.limit) > 0 for _, each in problem.history):
            warnings.append(_WRONG_DIRECTION.format("rising" if sign > 0 else "falling"))
        return tuple(warnings)

    def level(self, time: float) -> Normal:
        """The true level at this age."""
        known, gap = self.posterior, time - self.last_time
        from_rate = known.rate_variance * (known.regression + gap) ** 2
        variance = known.level_variance + self.problem.volatility**2 * gap + from_rate
        return Normal(known.level + known.rate * gap, math.sqrt(variance))

    def _score(self, time: float) -> float:
        """By how many standard deviations the level is past the limit."""
        level = self.level(time)
        excess = self.problem.sign * (level.mean - self.problem.limit)
        return excess / level.sd if level.sd else math.inf if excess > 0 else -math.inf

    def risk(self, time: float) -> float:
        """At this age."""
        return float(ndtr(self._score(time)))

    def is_over(self, limit: float) -> bool:
        """Whether the risk at `start` is over the limit."""
        return self._score(self.start) > float(ndtri(limit)) + _ROUNDING

    def metrics(self, time: float | None) -> Metrics:
        """At this age; for None, in the long run."""
        if time is not None:
            return Metrics(self.risk(time), self.level(time))
        rate, variance = self.problem.sign * self.posterior.rate, self.posterior.rate_variance
        if variance:
            return Metrics(float(ndtr(rate / math.sqrt(variance))), None)
        return Metrics(float(rate > 0) if rate else 0.5 if self.problem.volatility else self.risk(self.start), None)

    def first_crossing(self, limit: float, before: float) -> float:
        """The first age at which the risk passes the limit; infinite if it never does."""
        return self._first_score(float(ndtri(limit)))

    def first_miss(self, target: Target, before: float) -> float:
        """The first age at which a target on the level, or a lowest risk, is missed; infinite if it never is."""
        if target.metric == "risk":  # a lowest chance of one side of the limit is a highest chance of the other
            mirrored = Forecast(replace(self.problem, sign=-self.problem.sign))
            return mirrored._first_score(-float(ndtri(target.limit)))
        known, level = self.posterior, self.level(self.start)
        if target.metric == "level.mean":
            return self.start + (target.limit - level.mean) / known.rate if target.sign * known.rate > 0 else math.inf
        # The variance grows by 2·b·u + c·u² in a time u, and never falls.
        c, room = known.rate_variance, (target.limit - level.sd) * (target.limit + level.sd)
        b = self.problem.volatility**2 / 2 + c * (known.regression + self.start - self.last_time)
        if target.sign < 0 or not (b or c):
            return math.inf
        return self.start + (room and room / (b + math.sqrt(b**2 + c * room)))

    def _first_score(self, z: float) -> float:
        """The first age after which the level is over z standard deviations past the limit."""
        if z == math.inf:
            return math.inf
        time = self._first_root(z)
        step = math.ulp(time)  # with little or no spread, rounding alone can take the risk from 0 to 1
        while self.start < time <= LAST_TIME and self._score(time) > z + _ROUNDING:
            time, step = max(time - step, self.start), 2 * step
        return time

    def _first_root(self, z: float) -> float:
        """The first age at which the level is z standard deviations past the limit."""
        known, problem, level = self.posterior, self.problem, self.level(self.start)
        # A time u after the start, the level is past the limit by excess + rate·u, with variance a + 2·b·u + c·u².
        excess, rate = problem.sign * (level.mean - problem.limit), problem.sign * known.rate
        lever, diffusion, c = known.regression + self.start - self.last_time, problem.volatility**2, known.rate_variance
        a, b = level.sd**2, diffusion / 2 + c * lever
        if not z or not (a or b or c):
            return self.start - excess / rate if rate > 0 else math.inf
        if z == -math.inf:
            return self.start
        if not (a or excess):  # it is exactly at the limit, so 0 is a root for any z
            if (0.0 if b else rate / math.sqrt(c)) > z:
                return self.start
            can_rise = b and z > 0 and rate > z * math.sqrt(c)
            return self.start + 2 * b * z**2 / (rate**2 - z**2 * c) if can_rise else math.inf
        own = known.level_variance + diffusion * (self.start - self.last_time)  # a, without the rate's part
        gram = diffusion**2 / 4 + c * (diffusion * lever - own)  # b² − a·c, without cancellation
        discriminant = rate * (rate * own - excess * diffusion) + c * (excess - rate * lever) ** 2 + z**2 * gram
        if discriminant < 0:
            return math.inf
        square, linear, constant = rate**2 - z**2 * c, excess * rate - z**2 * b, excess**2 - z**2 * a
        larger = -linear - math.copysign(z * math.sqrt(discriminant), linear)
        roots = [top / bottom for top, bottom in ((larger, square), (constant, larger)) if bottom]
        if self._score(self.start) >= z - _ROUNDING and rate * level.sd > z * b:
            return self.start  # it is at the limit and rising, and rounding may have put that root just before 0
        is_right_side = (u for u in roots if math.copysign(1, z) * (excess + rate * u) >= -_ROUNDING * abs(excess))
        return self.start + min((u for u in is_right_side if u >= 0), default=math.inf)
