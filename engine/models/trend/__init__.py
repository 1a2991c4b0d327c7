"""The next reading of a level that drifts towards a limit, and is measured with error.

The true level is a + r·t + σ·W(t), with W a Wiener process. The unit's rate r is normal, nothing is known of a
beforehand, and a reading adds normal noise. A Kalman filter keeps the rate's mean m and variance v, and the level's
mean μ, its regression β on the rate, and its variance c given the rate. In that form no variance is a difference, so
none turns negative. A time u later the level is normal, with

    mean μ + m·u,    variance c + σ²·u + v·(β + u)².

The risk is the normal probability beyond the limit. It need not rise with u, but it equals Φ(z) only where the mean
is z standard deviations past the limit. That is a quadratic in u, and the answer is its first root of the right sign.

Whitmore (1995), "Estimating degradation by a Wiener diffusion process subject to measurement error", with a rate of
the unit's own.
"""

from engine.models.trend.evaluate import Forecast
from engine.models.trend.optimize import optimize
from engine.models.trend.problem import Metrics, Normal, Problem
from engine.models.trend.simulate import simulate

__all__ = ["Forecast", "Metrics", "Normal", "Problem", "optimize", "simulate"]
