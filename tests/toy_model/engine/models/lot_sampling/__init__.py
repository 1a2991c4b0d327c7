"""A toy for tests/test_new_model.py: how many items of a bad lot to sample, when finding one defect saves a loss."""

from engine.models.lot_sampling.evaluate import evaluate
from engine.models.lot_sampling.optimize import optimize
from engine.models.lot_sampling.problem import Metrics, Policy, Problem
from engine.models.lot_sampling.simulate import simulate

__all__ = ["Metrics", "Policy", "Problem", "evaluate", "optimize", "simulate"]
