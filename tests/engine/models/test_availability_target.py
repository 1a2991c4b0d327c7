"""`search.target` in `availability`."""

import math

import pytest

from tests.calls import call, refusals
from tests.engine.models.targeted import best_reachable, meeting, with_target
from tests.service.web.reports.reading import finish, read
from workers.operations.table import OPERATIONS

SEASON = {"intensity": OPERATIONS["availability/optimize"].example["intensity"]}
FOUR = SEASON | {"search": {"inspections": 4}}


def equal_gaps(count, cycle):
    policy = {"times": [index * cycle / count for index in range(count)], "cycle": cycle}
    return call("availability/evaluate", SEASON | {"policy": policy})["metrics"]["availability"]


@pytest.mark.parametrize(("level", "cycle"), [(0.3, 12), (0.8, 12), (0.95, 12), (0.75, 36)])
def test_the_answer_has_the_fewest_inspections_and_the_baseline_the_fewest_equal_gaps(level, cycle):
    result = meeting("availability", with_target(SEASON | {"search": {"cycle": cycle}}, "availability", at_least=level))
    count, periodic = (len(each["policy"]["times"]) for each in (result, result["baselines"]["periodic"]))
    same, fewer = (
        call("availability/optimize", SEASON | {"search": {"inspections": each, "cycle": cycle}})
        for each in (count, count - 1)
    )
    assert same["policy"] == result["policy"] and fewer["metrics"]["availability"] < level
    assert periodic == next(each for each in range(1, 99) if equal_gaps(each, cycle) >= level)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_a_constant_rate_has_a_closed_form(unit):
    steady = {"intensity": {"period": unit, "times": [0], "rates": [3 / unit]}}
    count = next(each for each in range(1, 999) if -math.expm1(-3 / each) * each / 3 >= 0.99)
    assert len(meeting("availability", with_target(steady, "availability", at_least=0.99))["policy"]["times"]) == count


@pytest.mark.parametrize(("limit", "count"), [({"at_most": 0.5}, 6), ({"at_most": 0.49}, 5), ({"at_least": 0.51}, 7)])
def test_a_rate_of_inspection_sets_the_count(limit, count):
    assert len(meeting("availability", with_target(SEASON, "inspection_rate", **limit))["policy"]["times"]) == count


def test_with_a_count_the_target_is_met_or_refused():
    best = best_reachable("availability", with_target(FOUR, "availability", at_least=0.9))
    result = meeting("availability", with_target(FOUR, "availability", at_least=best))
    assert result["policy"] == call("availability/optimize", FOUR)["policy"]
    assert set(result["baselines"]) == {"equal_risk", "unconstrained"}


def test_a_highest_availability_is_just_met():
    result = meeting("availability", with_target(FOUR, "availability", at_most=0.6))
    assert result["metrics"] == pytest.approx({"availability": 0.6, "inspection_rate": 4 / 12})


def test_a_system_without_shocks_needs_no_inspection():
    calm = {"intensity": {"period": 1, "times": [0], "rates": [0]}}
    assert meeting("availability", with_target(calm, "availability", at_least=1))["policy"]["times"] == []


def test_neither_a_count_nor_a_target_is_refused():
    assert '"target"' in refusals("availability/optimize", SEASON | {"search": {"cycle": 12}})["/search/inspections"]


def test_the_report_compares_the_inspections():
    report = read(finish("availability/optimize", with_target(SEASON, "availability", at_least=0.8)))
    assert "with equal gaps between inspections" in report.opening and "inspections per unit time" in report.opening
