"""Plans for the models whose policy is a schedule."""

import itertools
import json
from datetime import date, timedelta
from unittest.mock import ANY

import numpy as np
import pytest

from engine.core import Refusal
from tests.calls import ROOT, call, refusals
from tests.engine.planning.checks import (
    PUMP,
    TODAY,
    TUMOUR,
    WORKDAYS,
    assert_sound,
    body,
    dates,
    day,
    draw,
    evaluated,
    is_open,
    keeps_gaps,
    on,
    signed,
)
from workers.operations.routes import ROUTES, prepare

ENDLESS = {name: value for name, value in PUMP.items() if name != "horizon"}
PATIENT = {"id": "0042", "origin": "1971-03-27", "inspections": ["2024-10-18"]}


def pump(search=None, problem=PUMP, **more):
    return body({**problem, "search": search or {}}, **more)


def seen(*days_ago, lived=119):
    return {"origin": on(-lived), "inspections": [on(-each) for each in days_ago]}


@pytest.mark.parametrize("route", ["plans", "rosters"])
def test_the_example_file_is_the_routes_example(route):
    assert json.loads((ROOT / f"examples/{route}.json").read_text()) == ROUTES[route].example


def test_the_example_avoids_weekends_holidays_and_the_closure():
    asked = ROUTES["plans"].example
    plan = call("plans", asked)
    assert_sound(asked, plan)
    assert plan["subject"] == "PUMP-7" and plan["converged"] and not plan["warnings"]
    assert [visit["kind"] for visit in plan["visits"]][-2:] == ["inspection", "closing_check"]


@pytest.mark.parametrize("seed", range(24))
def test_any_plan_keeps_its_limits_and_is_evaluated_as_evaluate_does(seed):
    asked = draw(np.random.default_rng(seed))
    try:
        plan = call("plans", asked)
    except Refusal as refusal:
        assert refusal.pointer.startswith(("/problem/search", "/calendar"))
        return
    assert_sound(asked, plan)


@pytest.mark.parametrize("problem", [PUMP, ENDLESS])
def test_with_every_day_open_it_all_but_equals_the_optimum(problem):
    plan = call("plans", pump(problem=problem, subject=seen(45)))
    best = call("hidden-failure/optimize", {**problem, "start": 119, "history": [74]})
    assert 0 <= plan["metrics"]["expected_cost"] / best["metrics"]["expected_cost"] - 1 < 1e-4
    assert plan["visits"][0]["time"] == pytest.approx(best["policy"]["times"][0], abs=1)


@pytest.mark.parametrize("search", [{}, {"min_gap": 6, "max_gap": 12}, {"inspections": 3}])
def test_no_choice_of_open_days_is_better(search):
    problem = {**PUMP, "lifetime": {"type": "weibull", "shape": 3, "scale": 25}, "horizon": 34}
    problem["costs"] = {"inspection": 30, "downtime": 10}
    asked = pump(search, problem, subject=seen(3, lived=6), calendar={"weekdays": ["mon", "thu"]})
    plan = call("plans", asked)
    *days, closing = [when for n in range(29) if is_open(asked, when := TODAY + timedelta(n))]
    counts = [2] if "inspections" in search else range(len(days) + 1)
    every = ([*chosen, closing] for count in counts for chosen in itertools.combinations(days, count))
    best = min(evaluated(asked, visits)["expected_cost"] for visits in every if keeps_gaps(asked, visits))
    assert plan["metrics"]["expected_cost"] == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("asked", [pump(calendar=WORKDAYS), body(TUMOUR, "screening", "year", subject=PATIENT)])
def test_a_window_ends_where_the_loss_reaches_one_percent(asked):
    plan = call("plans", asked)
    visits, value = dates(plan), signed(plan, plan["metrics"])
    for side, step in (("earliest", -1), ("latest", 1)):
        beyond = day(plan["visits"][1][side]) + timedelta(step)
        while not is_open(asked, beyond):
            beyond += timedelta(step)
        assert signed(plan, evaluated(asked, [visits[0], beyond, *visits[2:]])) >= value + 0.01 * abs(value)
    assert_sound(asked, plan)


def test_the_fixed_interval_is_the_best_in_whole_days():
    problem = {**PUMP, "lifetime": {"type": "weibull", "shape": 3, "scale": 25}, "horizon": 30}
    asked = pump(problem={**problem, "costs": {"inspection": 10, "downtime": 10}}, subject=seen(lived=4))
    plan = call("plans", asked)

    def cost(first, every):
        return evaluated(asked, [day(on(n)) for n in (*range(first, 26, every), 26)])["expected_cost"]

    fixed = plan["fixed_interval"]
    assert fixed["metrics"]["expected_cost"] == pytest.approx(
        cost((day(fixed["first"]) - TODAY).days, fixed["every_days"])
    )
    assert fixed["metrics"]["expected_cost"] == pytest.approx(min(cost(n, k) for n in range(20) for k in range(1, 14)))
    assert fixed["extra_cost"] == pytest.approx(fixed["metrics"]["expected_cost"] - plan["metrics"]["expected_cost"])
    assert fixed["extra_cost"] > 0


def test_an_endless_fixed_interval_is_evaluated_for_ever():
    asked = pump(problem=ENDLESS)
    fixed = call("plans", asked)["fixed_interval"]
    assert fixed["metrics"] == pytest.approx(evaluated(asked, [day(fixed["first"])], fixed["every_days"]), rel=1e-7)
    assert fixed["last"] is None


def test_a_long_endless_plan_dates_a_stated_number_of_visits():
    problem = {"lifetime": {"type": "exponential", "mean": 1000}, "costs": {"inspection": 2, "downtime": 20}}
    asked = pump(problem=problem, calendar=WORKDAYS)
    plan = call("plans", asked)
    assert len(plan["visits"]) == 200 and plan["then_every_days"] == 14
    assert "200 visits that are dated" in plan["warnings"][0]
    assert_sound(asked, plan)


def test_one_open_day_a_week_shortens_the_longest_gap_to_a_week():
    asked = pump({"max_gap": 10}, ENDLESS, calendar={"weekdays": ["tue"]})
    plan = call("plans", asked)
    assert set(np.diff(dates(plan))) == {timedelta(7)} and plan["visits"][-1]["time"] > 1400
    assert plan["fixed_interval"]["every_days"] == 7


def test_what_happened_changes_the_next_date():
    early, late, missed = (call("plans", pump(subject=seen(ago, lived=300)))["next_due"] for ago in (25, 2, 200))
    assert missed == str(TODAY) < early < late


@pytest.mark.parametrize("search", [{}, {"max_gap": 60}])
def test_someone_overdue_is_due_on_the_first_open_day(search):
    calendar = {**WORKDAYS, "closed": [{"first": on(-3), "last": on(4)}]}
    plan = call("plans", pump(search, subject=seen(250, lived=300), calendar=calendar))
    assert plan["next_due"] == on(7)
    assert any("max_gap" in warning for warning in plan["warnings"]) == bool(search)


def test_nobody_is_seen_twice_in_a_day():
    hourly = {
        **ENDLESS,
        "lifetime": {"type": "weibull", "shape": 2, "scale": 30},
        "costs": {"inspection": 1, "downtime": 9},
    }
    plan = call("plans", pump(problem=hourly, unit="hour", subject=seen(0, lived=1)))
    assert dates(plan)[:3] == [day(on(n)) for n in (1, 2, 3)]
    assert any("at most one a day" in warning for warning in plan["warnings"])


def test_the_closing_check_moves_back_to_an_open_day():
    plan = call("plans", pump(problem={**PUMP, "horizon": 119 + 97}, calendar=WORKDAYS))
    assert day(on(97)).weekday() == 6
    closing = dict(date=on(95), time=214, earliest=on(95), latest=on(95), kind="closing_check", id=ANY, revision=0)
    assert plan["visits"][-1] == closing


def test_a_pinned_screening_test_moves_back_but_the_horizon_stays():
    problem = {**TUMOUR, "search": {**TUMOUR["search"], "last_at_horizon": True}}
    calendar = {"closed": [{"first": "2045-01-01", "last": "2047-01-01"}]}
    asked = body(problem, "screening", "year", subject=PATIENT, calendar=calendar)
    plan = call("plans", asked)
    assert plan["visits"][-1]["date"] == "2044-12-31" and len(plan["visits"]) == 5
    assert_sound(asked, plan)


def test_a_sojourn_that_the_search_integrates_roughly_is_still_evaluated_exactly():
    onset, sojourn = {"type": "gamma", "shape": 0.34, "scale": 165}, {"type": "fixed", "value": 20}
    problem = {
        "onset": onset,
        "sojourn": sojourn,
        "horizon": 71,
        "search": {"objective": "detection", "inspections": 2},
    }
    asked = body(problem, "screening", "month", subject=seen(50, lived=662))
    plan = call("plans", asked)
    assert plan["metrics"] == evaluated(asked, dates(plan))


def test_the_time_unit_changes_no_date():
    def in_units(days):
        lifetime, costs = {**PUMP["lifetime"], "scale": 400 / days}, {"inspection": 150, "downtime": 20 * days}
        return {**PUMP, "lifetime": lifetime, "costs": costs, "horizon": 730 / days, "search": {"min_gap": 35 / days}}

    units = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
    plans = [call("plans", body(in_units(days), unit=unit, calendar=WORKDAYS)) for unit, days in units.items()]
    assert all(dates(plan) == dates(plans[0]) for plan in plans)


def test_hazard_ratios_multiply():
    doubled = {**PUMP, "lifetime": {**PUMP["lifetime"], "hazard_ratio": 2}}
    both = call("plans", pump(problem=doubled, subject={**seen(), "hazard_ratio": 1.5}))
    assert both["visits"] == call("plans", pump(subject={**seen(), "hazard_ratio": 3}))["visits"]


def test_nothing_is_due_past_the_horizon_or_when_no_test_pays():
    over = call("plans", pump(subject=seen(1, lived=731)))
    assert (over["next_due"], over["visits"], over["metrics"], over["fixed_interval"]) == (None, [], None, None)
    costly = {**TUMOUR, "costs": {"inspection": 1000, "surfaced": 1}, "search": {}}
    plan = call("plans", body(costly, "screening", "year", subject=PATIENT))
    assert plan["next_due"] is None and plan["metrics"]["expected_inspections"] == 0


def test_on_the_day_of_the_horizon_only_the_closing_check_is_left():
    plan = call("plans", pump(subject=seen(lived=730)))
    assert plan["next_due"] == str(TODAY) and plan["metrics"]["expected_cost"] == 150
    assert call("plans", pump(subject=seen(0, lived=730)))["next_due"] is None


def test_a_subdivision_closes_its_own_holidays():
    asked = pump(as_of="2028-01-06", subject={"origin": "2026-11-02"})
    due = [
        call("plans", {**asked, "calendar": {"country": "de", "subdivision": each}})["next_due"]
        for each in ("BY", "HH")
    ]
    assert due == ["2028-01-07", "2028-01-06"]


def test_it_says_where_the_holidays_run_out():
    plan = call("plans", pump(as_of="2100-06-01", subject={"origin": "2100-06-01"}, calendar={"country": "DE"}))
    assert "2100" in plan["warnings"][0]


def test_today_is_filled_in_before_the_cache_key_is_made():
    asked = pump(subject={"origin": "2020-01-01"})
    del asked["as_of"]
    before = date.today()
    assert before <= day(json.loads(prepare("plans", json.dumps(asked).encode()).stored)["as_of"]) <= date.today()


LONG_CLOSURE = {"closed": [{"first": on(100), "last": on(200)}]}
SURE_TO_FAIL = {**PUMP, "lifetime": {"type": "uniform", "low": 0, "high": 50}, "test": {}}


@pytest.mark.parametrize(
    ("asked", "pointer"),
    [
        (pump(problem={**PUMP, "start": 5}), "/problem/start"),
        (pump(problem={**PUMP, "history": [0]}), "/problem/history"),
        (pump(problem={**PUMP, "lifetime": {"type": "weibull", "shape": 2, "scale": -1}}), "/problem/lifetime/scale"),
        (pump(problem={**PUMP, "costs": {"inspection": 0, "downtime": 1}}), "/problem/costs/inspection"),
        (pump(model="stages"), "/model"),
        (pump(subject={"origin": on(1)}), "/subject/origin"),
        (pump(subject={"origin": "01/03/2027"}), "/subject/origin"),
        (pump(subject={"origin": "2027-02-30"}), "/subject/origin"),
        (pump(subject=seen(5, -1)), "/subject/inspections/1"),
        (pump(subject=seen(120)), "/subject/inspections/0"),
        (pump(subject={**seen(), "grade": 1}), "/subject/grade"),
        (pump(subject={**seen(), "id": "a\nb"}), "/subject/id"),
        (pump(problem=SURE_TO_FAIL, subject=seen(5)), "/subject/inspections"),
        (pump(calendar={"country": "XX"}), "/calendar/country"),
        (pump(calendar={"country": "DE", "subdivision": "ZZ"}), "/calendar/subdivision"),
        (pump(calendar={"weekdays": []}), "/calendar/weekdays"),
        (pump(calendar={"closed": [{"first": on(5), "last": on(1)}]}), "/calendar/closed/0/last"),
        (pump(calendar={"closed": [{"first": "0001-01-01", "last": "9999-12-31"}]}), "/calendar"),
        (pump({"max_gap": 60}, calendar=LONG_CLOSURE), "/calendar"),
        (pump({"max_gap": 60}, ENDLESS, calendar=LONG_CLOSURE), "/calendar"),
        (pump({"max_gap": 0.5}), "/problem/search/max_gap"),
        (pump({"min_gap": 30.2, "max_gap": 30.8}), "/problem/search/min_gap"),
        (pump({"min_gap": 30}, subject=seen(5, lived=729)), "/problem/search/min_gap"),
        (pump({"min_gap": 30}, subject=seen(5, lived=730)), "/problem/search/min_gap"),
        (pump({"inspections": 700}), "/problem/search/inspections"),
        (pump(unit="year"), "/problem/horizon"),
        (pump(as_of="9999-06-01", subject={"origin": "9999-06-01"}), "/problem/horizon"),
        (pump(problem=ENDLESS, as_of="9999-12-20", subject={"origin": "9999-12-20"}), "/time_unit"),
        (pump(as_of="9999-12-31", subject={"origin": "9999-12-31"}), "/calendar"),
    ],
)
def test_a_conflict_is_refused_at_its_field(asked, pointer):
    assert list(refusals("plans", asked)) == [pointer]
