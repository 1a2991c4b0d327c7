"""Classes, a subject's own values, usage, durations and a capacity that varies."""

from itertools import pairwise, permutations

import pytest

from schemas.jobs import Failure
from tests.calls import call, refusals
from tests.engine.planning.checks import PUMP, TUMOUR, WEARING, WORKDAYS, body, dates, on, roster
from tests.engine.planning.weeks import assert_within_capacity

CLASSES = {
    "pump": {"model": "replacement", "problem": WEARING},
    "valve": {"model": "hidden-failure", "problem": PUMP},
    "crane": {"model": "set-interval", "problem": {"every": 3, "unit": "month"}},
}


def plant(subjects, classes=CLASSES, **more):
    return {"classes": classes, "time_unit": "day", "as_of": on(0), "subjects": subjects, **more}


def refusal(asked):
    with pytest.raises(Failure) as caught:
        roster(asked)
    return caught.value.problem.errors[0].pointer


def test_a_class_with_its_own_values_is_planned_as_that_problem_alone():
    own = {"origin": on(-119), "class": "valve", "set": {"/costs/downtime": 80, "/search/min_gap": 30}}
    alone = {**PUMP, "costs": {**PUMP["costs"], "downtime": 80}, "search": {"min_gap": 30}}
    result = roster(
        plant([own, {"origin": on(-119)}, {"origin": on(0), "class": "crane"}])
        | {"model": "replacement", "problem": WEARING}
    )
    assert dates(result["plans"][0]) == dates(call("plans", body(alone)))
    assert dates(result["plans"][1]) == dates(call("plans", body(WEARING, "replacement")))
    totals = result["totals"]
    assert totals["objective"] is None and [plan.get("class") for plan in result["plans"]] == ["valve", None, "crane"]
    planned = {each["name"]: each["planned"] for each in totals["by_class"]}
    assert planned == {None: 1, "pump": 0, "valve": 1, "crane": 1}


def test_half_the_usage_is_a_life_twice_as_long_with_the_same_gap_limits():
    limited = {**PUMP, "search": {"min_gap": 80, "max_gap": 120}}
    slower = {
        **limited,
        "lifetime": {**PUMP["lifetime"], "scale": 800},
        "horizon": 1460,
        "costs": {"inspection": 150, "downtime": 10},
    }
    subject = {"origin": on(-119), "inspections": [on(-20)]}
    half, same = (
        call("plans", body(limited, subject={**subject, "usage": 0.5})),
        call("plans", body(slower, subject=subject)),
    )
    assert dates(half) == dates(same)
    assert half["metrics"]["expected_cost"] == pytest.approx(same["metrics"]["expected_cost"], rel=1e-9)
    gaps = [(later - earlier).days for earlier, later in pairwise(dates(half))]
    assert min(gaps) == 80 and max(gaps) <= 120


@pytest.mark.parametrize(
    ("subject", "column", "words"),
    [
        ({"class": "lift"}, "class", "crane, pump, valve"),
        ({}, "class", "no class"),
        ({"class": "pump", "set": {"/costs/unplaned": 3}}, "set", '/costs/unplaned: "unplaned" is not a field'),
        ({"class": "pump", "set": {"/costs/unplanned": -1}}, "set", "too small"),
        ({"class": "pump", "set": {"/costs/unplanned/x": 1}}, "set", "a single value"),
        ({"class": "pump", "set": {"costs": 1}}, "set", "JSON Pointer"),
        ({"class": "pump", "set": {"/costs/planned": float("nan")}}, "set", "NaN"),
        ({"class": "pump", "set": {"/costs/planned": 10**30}}, "set", "huge"),
        ({"class": "valve", "set": {"/start": 5}}, "set", "takes this from the subject"),
        ({"class": "pump", "usage": 0}, "usage", "too small"),
        ({"class": "pump", "duration": 3}, "duration", "no day has more than 2"),
        ({"class": "pump", "duration": 1 / 3}, "duration", "at most two"),
        ({"class": "pump", "booked": ["2400-01-01"]}, "booked", "300 years"),
    ],
)
def test_a_wrong_field_is_its_subjects_error(subject, column, words):
    subjects = [{"id": "bad", "origin": on(0), **subject}, {"origin": on(0), "class": "crane"}]
    result = roster(plant(subjects, capacity={"per_day": 2}, until=on(100)))
    [error] = result["errors"]
    assert (error["subject"], error["column"], len(result["plans"])) == ("bad", column, 1) and words in error["cause"]


def test_a_fault_in_a_class_is_named_in_that_class():
    free = {"valve": {"model": "hidden-failure", "problem": {**PUMP, "costs": {"inspection": 0, "downtime": 1}}}}
    assert refusal(plant([{"origin": on(0), "class": "valve"}], free)) == "/classes/valve/problem/costs/inspection"
    assert refusal(plant([{"origin": on(0)}], {"x": {"model": "replacement", "problem": {}}})).startswith(
        "/classes/x/problem/"
    )
    assert refusal(plant([{"origin": on(0)}], {})) == "/model"
    assert list(refusals("plans", body(subject={"origin": on(0), "class": "lift"}))) == ["/subject/class"]


def test_a_budget_is_shared_by_classes_of_one_objective_only():
    classes = {
        name: {"model": "hidden-failure", "problem": {**PUMP, "costs": {"inspection": 150, "downtime": cost}}}
        for name, cost in (("cheap", 2), ("dear", 200))
    }
    subjects = [{"origin": on(-119), "class": name} for name in classes]
    cheap, dear = (len(plan["visits"]) for plan in roster(plant(subjects, classes, budget={"inspections": 9}))["plans"])
    assert cheap + dear == 9 and cheap < dear
    mixed = {**classes, "tumour": {"model": "screening", "problem": TUMOUR}}
    assert refusal(plant(subjects, mixed, budget={"inspections": 9})) == "/budget"
    assert refusal(plant(subjects, {**classes, **CLASSES}, budget={"inspections": 9})) == "/budget"


def test_the_capacity_compares_shares_of_objectives_and_finds_the_best_by_brute_force():
    """The class whose costs are a thousand times higher would otherwise always have its way."""
    shapes = {"dear": (2, 1000), "steep": (8, 1), "middling": (4, 30)}
    classes, subjects, first_days = {}, [], {}
    for name, (shape, price) in shapes.items():
        problem = {
            "lifetime": {"type": "weibull", "shape": shape, "scale": 60},
            "costs": {"planned": price, "unplanned": 5 * price},
        }
        classes[name] = {"model": "replacement", "problem": problem}
        age = round(call("replacement/optimize", problem)["policy"]["age"])
        subjects.append({"class": name, "origin": on(10 - age)})
        first_days[name] = age - 10

    def share(name, when):
        rates = (
            call("replacement/evaluate", {**classes[name]["problem"], "policy": {"age": first_days[name] + each}})
            for each in (when, 10)
        )
        moved, best = (each["metrics"]["cost_rate"] for each in rates)
        return moved / best - 1

    shares = {name: {when: share(name, when) for when in range(7, 14)} for name in shapes}
    best = min(
        permutations(range(7, 14), 3),
        key=lambda days: sum(shares[name][when] for name, when in zip(shapes, days, strict=True)),
    )
    plans = roster(plant(subjects, classes, capacity={"per_day": 1}))["plans"]
    assert [plan["next_due"] for plan in plans] == list(map(on, best)) and plans[0]["next_due"] != on(10)


def test_durations_fill_a_capacity_that_varies_by_weekday_and_date():
    subjects = [
        {"id": f"{name}{number}", "class": name, "origin": on(-age), "duration": duration}
        for name, age in (("pump", 480), ("crane", 75), ("valve", 119))
        for number, duration in enumerate((0.5, 1, 1, 2.5, 3))
    ]
    capacity = {"per_day": 3, "weekdays": {"mon": 1, "wed": 0}, "dates": {on(9): 6, on(10): 0, on(5): 9}}
    asked = plant(subjects, calendar=WORKDAYS, capacity=capacity, until=on(120))
    result = roster(asked)
    assert not result["errors"] and result["totals"]["by_status"]["due"] == 15
    assert_within_capacity(asked, result)
    assert on(9) in {visit["date"] for plan in result["plans"] for visit in plan["visits"]}  # a Wednesday


def test_a_capacity_that_closes_every_day_is_refused():
    capacity = {"per_day": 3, "weekdays": {"mon": 0}}
    assert (
        refusal(plant([{"origin": on(0), "class": "pump"}], calendar={"weekdays": ["mon"]}, capacity=capacity))
        == "/capacity/weekdays"
    )


def test_a_calendar_can_open_a_date():
    calendar = {
        "weekdays": ["mon"],
        "country": "DE",
        "open": ["2027-03-26", "2027-03-27"],
        "closed": [{"first": "2027-03-27"}],
    }
    asked = body({"every": 27, "unit": "day"}, "set-interval", calendar=calendar, subject={"origin": on(0)})
    assert call("plans", asked)["next_due"] == "2027-03-26"  # Good Friday
