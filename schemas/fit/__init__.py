"""Turns records into what the models take: a lifetime, a growth, transitions, a hazard, rates of moves or a trend."""

from schemas.fit.gamma_growth import growth
from schemas.fit.grades import transitions
from schemas.fit.lifetimes import lifetime
from schemas.fit.rate_tables import rates
from schemas.fit.state_moves import multistate
from schemas.fit.trends import trend

__all__ = ["growth", "lifetime", "multistate", "rates", "transitions", "trend"]
