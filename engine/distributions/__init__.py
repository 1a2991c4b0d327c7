"""Distributions of a positive quantity, such as a lifetime or a threshold. They know nothing of cost."""

from engine.distributions.base import Distribution
from engine.distributions.families import (
    Exponential,
    Fixed,
    Gamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    Normal,
    Uniform,
    Weibull,
)
from engine.distributions.piecewise import PiecewiseHazard
from engine.distributions.wrappers import AtRisk, HazardScaled, LeftTruncated, Mixture, RightTruncated

__all__ = [
    "AtRisk",
    "Distribution",
    "Exponential",
    "Fixed",
    "Gamma",
    "Gompertz",
    "HazardScaled",
    "LeftTruncated",
    "LogLogistic",
    "LogNormal",
    "Mixture",
    "Normal",
    "PiecewiseHazard",
    "RightTruncated",
    "Uniform",
    "Weibull",
]
