"""A lifetime with covariates, a share that never fails, or parameters that are known.

A unit with covariates x has survival S(t) = 1 − p + p·exp(−exp(β·x)·H(t)), where H is the family's cumulative hazard
and p the lifetime risk. That is the order in which a distribution applies `hazard_ratio` and `lifetime_risk`. Each
record adds to the log-likelihood what it does in `engine.fit.lifetime`.

The family holds where every covariate is 0. The exponential, Weibull and Gompertz keep their form when the hazard is
multiplied, so they are fitted at the covariates' means and then moved to 0. For the others, the place of 0 is part of
the model.

Newton's method has exact derivatives in β and logit p. Intervals are Wald limits for β, logit p and the logarithms of
positive parameters. The maximum may be at p = 1, which is fitted separately.

Lawless, Statistical Models and Methods for Lifetime Data (2003), sections 4.4 and 6.1.
"""

from engine.fit.regression.estimate import LIFETIME_RISK, RegressionFitter

__all__ = ["LIFETIME_RISK", "RegressionFitter"]
