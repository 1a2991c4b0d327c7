"""What a report says of a target."""

import pytest

from tests.service.web.reports.reading import finish, read
from workers.operations.routes import ROUTES


def opening(model, metric, side, limit, **changes):
    search = {"target": {"metric": metric, side: limit}}
    return read(finish(f"{model}/optimize", search=search, **changes)).opening


def test_it_gives_the_metric_its_limit_and_what_the_target_costs():
    said = opening("hidden-failure", "expected_downtime", "at_most", 10)
    assert "The expected cost is 58, which is 2.8% less than the 59.64 with the best fixed interval." in said
    assert "“Expected downtime” is 10, and must be at most 10. Without the target, the expected cost is 46.24." in said
    assert "does better" not in said


def test_it_says_when_the_target_changes_nothing():
    assert "the same without the target" in opening("hidden-failure", "expected_downtime", "at_most", 99)


def test_without_costs_it_counts_inspections_and_a_share_is_a_percentage():
    problem = {key: value for key, value in ROUTES["screening/optimize"].example.items() if key != "costs"}
    search = {"target": {"metric": "detection_probability", "at_least": 0.07}}
    said = read(finish("screening/optimize", problem, search=search)).opening
    assert "The expected number of inspections is" in said
    assert "is 7%, and must be at least 7%." in said


@pytest.mark.parametrize(("metric", "side", "limit"), [("sil", "at_least", 3), ("pfd", "at_most", 0.001)])
def test_acronyms_are_in_capitals(metric, side, limit):
    assert f"“{metric.upper()}” is" in opening("safety", metric, side, limit)
