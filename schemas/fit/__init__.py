"""Turns records into what the models take: a lifetime, a growth, transitions or a hazard."""

from schemas.fit.gamma_growth import growth
from schemas.fit.grades import transitions
from schemas.fit.lifetimes import lifetime
from schemas.fit.rate_tables import rates

__all__ = ["growth", "lifetime", "rates", "transitions"]
