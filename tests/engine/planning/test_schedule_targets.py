"""A target on a schedule holds on the real dates."""

from collections import Counter

import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import PUMP, TUMOUR, WORKDAYS, alone, body, dates, day, evaluated, on, roster

LIMIT = 30
SEARCH = {"target": {"metric": "expected_downtime", "at_most": LIMIT}}
CHEAP = PUMP | {"costs": {"inspection": 150, "downtime": 3}, "horizon": 500}
CALENDAR = WORKDAYS | {"closed": [{"first": on(100), "last": on(130)}]}
MISSED = "target is missed"


def asked(problem=CHEAP, search=None, **more):
    return body(problem | {"search": SEARCH | (search or {})}, calendar=CALENDAR, **more)


def downtime(request, plan, visits=None):
    return evaluated(request, visits or dates(plan), plan["then_every_days"])["expected_downtime"]


@pytest.mark.parametrize("horizon", [500, None])
@pytest.mark.parametrize("search", [{}, {"form": "periodic"}, {"step": 7}], ids=str)
def test_it_holds_on_the_dates_in_each_window_and_for_the_fixed_interval(horizon, search):
    request = asked(CHEAP | {"horizon": horizon}, search)
    plan = call("plans", request)
    assert 0.95 * LIMIT < downtime(request, plan) == pytest.approx(plan["metrics"]["expected_downtime"])
    assert max(plan["metrics"]["expected_downtime"], plan["fixed_interval"]["metrics"]["expected_downtime"]) <= LIMIT
    visits = dates(plan)
    for index, visit in enumerate(plan["visits"][:4]):
        for end in ("earliest", "latest"):
            assert downtime(request, plan, [*visits[:index], day(visit[end]), *visits[index + 1 :]]) <= LIMIT
    assert any(visit["earliest"] < visit["latest"] for visit in plan["visits"][:4])


def test_open_days_cost_little_more_than_any_times():
    plan = call("plans", body(CHEAP | {"search": SEARCH}, calendar=WORKDAYS))
    problem = CHEAP | {"search": SEARCH, "start": 119, "horizon": plan["policy"]["times"][-1]}
    bound = call("hidden-failure/optimize", problem)["metrics"]["expected_cost"]
    assert bound <= plan["metrics"]["expected_cost"] < 1.001 * bound


def test_screening_with_no_costs_has_the_fewest_tests():
    problem = TUMOUR | {"search": {"target": {"metric": "surfaced_probability", "at_most": 0.04}}}
    plan = call("plans", body(problem, "screening", "year", calendar=WORKDAYS, subject={"origin": "1975-05-05"}))
    assert 0.0399 < plan["metrics"]["surfaced_probability"] <= 0.04
    assert (plan["objective"], plan["metrics"]["expected_cost"]) == ("expected_inspections", None)
    assert plan["fixed_interval"]["metrics"]["expected_cost"] is None


@pytest.mark.parametrize("subject", [{"booked": [on(3), on(8)]}, {"ended": on(300)}, {"usage": 1.5}], ids=str)
def test_it_holds_whatever_the_subject(subject):
    plan = call("plans", asked(subject={"origin": on(-119), **subject}))
    assert 0.9 * LIMIT < plan["metrics"]["expected_downtime"] <= LIMIT
    assert set(map(day, subject.get("booked", ()))) <= set(dates(plan))


def test_bookings_that_rule_it_out_are_kept_with_a_warning():
    count = len(call("plans", asked())["visits"])
    plan = call(
        "plans", asked(search={"inspections": count}, subject={"origin": on(-119), "booked": [on(0), on(1), on(2)]})
    )
    assert plan["metrics"]["expected_downtime"] > LIMIT
    assert any(MISSED in each for each in plan["warnings"])


def test_planning_again_keeps_the_dates_while_they_meet_it_and_no_longer():
    request = asked(programme="P")
    first = call("plans", request)
    again = call("plans", request | {"previous": first, "as_of": on(7)})
    assert dates(again) == dates(first)
    worse = call(
        "plans", request | {"previous": first, "min_gain": 1e6, "subject": request["subject"] | {"hazard_ratio": 1.5}}
    )
    assert worse["metrics"]["expected_downtime"] <= LIMIT
    assert (
        evaluated(request | {"subject": request["subject"] | {"hazard_ratio": 1.5}}, dates(first))["expected_downtime"]
        > LIMIT
    )


def test_it_holds_for_all_within_a_capacity():
    request = asked(subjects=[{"id": str(number), "origin": on(-119)} for number in range(6)], capacity={"per_day": 1})
    result = roster(request)
    assert max(Counter(each for plan in result["plans"] for each in dates(plan)).values()) == 1
    for plan in result["plans"]:
        assert 0.9 * LIMIT < downtime(alone(request, request["subjects"][0]), plan) <= LIMIT
        assert "missed_by" not in plan
    assert result["warnings"] == []


def test_a_budget_gives_each_at_least_what_its_target_needs():
    subjects = [{"origin": on(-119)}, {"origin": on(-119), "hazard_ratio": 2}]
    result = roster(asked(subjects=subjects, budget={"inspections": 40}))
    assert all(plan["metrics"]["expected_downtime"] <= LIMIT for plan in result["plans"])


def test_one_that_no_dates_meet_is_refused():
    assert "lowest" in refusals("plans", asked(search={"inspections": 2}))["/problem/search/target"]
