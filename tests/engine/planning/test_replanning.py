"""A roster that is planned again from its previous result."""

from collections import Counter

import pytest

from tests.calls import call
from tests.engine.planning.checks import PUMP, TUMOUR, WEARING, WORKDAYS, alone, assert_sound, body, dates, on, roster
from tests.engine.planning.weeks import Plant, assert_within_capacity, visits_by_id
from workers.operations import fanout

LIMITED = {**PUMP, "horizon": 300, "search": {"min_gap": 5, "max_gap": 40}}


def pumps(count, problem=LIMITED, **more):
    subjects = [{"id": f"P{n}", "origin": on(-119 - n), "inspections": [on(n % 3 - 36)]} for n in range(count)]
    return body(problem, subjects=subjects, programme="plant", calendar=WORKDAYS, **more)


def moved(result):
    return {plan["subject"] for plan in result["plans"] if any("change" in visit for visit in plan["visits"])}


@pytest.fixture
def routes_asked(monkeypatch):
    asked, answer = Counter(), fanout.answer
    monkeypatch.setattr(fanout, "answer", lambda route, *rest: asked.update([route]) or answer(route, *rest))
    return asked


@pytest.mark.parametrize(
    "more",
    [{}, {"capacity": {"per_day": 1}}, {"budget": {"inspections": 30}}, {"capacity": {"per_day": 1}, "until": on(50)}],
)
def test_with_nothing_new_nothing_moves(more):
    first = roster(asked := pumps(5, **more))
    again = roster({**asked, "previous": first})
    assert visits_by_id(again) == visits_by_id(first) and not again["cancelled"]
    assert again["totals"]["changes"]["kept"] == first["totals"]["visits"] == first["totals"]["changes"]["added"]


@pytest.mark.parametrize(
    "asked",
    [
        body(PUMP, subjects=[{"id": "A", "origin": on(-119)}], calendar=WORKDAYS),
        body(
            {name: value for name, value in PUMP.items() if name != "horizon"},
            subjects=[{"id": "A", "origin": on(-119)}],
        ),
        body(TUMOUR, "screening", "year", subjects=[{"id": "A", "origin": "1977-01-01"}]),
        body(WEARING, "replacement", subjects=[{"id": "A", "origin": on(-119)}]),
    ],
)
def test_a_plan_that_is_carried_over_needs_no_search_and_has_todays_metrics(asked, routes_asked):
    first, later = roster(asked), {**asked, "as_of": on(21)}
    routes_asked.clear()
    [plan] = roster({**later, "previous": first})["plans"]
    assert set(routes_asked) <= {"rosters/metrics"}
    single = {**alone(later, asked["subjects"][0]), "previous": call("plans", alone(asked, asked["subjects"][0]))}
    solved = call("plans", single)
    assert (dates(plan), plan["as_of"], plan["status"]) == (dates(solved), on(21), solved["status"])
    assert plan["metrics"] == pytest.approx(solved["metrics"], rel=1e-9) and plan["visits"][0]["earliest"] >= on(21)
    assert plan["fixed_interval"]["extra_cost"] == pytest.approx(
        solved["fixed_interval"]["extra_cost"], rel=0.2, abs=1e-6
    )


def test_a_plan_is_not_carried_over_past_a_change_of_status_or_from_a_part_of_it():
    asked = body(WEARING, "replacement", subjects=[{"id": "A", "origin": on(-490), "booked": [on(30)]}])
    first = roster(asked)
    assert first["plans"][0]["record"]["valid_until"] == on(3)  # the best age is 493 days
    part = {name: first["plans"][0][name] for name in ("subject", "status", "visits", "record")}
    assert roster({**asked, "previous": {**first, "plans": [part]}})["plans"] == first["plans"]
    assert "past the best age" in roster({**asked, "as_of": on(10), "previous": first})["plans"][0]["warnings"][0]


def test_no_shows_find_free_days_and_the_others_stay():
    first = roster(asked := pumps(5, capacity={"per_day": 1}))
    due = [
        (subject, plan)
        for subject, plan in zip(asked["subjects"], first["plans"], strict=True)
        if plan["next_due"] < on(7)
    ]
    for subject, plan in due[2:]:
        subject["inspections"].append(plan["next_due"])
    again = roster(later := {**asked, "as_of": on(7), "previous": first})
    assert moved(again) == {subject["id"] for subject, _ in due[:2]} and len(due) == 5
    assert visits_by_id(again).keys() <= visits_by_id(first).keys()
    assert_within_capacity(later, again)
    for subject, plan in zip(asked["subjects"], again["plans"], strict=True):
        assert_sound(
            alone(later, subject),
            {**plan, "visits": [{**each, "earliest": each["date"], "latest": each["date"]} for each in plan["visits"]]},
            True,
        )


def test_room_is_made_for_a_limit_by_moving_as_few_as_possible(routes_asked):
    """Each of six pumps wants its own day of the week, and a seventh is due within two."""
    classes = {
        "pump": {"model": "replacement", "problem": WEARING},
        "crane": {"model": "set-interval", "problem": {"every": 100, "unit": "day"}},
        "valve": {"model": "hidden-failure", "problem": {**PUMP, "search": {"max_gap": 100}}},
    }
    subjects = [{"id": f"P{n}", "class": "pump", "origin": on(n - 493)} for n in range(1, 7)]
    subjects[0]["booked"] = [on(0)]
    asked = {"classes": classes, "time_unit": "day", "as_of": on(0), "until": on(20), "capacity": {"per_day": 1}}
    subjects.append({"id": "P0", "class": "pump", "origin": on(-492)})
    first = roster({**asked, "subjects": subjects})
    for name in ("crane", "valve"):
        urgent = {"id": "new", "class": name, "origin": on(-98), "inspections": [on(-98)]}
        routes_asked.clear()
        again = roster({**asked, "subjects": [*subjects, urgent], "previous": first})
        assert again["plans"][-1]["status"] == "due" and again["plans"][-1]["next_due"] in (on(1), on(2))
        assert again["totals"]["changes"]["moved"] == 1 and again["plans"][0]["next_due"] == on(0)
        assert again["totals"]["most_in_a_day"] == 1 and routes_asked["rosters/draft"] <= 4


def test_after_a_sudden_closure_those_who_cannot_be_in_time_are_overdue_and_not_refused():
    first = roster(asked := pumps(5, capacity={"per_day": 1}))
    closed = {**asked, "calendar": {**WORKDAYS, "closed": [{"first": on(2), "last": on(11)}]}}
    again = roster({**closed, "previous": first})
    assert again["totals"]["by_status"]["overdue"] == 3 and not again["errors"]
    assert_within_capacity(closed, again)
    assert not moved(roster({**closed, "previous": again}))


def test_a_lower_capacity_moves_only_the_visits_that_no_longer_fit():
    asked = body(WEARING, "replacement", subjects=[{"id": str(n), "origin": on(-400)} for n in range(5)])
    first = roster({**asked, "capacity": {"per_day": 5}})
    again = roster({**asked, "capacity": {"per_day": 5, "dates": {first["totals"]["first_due"]: 3}}, "previous": first})
    assert (again["totals"]["changes"]["kept"], again["totals"]["changes"]["moved"]) == (3, 2)


def test_booked_dates_take_places_and_may_exceed_them():
    subjects = [{"id": str(n), "origin": on(-400), "booked": [on(93)] * (n < 2)} for n in range(3)]
    result = roster(body(WEARING, "replacement", subjects=subjects, capacity={"per_day": 1}))
    assert [plan["next_due"] == on(93) for plan in result["plans"]] == [True, True, False]
    assert "exceed the capacity" in result["warnings"][0]


def test_until_leaves_later_visits_out_of_the_capacity():
    asked = body(WEARING, "replacement", subjects=[{"origin": on(-400)}] * 3, capacity={"per_day": 1}, until=on(30))
    result = roster(asked)
    assert [(plan["visits"], plan["next_due"]) for plan in result["plans"]] == [([], on(93))] * 3
    assert result["totals"]["first_due"] == on(93)


@pytest.mark.parametrize("fault", [{"origin": "soon"}, {"class": "lift"}, {"origin": on(5)}])
def test_a_subject_with_an_error_keeps_its_visits_places_and_ids(fault):
    asked = body(WEARING, "replacement", subjects=[{"id": "A", "origin": on(-400)}], capacity={"per_day": 1})
    first, twin = roster(asked), {"id": "B", "origin": on(-400)}
    broken = roster({**asked, "subjects": [{**asked["subjects"][0], **fault}, twin], "previous": first})
    [visit] = first["plans"][0]["visits"]
    assert broken["carried"][0]["visits"] == [{name: visit[name] for name in ("id", "date", "revision", "kind")}]
    assert not broken["cancelled"] and broken["plans"][0]["next_due"] != visit["date"]
    mended = roster({**asked, "subjects": [*asked["subjects"], twin], "previous": broken})
    assert mended["plans"][0]["visits"] == [visit] and not mended["carried"]


def test_a_subject_no_longer_sent_is_cancelled_unless_a_row_without_an_id_may_be_it():
    first = roster(asked := pumps(2))
    dropped = roster({**asked, "subjects": asked["subjects"][:1], "previous": first})
    assert [each["id"] for each in dropped["cancelled"]] == [each["id"] for each in first["plans"][1]["visits"]]
    unsure = roster({**asked, "subjects": [asked["subjects"][0], {"origin": "soon"}], "previous": first})
    assert not unsure["cancelled"] and [each["subject"] for each in unsure["carried"]] == ["P1"]


def test_subjects_with_one_id_or_none_never_share_a_visit_id():
    subjects = [{"id": "A", "origin": on(-9)}] * 2 + [{"origin": on(-9)}] * 2
    first = roster(asked := body(WEARING, "replacement", subjects=subjects, programme="plant"))
    assert len(visits_by_id(first)) == 4 and visits_by_id(roster({**asked, "previous": first})) == visits_by_id(first)


def test_a_budget_leaves_the_unchanged_their_visits_and_gives_a_newcomer_the_rest():
    first = roster(asked := pumps(3, PUMP, budget={"inspections": 12}))
    newcomer = {"id": "new", "origin": on(-119)}
    again = roster({**asked, "subjects": [*asked["subjects"][:2], newcomer], "previous": first})
    assert moved(again) == {"new"} and again["totals"]["visits"] == 12


def test_some_weeks_of_a_mixed_programme_keep_every_limit():
    """`make year` runs all 52."""
    plant, totals = Plant(seed=1, size=12, options={"notice": 3}), Counter()
    for week in range(16, 24):
        totals.update(plant.plan()["totals"]["changes"])
        plant.live_a_week(week)
    assert totals["made"] and 0 < totals["moved"] < totals["kept"] / 5
