"""What the tests of surveillance and trend share."""

import numpy as np
import pytest

from service.results.stored import leaves
from tests.calls import call


def limited(at_most, **others):
    return {"search": {"target": {"metric": "risk", "at_most": at_most}, **others}}


def at(time, body):
    """The body of `evaluate` or `simulate`."""
    return {key: value for key, value in body.items() if key != "search"} | {"policy": {"time": time}}


def assert_simulated(model, body, runs=20_000):
    """Every metric of `evaluate` is within 4.5 standard errors, or three runs, of `simulate`. Returns its result."""
    exact, drawn = call(f"{model}/evaluate", body), call(f"{model}/simulate", body | {"runs": runs})
    means, errors = dict(leaves(drawn["metrics"])), dict(leaves(drawn["standard_errors"]))
    for name, value in leaves(exact["metrics"]):
        unseen = 0 if name.startswith("level") else 3 / runs
        assert means[name] == (value and pytest.approx(value, abs=4.5 * errors[name] + unseen, rel=1e-9)), name
    return drawn


def assert_honest_errors(model, body, runs, seeds):
    """Over many seeds, each metric's error in standard errors has a mean near 0 and a spread near 1."""
    exact, scores = dict(leaves(call(f"{model}/evaluate", body)["metrics"])), []
    for seed in range(seeds):
        drawn = call(f"{model}/simulate", body | {"runs": runs, "seed": seed})
        errors = dict(leaves(drawn["standard_errors"]))
        scores.append([(mean - exact[name]) / errors[name] for name, mean in leaves(drawn["metrics"])])
    assert np.abs(np.mean(scores, axis=0)).max() < 4 / np.sqrt(seeds)
    assert np.std(scores, axis=0) == pytest.approx(1, abs=4 / np.sqrt(2 * seeds))
