"""The Hessian of the Lagrangian along one refinement."""

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.differences import bfgs_update
from engine.search.targets.variables import LocalModel, Variables


class Curvature:
    """The Lagrangian's Hessian for any multiplier: exact, or else by BFGS from a first estimate."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._latest: tuple[Floats, LocalModel] | None = None
        self._estimate: tuple[float, Floats] | None = None  # the multiplier that it was begun for, and the Hessian

    @property
    def is_exact(self) -> bool:
        return self._estimate is None

    def move_to(self, point: Floats, model: LocalModel, multiplier: float) -> None:
        """Takes in the derivatives at the next iterate."""
        if self._latest is not None and self._estimate is not None:
            before, earlier = self._latest
            change = model.loss.gradient - earlier.loss.gradient
            change = change + multiplier * (model.metric.gradient - earlier.metric.gradient)
            self._estimate = self._estimate[0], bfgs_update(self._estimate[1], point - before, change)
        self._latest = point, model

    def hessian(self, multiplier: float) -> Floats:
        assert self._latest is not None
        point, model = self._latest
        if model.loss.hessian is not None and model.metric.hessian is not None:
            hessian = model.loss.hessian + multiplier * model.metric.hessian
            return hessian if np.isfinite(hessian).all() else np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
        if self._estimate is None or not is_near(multiplier, self._estimate[0], tuning.MULTIPLIER_FACTOR):
            self._estimate = multiplier, self._variables.first_hessian(point, model, multiplier)
        return self._estimate[1]


def is_near(one: float, other: float, factor: float) -> bool:
    """Whether neither is over `factor` times the other."""
    return one <= factor * other and other <= factor * one
