"""The spread of rates, the volatility and the noise of a Wiener process that is read with error.

A unit's differences d between readings, over gaps Δ, are normal with mean μΔ and covariance

    V = sd²·ΔΔᵀ + volatility²·diag(Δ) + noise²·T,

where T has 2 on its diagonal and −1 beside it. They have the likelihood of its differences from its first reading.
V is tridiagonal but for a term of rank one, so the work is linear in the readings. The mean μ has a closed form, and
the variances are found by scoring with the average information, from a start in each corner of their range.

Intervals are those of the profile likelihood, which hold near a variance of 0. Two corrections keep their coverage
with few units: the variances' profile is the restricted likelihood's, and the mean's cutoff comes from Student's t.

Whitmore, Lifetime Data Analysis 1 (1995); Gilmour, Thompson and Cullis, Biometrics 51 (1995).
"""

from engine.fit.trend.estimate import TrendEstimate, fit_trend
from engine.fit.trend.likelihood import Differences

__all__ = ["Differences", "TrendEstimate", "fit_trend"]
