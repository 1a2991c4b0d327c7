"""The model `set-interval`. Expected dates are counted on the calendar."""

from datetime import timedelta
from itertools import pairwise, permutations

import numpy as np
import pytest
from dateutil.relativedelta import relativedelta

from tests.calls import call, refusals
from tests.engine.planning.checks import TODAY, WORKDAYS, body, dates, day, is_open, on, roster
from tests.engine.planning.weeks import assert_within_capacity


def asking(problem, subject, **more):
    return body(problem, "set-interval", subject=subject, **more)


def planned(problem, subject, **more):
    return call("plans", asking(problem, subject, **more))


def listed(plan):
    return [visit["date"] for visit in plan["visits"]]


def test_months_are_the_calendars_and_count_from_the_date_planned_before():
    plan = planned({"every": 6, "unit": "month"}, {"origin": "2026-10-31"}, until="2028-05-01")
    assert listed(plan) == ["2027-04-30", "2027-10-30", "2028-04-30"]
    leap = planned({"every": 1, "unit": "year"}, {"origin": "2028-02-29"}, as_of="2028-03-01", until="2029-12-31")
    assert listed(leap) == ["2029-02-28"]


@pytest.mark.parametrize(
    ("subject", "status", "expected"),
    [
        ({"origin": "1985-06-10"}, "due", ["2030-06-10", "2040-06-10", "2050-06-10", "2060-06-10"]),
        ({"origin": "1965-06-10", "inspections": ["2020-01-15"]}, "due", ["2030-01-15", "2040-01-15"]),
        ({"origin": "1960-06-10"}, "overdue", ["2027-03-01"]),
        ({"origin": "1955-06-10", "inspections": ["2025-01-15"]}, "nothing_due", []),
        ({"origin": "1945-06-10"}, "past_horizon", []),
        ({"origin": "1985-06-10", "ended": "2040-06-10"}, "due", ["2030-06-10"]),
        ({"origin": "1985-06-10", "ended": "2020-01-01"}, "ended", []),
    ],
)
def test_visits_fall_between_the_ages(subject, status, expected):
    plan = planned({"every": 10, "unit": "year", "from_age": 45, "to_age": 75}, subject)
    assert (plan["status"], listed(plan)) == (status, expected)


def test_it_lists_200_visits_within_300_years():
    assert len(planned({"every": 1, "unit": "week"}, {"origin": on(0)})["visits"]) == 200
    assert len(planned({"every": 7, "unit": "year"}, {"origin": on(0)})["visits"]) == 42
    assert (
        listed(planned({"every": 1, "unit": "year"}, {"origin": "9997-06-01"}, as_of="9997-06-01"))[-1] == "9999-06-01"
    )


def test_a_lead_plans_ahead_so_that_a_no_show_is_no_breach():
    problem, subject = {"every": 100, "unit": "day", "lead": 14}, {"origin": on(-80)}
    first = planned(problem, subject, until=on(100))
    assert listed(first) == [on(6), on(92)] and first["visits"][0]["latest"] == on(20)
    again = planned(problem, subject, until=on(100), as_of=on(10), previous=first)
    assert (again["status"], listed(again)) == ("due", [on(10), on(92)])
    assert [visit["id"] for visit in again["visits"]] == [visit["id"] for visit in first["visits"]]


def test_usage_and_the_time_unit_do_not_move_it():
    problem = {"every": 3, "unit": "month"}
    other = call("plans", asking(problem, {"origin": on(-9), "usage": 0.2}) | {"time_unit": "hour"})
    assert listed(other) == listed(planned(problem, {"origin": on(-9)}))


def test_a_full_day_moves_a_visit_earlier_and_only_then_later():
    subjects = [{"id": str(number), "origin": on(-98)} for number in range(5)]
    asked = body(
        {"every": 100, "unit": "day"}, "set-interval", subjects=subjects, capacity={"per_day": 1}, until=on(30)
    )
    result = roster(asked)
    found = sorted((plan["next_due"], plan["status"], plan["loss"]) for plan in result["plans"])
    assert found == [
        (on(0), "due", 0.02),
        (on(1), "due", 0.01),
        (on(2), "due", 0),
        (on(3), "overdue", 0),
        (on(4), "overdue", 0),
    ]


def test_a_visit_with_days_to_spare_gives_way_to_one_at_its_deadline():
    classes = {
        "early": {"model": "set-interval", "problem": {"every": 30, "unit": "day", "lead": 20}},
        "exact": {"model": "set-interval", "problem": {"every": 300, "unit": "day"}},
    }
    subjects = [{"class": "early", "origin": on(-10)}, {"class": "exact", "origin": on(-300)}]
    asked = {"classes": classes, "time_unit": "day", "as_of": on(0), "until": on(5), "capacity": {"per_day": 1}}
    plans = roster({**asked, "subjects": subjects})["plans"]
    assert [(plan["next_due"], plan["status"]) for plan in plans] == [(on(1), "due"), (on(0), "due")]


@pytest.mark.parametrize("order", list(permutations((150, 100, 98))))
def test_one_who_is_overdue_is_seen_first_but_makes_no_other_overdue(order):
    subjects = [{"id": str(age), "origin": on(-age)} for age in order]
    asked = body({"every": 100, "unit": "day"}, "set-interval", subjects=subjects, capacity={"per_day": 1}, until=on(9))
    found = {plan["subject"]: plan["next_due"] for plan in roster(asked)["plans"]}
    assert found == {"100": on(0), "150": on(1), "98": on(2)}


@pytest.mark.parametrize("seed", range(2))
def test_with_too_few_places_and_nothing_new_nothing_moves(seed):
    rng = np.random.default_rng(seed)
    rules = {"short": {"every": 3, "unit": "week", "lead": 4}, "long": {"every": 2, "unit": "month"}}
    subjects = [{"id": str(n), "class": list(rules)[n % 2], "origin": on(-int(rng.integers(65)))} for n in range(70)]
    for subject in subjects[::5]:
        subject["duration"] = float(rng.choice([0.5, 2]))
    classes = {name: {"model": "set-interval", "problem": problem} for name, problem in rules.items()}
    asked = body(
        None, None, classes=classes, subjects=subjects, capacity={"per_day": 2}, calendar=WORKDAYS, until=on(70)
    )
    first = roster(asked)
    again = roster({**asked, "previous": first})
    assert_within_capacity(asked, first)
    assert first["totals"]["by_status"]["overdue"] > 20
    assert list(map(listed, again["plans"])) == list(map(listed, first["plans"]))


@pytest.mark.parametrize("seed", range(20))
def test_each_visit_is_on_the_last_open_day_up_to_its_target(seed):
    rng = np.random.default_rng(seed)
    unit, every, lead = ["day", "week", "month", "year"][seed % 4], int(rng.integers(20, 30)), int(rng.integers(5))
    calendar = {**WORKDAYS, "country": "DE", "closed": [{"first": on(40), "last": on(48)}]}
    asked = asking(
        {"every": every, "unit": unit, "lead": lead}, {"origin": on(-3)}, calendar=calendar, until="2090-01-01"
    )
    visits = dates(call("plans", asked))
    assert visits
    for before, visit in pairwise([TODAY - timedelta(3), *visits]):
        target = before + relativedelta(**{f"{unit}s": every}) - timedelta(lead)
        assert visit == next(when for n in range(30) if is_open(asked, when := target - timedelta(n)))


def test_a_booked_date_is_the_visit_unless_it_is_past_the_deadline():
    problem = {"every": 100, "unit": "day"}
    early = planned(problem, {"origin": on(-50), "booked": [on(20)]}, until=on(130))
    assert (listed(early), early["metrics"]["intervals_lost"], early["warnings"]) == ([on(20), on(120)], 0.3, [])
    late = planned(problem, {"origin": on(-50), "booked": [on(70)]}, until=on(130))
    assert listed(late) == [on(50), on(70)] and "against a limit" in late["warnings"][0]
    overdue = planned(problem, {"origin": on(-150), "booked": [on(7)]}, until=on(50))
    assert (listed(overdue), overdue["status"]) == ([on(7)], "overdue")


@pytest.mark.parametrize(("days_late", "expected"), [(-1, 99), (0, 100), (1, 100), (2, 102)])
def test_after_a_visit_the_next_moves_only_if_it_must_or_gains_enough(days_late, expected):
    problem, subject = {"every": 100, "unit": "day"}, {"origin": on(-100)}
    first = planned(problem, subject, until=on(150), as_of=on(-5))
    again = planned(problem, {**subject, "inspections": [on(days_late)]}, until=on(150), as_of=on(3), previous=first)
    assert [(day(visit["date"]), visit["id"]) for visit in again["visits"]] == [
        (day(on(expected)), first["visits"][1]["id"])
    ]
    assert again["totals"]["changes"]["loss"] == pytest.approx(0.01 * (days_late == 1))


@pytest.mark.parametrize(
    ("problem", "pointer"),
    [
        ({"every": 0, "unit": "day"}, "/problem/every"),
        ({"every": 1.5, "unit": "year"}, "/problem/every"),
        ({"every": 301, "unit": "year"}, "/problem/every"),
        ({"every": 1, "unit": "hour"}, "/problem/unit"),
        ({"every": 1, "unit": "month", "lead": 28}, "/problem/lead"),
        ({"every": 1, "unit": "year", "from_age": 50, "to_age": 40}, "/problem/to_age"),
    ],
)
def test_a_wrong_rule_is_refused_at_its_field(problem, pointer):
    assert list(refusals("plans", asking(problem, {"origin": on(0)}))) == [pointer]
