"""Safety functions in plans and rosters, checked from outside: by the calendar, and by the model's definition."""

from collections import Counter
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from tests.calls import call, refusals
from tests.engine.planning.checks import TODAY, WORKDAYS, body, dates, day, is_open, on, roster
from workers.operations.table import OPERATIONS

STROKE, PROOF = "partial stroke", "proof test"
LOOP = OPERATIONS["safety/optimize"].example
ANY_LENGTH = LOOP | {"search": {"target": {"metric": "pfd", "at_most": 0.001}}}
VALVE = {
    "mission": 87600,
    "tests": [{"name": PROOF, "cost": 1}],
    "subsystems": [{"name": "valve", "vote": "1oo1", "rate": 1e-6, "coverage": {PROOF: 1}}],
    "search": {"target": {"metric": "pfd", "at_most": 0.0044}, "step": 2190},
}


def asking(problem=LOOP, age=0, more=None, **subject):
    return body(problem, "safety", "hour", subject={"id": "L", "origin": on(-age), **subject}, **(more or {}))


def planned(*args, **subject):
    return call("plans", asking(*args, **subject))


def named_in(visit):
    return [visit["test"], *visit.get("other_tests", ())]


def days_of(plan, test):
    return [day(visit["date"]) for visit in plan["visits"] if test in named_in(visit)]


def pfd_on(problem, subject, test_dates, end):
    """By Simpson's rule on each day, from the contract's formulas."""
    origin, hours = day(subject["origin"]), 24 * subject.get("usage", 1)
    starts = np.arange(min((day(end) - origin).days, 10**6))
    ratio, works = subject.get("hazard_ratio", 1) * subject.get("relative_risk", 1), 1.0
    for each in problem["subsystems"]:
        repair, beta, age = each.get("repair_time", 0), each.get("common_cause", 0), np.array([[0], [0.5], [1]])
        for low, high in pairwise(sorted({0, 1, *each["coverage"].values()})):
            made = [when for test, share in each["coverage"].items() if share >= high for when in test_dates[test]]
            made = np.sort([0, *((day(when) - origin).days for when in made)])
            age = age + (high - low) * (starts - made[made.searchsorted(starts, "right") - 1])
        hidden, detected = ratio * each["rate"] * (age * hours + repair), ratio * each.get("detected_rate", 0) * repair
        up = np.exp(-(1 - beta) * hidden - (1 - beta / 2) * detected)
        voted = {"1oo1": up, "1oo2": 1 - (1 - up) ** 2, "2oo3": 3 * up**2 - 2 * up**3}[each["vote"]]
        works = works * voted * np.exp(-beta * hidden - beta / 2 * detected)
    return float((np.array([1, 4, 1]) @ (1 - works)).mean() / 6)


def assert_holds(asked, subject, plan):
    """The target is met on the dates given, which are open, and no gap is longer than its interval."""
    problem, target = asked["problem"], asked["problem"]["search"]["target"]
    assert plan["metrics"]["pfd"] == pytest.approx(
        pfd_on(problem, subject, plan["test_dates"], plan["mission_end"]), 1e-7
    )
    value = plan["metrics"][target["metric"]]
    assert target.get("at_least", value) <= value <= target.get("at_most", value)
    for test, interval in plan["policy"]["intervals"].items():
        own = days_of(plan, test)
        assert set(map(str, own)) <= set(plan["test_dates"][test])
        assert all((b - a).days * 24 * subject.get("usage", 1) <= interval + 1e-6 for a, b in pairwise(own))
    assert all(is_open(asked, day(visit["date"])) or visit.get("booked") for visit in plan["visits"])


def warns(plan, words):
    return any(words in warning for warning in plan["warnings"])


def test_with_whole_days_and_no_closures_the_plan_is_the_models_policy():
    plan, best = planned(VALVE), call("safety/optimize", VALVE)
    assert dates(plan) == [TODAY + timedelta(365 * year) for year in range(1, 10)]
    assert (plan["policy"], plan["mission_end"], plan["warnings"]) == (best["policy"], on(3650), [])
    assert [plan["metrics"][name] for name in ("pfd", "cost_rate")] == pytest.approx([best["metrics"]["pfd"], 1 / 8760])
    assert {visit["test"] for visit in plan["visits"]} == {PROOF}


def test_closed_days_add_no_test_just_before_the_renewal_unless_a_limit_needs_it():
    loose = VALVE | {"search": {"target": {"metric": "pfd", "at_most": 0.0046}, "step": 2190}}
    limited = loose | {"search": loose["search"] | {"max_interval": 8760}}
    assert [len(planned(each, more={"calendar": WORKDAYS})["visits"]) for each in (loose, limited)] == [9, 10]


@pytest.mark.parametrize("problem", [LOOP, ANY_LENGTH], ids=["months", "any"])
@pytest.mark.parametrize(
    "subject", [{}, {"hazard_ratio": 1.2, "relative_risk": 1.1}, {"usage": 0.5}, {"ended": on(2000)}], ids=str
)
def test_the_target_holds_on_open_days_and_throughout_each_window(problem, subject):
    calendar = WORKDAYS | {"country": "DE", "closed": [{"first": on(140), "last": on(170)}]}
    asked = asking(problem, more={"calendar": calendar}, **subject)
    plan = call("plans", asked)
    assert_holds(asked, asked["subject"], plan)
    assert day(plan["mission_end"]) == TODAY + timedelta(2000 if "ended" in subject else 5475 / subject.get("usage", 1))
    ends = [
        (visit, visit[end]) for visit in plan["visits"] for end in ("earliest", "latest") if visit[end] != visit["date"]
    ]
    for visit, end in ends[:4]:
        moved = {
            test: [end if each == visit["date"] else each for each in own] for test, own in plan["test_dates"].items()
        }
        assert pfd_on(problem, asked["subject"], moved, plan["mission_end"]) <= 0.001


def test_two_tests_on_one_day_are_one_visit_named_for_the_more_thorough():
    plan = planned(LOOP | {"search": {"target": {"metric": "pfd", "at_most": 0.0016}, "step": 8760}})
    assert len(set(dates(plan))) == len(plan["visits"])
    assert {tuple(named_in(visit)) for visit in plan["visits"]} == {(STROKE,), (PROOF, STROKE)}


def test_a_late_test_is_priced_and_made_up_for():
    asked = asking(VALVE, 600, tests={PROOF: [on(-100)]})
    plan = call("plans", asked)
    assert_holds(asked, asked["subject"], plan)
    assert plan["policy"]["intervals"] == {PROOF: 6570} and warns(plan, "differ from the model's best")


def test_an_overdue_test_comes_first_and_a_target_that_is_lost_is_said_to_be():
    plan = planned(VALVE, 2000)
    assert (plan["status"], plan["next_due"]) == ("overdue", str(TODAY))
    assert plan["metrics"]["pfd"] > 0.0044 and plan["warnings"][0].startswith("The target is not met")


def test_one_date_is_the_last_and_a_list_is_all():
    last, complete = (planned(VALVE, 1500, tests={PROOF: given}) for given in (on(-40), [on(-40)]))
    assert last["test_dates"][PROOF][:4] == [on(days - 1500) for days in (365, 730, 1095, 1460)]
    assert warns(last, "made on time before that") and last["metrics"]["pfd"] <= 0.0044
    assert complete["test_dates"][PROOF][0] == on(-40) and warns(complete, "The target is not met")
    assert planned(VALVE, 1500, inspections=[on(-40)])["metrics"] == complete["metrics"]


def test_a_date_that_names_no_test_is_the_least_thorough():
    plan = planned(LOOP, 200, inspections=[on(-50)])
    assert on(-50) in plan["test_dates"][STROKE] and on(-50) not in plan["test_dates"][PROOF]
    assert warns(plan, 'count as "partial stroke"')


def test_a_proof_test_stands_for_the_stroke_that_was_due():
    plan = planned(LOOP, 160, tests={PROOF: [on(-10)]})
    assert plan["status"] == "due" and days_of(plan, STROKE)[0] > TODAY + timedelta(100)


def test_a_mission_that_is_over_asks_for_the_renewal():
    plan = planned(VALVE, 3650)
    assert (plan["status"], plan["visits"], plan["metrics"]) == ("past_horizon", [], None) and warns(plan, "Renew")
    assert warns(planned(VALVE, 3600, tests={PROOF: on(-300)}), "must be renewed")


def test_a_booked_date_takes_the_test_that_it_names_or_the_one_that_is_due():
    asked = asking(booked=[on(140)], booked_tests={PROOF: [on(400)]})
    plan = call("plans", asked)
    assert_holds(asked, asked["subject"], plan)
    booked = [(visit["date"], visit["test"]) for visit in plan["visits"] if visit.get("booked")]
    assert booked == [(on(140), STROKE), (on(400), PROOF)] and plan["next_due"] == on(140)


def test_until_changes_only_what_is_listed():
    whole, near, none = (planned(more={"calendar": WORKDAYS, "until": until}) for until in (None, on(400), on(5)))
    assert dates(near) == dates(whole)[:2] and not none["visits"] and none["next_due"] == whole["next_due"]
    assert whole["metrics"] == near["metrics"] == none["metrics"]


def test_a_budget_holds_on_the_real_dates():
    asked = asking(LOOP | {"search": {"target": {"metric": "cost_rate", "at_most": 0.5}}}, more={"calendar": WORKDAYS})
    plan = call("plans", asked)
    assert_holds(asked, asked["subject"], plan)
    assert plan["objective"] == "pfd"


@pytest.mark.parametrize("until", [None, on(700)])
def test_the_target_holds_after_moves_for_capacity_and_nothing_moves_again(until):
    subjects = [{"id": f"L{number}", "origin": on(-20)} for number in range(6)]
    asked = body(
        ANY_LENGTH, "safety", "hour", subjects=subjects, calendar=WORKDAYS, capacity={"per_day": 1}, until=until
    )
    result = roster(asked)
    assert max(Counter(each for plan in result["plans"] for each in dates(plan)).values()) == 1
    for subject, plan in zip(subjects, result["plans"], strict=True):
        assert_holds(asked, subject, plan)
    again = roster(asked | {"as_of": on(7), "previous": result})
    assert again["totals"]["changes"]["kept"] == result["totals"]["visits"] == again["totals"]["visits"]


def test_a_test_that_is_made_closes_its_own_visit():
    first = planned(more={"until": on(700)})
    (missed, *_), (proof,) = ([each for each in first["visits"] if each["test"] == name] for name in (STROKE, PROOF))
    more = {"until": on(700), "as_of": on(160), "previous": first}
    second = planned(more=more, tests={PROOF: [on(100)]})
    ids = [visit["id"] for visit in second["visits"]]
    assert proof["id"] not in ids and missed["id"] == ids[0] and second["totals"]["changes"]["made"] == 1


def test_within_the_notice_a_visit_stays_and_none_is_added():
    first = planned(VALVE, 360)
    kept = planned(VALVE, 360, {"previous": first, "notice": 14}, hazard_ratio=1.05)
    assert kept["next_due"] == first["next_due"] == on(5)
    assert planned(VALVE, 360, {"notice": 14})["next_due"] == on(14)


@pytest.mark.parametrize(
    ("asked", "pointer", "cure"),
    [
        (asking(tests={"prof": on(0)}), "/subject/tests/prof", '"proof test"'),
        (asking(tests={PROOF: on(1)}), f"/subject/tests/{PROOF}", 'after "as_of"'),
        (asking(tests={PROOF: [on(-1)]}), f"/subject/tests/{PROOF}/0", 'before "origin"'),
        (asking(booked_tests={"leak": [on(9)]}), "/subject/booked_tests/leak", "write one of"),
        (asking(hazard_ratio=40), "/problem/search/target", "can be reached"),
        (asking() | {"time_unit": "day"}, "/time_unit", 'check "time_unit"'),
        (body(subject={"origin": on(0), "tests": {PROOF: on(0)}}), "/subject/tests", '"inspections"'),
    ],
)
def test_bad_input_is_told_its_cure(asked, pointer, cure):
    assert cure in refusals("plans", asked)[pointer]
