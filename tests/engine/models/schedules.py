"""Checks shared by the models whose policy is a schedule."""

import numpy as np
import pytest

from tests.calls import call


def assert_simulation_agrees(model, body, seed, runs=40_000):
    exact = call(f"{model}/evaluate", body)["metrics"]
    drawn = call(f"{model}/simulate", {**body, "runs": runs, "seed": seed})
    for name, value in exact.items():
        mean, error = drawn["metrics"][name], drawn["standard_errors"][name]
        if value is None:
            assert mean is None
        elif mean == 0 or error > 0.3 * mean:  # too few events for a standard error to hold
            assert value <= 10 * mean + 10 / runs * body.get("horizon", 1) + 10 / runs, name
        else:
            assert mean == pytest.approx(value, abs=4.5 * error, rel=1e-5), name


def assert_exact_derivatives(objective, times):
    derivatives, steps = objective.derivatives(times), 1e-3 * np.eye(times.size)
    assert derivatives.value == pytest.approx(objective.value(times), rel=1e-10)
    gradient = (objective.values(times + steps) - objective.values(times - steps)) / 2e-3
    assert derivatives.gradient == pytest.approx(gradient, abs=1e-5 * np.abs(gradient).max())
    hessian = np.array(
        [objective.derivatives(times + step).gradient - objective.derivatives(times - step).gradient for step in steps]
    )
    assert derivatives.hessian == pytest.approx(hessian / 2e-3, abs=1e-3 * np.abs(derivatives.hessian).max())
