"""What the tests of `search.target` share."""

import re

from benchmarks.stress.targets import excess
from tests.calls import call, refusals


def with_target(body, metric, **limit):
    return body | {"search": body.get("search", {}) | {"target": {"metric": metric, **limit}}}


def meeting(model, body):
    """The optimum, which must have converged, and meet the target by `evaluate`, as must a periodic baseline."""
    result, problem = call(f"{model}/optimize", body), {key: value for key, value in body.items() if key != "search"}
    assert result["solver"]["converged"]
    for each in filter(None, (result, result["baselines"].get("periodic"))):
        assert call(f"{model}/evaluate", problem | {"policy": each["policy"]})["metrics"] == each["metrics"]
        assert excess(body["search"]["target"], each["metrics"]) <= 0
    return result


def best_reachable(model, body):
    """The value that the refusal names."""
    return float(re.search(r"can be reached is (\S+)\. ", refusals(f"{model}/optimize", body)["/search/target"])[1])
