"""One subject with booked dates, a notice, `until`, or a previous plan."""

from itertools import combinations

import numpy as np
import pytest

from engine.core import Refusal
from engine.planning.matching import match
from tests.calls import call, refusals
from tests.engine.planning.checks import (
    PUMP,
    TODAY,
    WEARING,
    WORKDAYS,
    assert_sound,
    body,
    dates,
    day,
    draw,
    evaluated,
    keeps_gaps,
    on,
)

SUBJECT = {"id": "P", "origin": on(-119)}
ENDLESS = {name: value for name, value in PUMP.items() if name != "horizon"}


def planned(problem=PUMP, model="hidden-failure", own=None, **more):
    return call("plans", body(problem, model, subject={**SUBJECT, **(own or {})}, programme="plant", **more))


def ids(plan):
    return [visit["id"] for visit in plan["visits"]]


def cost(plan):
    return plan["metrics"]["expected_cost"]


def changes(plan):
    return {name: count for name, count in plan["totals"]["changes"].items() if count and name != "loss"}


def test_the_rest_is_planned_around_booked_dates_as_brute_force_would():
    problem = {
        "lifetime": {"type": "weibull", "shape": 2, "scale": 12},
        "costs": {"inspection": 3, "downtime": 2},
        "horizon": 13,
    }
    asked = body(problem, subject={"origin": on(0), "booked": [on(7)]})
    free = [each for each in range(1, 13) if each != 7]
    plans = (sorted([*chosen, 7, 13]) for size in range(4) for chosen in combinations(free, size))
    best = min(evaluated(asked, [day(on(each)) for each in days])["expected_cost"] for days in plans)
    plan = call("plans", asked)
    assert cost(plan) == pytest.approx(best, rel=1e-9)
    assert [(each["date"], each["earliest"], each["latest"]) for each in plan["visits"] if each.get("booked")] == [
        (on(7),) * 3
    ]


@pytest.mark.parametrize(
    "problem", [PUMP, ENDLESS, {**PUMP, "search": {"inspections": 6}}, {**PUMP, "search": {"max_gap": 50}}]
)
def test_no_nudge_improves_a_plan_around_booked_dates(problem):
    booked = [on(20), on(200)]
    asked = body(problem, subject={**SUBJECT, "booked": booked})
    plan = call("plans", asked)
    visits = dates(plan)
    assert set(map(day, booked)) <= set(visits) and len(visits) == problem.get("search", {}).get(
        "inspections", len(visits)
    )
    assert_sound(asked, plan)
    for index in range(5):
        for shift in (-3, 3):
            nudged = [*visits[:index], day(on((visits[index] - TODAY).days + shift)), *visits[index + 1 :]]
            if str(visits[index]) not in booked and keeps_gaps(asked, nudged):
                assert evaluated(asked, nudged, plan["then_every_days"])["expected_cost"] >= cost(plan) * (1 - 1e-5)


@pytest.mark.parametrize(
    ("own", "more", "words", "is_kept"),
    [
        ({"booked": [on(5)]}, {"calendar": WORKDAYS}, "closed day", True),
        ({"booked": [on(7)], "inspections": [on(-1)]}, {}, "against a limit", True),
        ({"booked": [on(70)], "inspections": [on(-1)]}, {}, "against a limit", True),
        ({"booked": [on(700)]}, {}, "not in the metrics", True),
        ({"booked": [on(100)], "ended": on(90)}, {}, "left out", False),
    ],
)
def test_a_booked_date_that_does_not_fit_is_named_in_a_warning(own, more, words, is_kept):
    plan = planned({**PUMP, "search": {"min_gap": 20, "max_gap": 60}}, own=own, **more)
    assert (day(own["booked"][0]) in dates(plan)) == is_kept
    assert any(words in warning and own["booked"][0] in warning for warning in plan["warnings"])


def test_a_booked_replacement_is_evaluated_on_its_date():
    plan = planned(WEARING, "replacement", {"booked": [on(100)]})
    assert [(visit["date"], visit["kind"]) for visit in plan["visits"]] == [(on(100), "replacement")]
    assert plan["metrics"] == call("replacement/evaluate", {**WEARING, "policy": {"age": 219}})["metrics"]


def test_until_lists_fewer_visits_and_changes_none():
    whole, part, none = planned(), planned(until=on(200)), planned(until=on(3))
    assert part["visits"] == [visit for visit in whole["visits"] if visit["date"] <= on(200)] != whole["visits"]
    assert (none["visits"], none["next_due"], none["metrics"]) == ([], whole["next_due"], whole["metrics"])
    assert ids(planned(until=on(3), previous=part)) == ids(part)  # carried along
    longer = planned(until=on(400), previous=part)
    assert dates(longer) == dates(whole)[: len(dates(longer))] and set(changes(longer)) == {"kept", "added"}
    assert list(refusals("plans", body(until=on(-1)))) == ["/until"]


def test_within_the_notice_no_visit_is_added_or_moved():
    first = planned()
    assert planned(own={"hazard_ratio": 500}, notice=10)["next_due"] == on(10)
    notice = (dates(first)[0] - TODAY).days + 5
    again = planned(own={"hazard_ratio": 500}, notice=notice, previous=first, min_gain=0)
    assert [each for each in dates(again) if each < day(on(notice))] == dates(first)[:1] and ids(again)[0] == ids(
        first
    )[0]


def test_a_missed_visit_keeps_its_id_and_the_others_their_dates():
    first = planned()
    again = planned(as_of=on((dates(first)[0] - TODAY).days + 4), previous=first)
    assert ids(again) == ids(first) and dates(again)[1:] == dates(first)[1:]
    assert {name: again["visits"][0][name] for name in ("revision", "change", "moved_from")} == {
        "revision": 1,
        "change": "moved",
        "moved_from": first["next_due"],
    }
    assert changes(again) == {"kept": len(ids(first)) - 1, "moved": 1, "missed": 1}


@pytest.mark.parametrize("days_late", [-9, 0, 6])
@pytest.mark.parametrize("problem", [PUMP, ENDLESS])
def test_an_inspection_closes_the_earliest_visit_early_or_late(problem, days_late):
    first = planned(problem)
    made = on((dates(first)[0] - TODAY).days + days_late)
    again, afresh = (planned(problem, own={"inspections": [made]}, as_of=made, previous=each) for each in (first, None))
    assert ids(again)[: len(ids(first)) - 1] == ids(first)[1:] and not again["cancelled"]
    assert dates(again)[: len(ids(first)) - 1] == dates(first)[1:]
    assert again["totals"]["changes"]["loss"] == pytest.approx(
        max(cost(again) - cost(afresh), 0), abs=1e-6 * cost(again)
    )
    assert not set(ids(afresh)) & set(ids(first))


def test_a_renewal_closes_a_visit_and_a_corrected_origin_does_not():
    first = planned(WEARING, "replacement")
    renewed = planned(WEARING, "replacement", {"origin": on(5)}, as_of=on(7), previous=first)
    assert changes(renewed) == {"made": 1, "added": 1} and ids(renewed) != ids(first)
    assert ids(planned(WEARING, "replacement", {"origin": on(-300)}, previous=first)) == ids(first)
    twice = planned(own={"origin": on(100), "before_origin": [on(40)]}, as_of=on(100), previous=planned())
    assert twice["totals"]["changes"]["made"] == 2


def test_a_closing_check_made_early_ends_the_programme_for_good():
    problem, own = {**PUMP, "horizon": 130}, {"inspections": [on(8)]}
    first = planned(problem)
    again = planned(problem, own=own, as_of=on(9), previous=first)
    later = planned(problem, own=own, as_of=on(30), previous=again)
    assert (dates(first), again["status"], later["status"]) == ([day(on(11))], "past_horizon", "past_horizon")
    assert planned(PUMP, own=own, as_of=on(30), previous=later)["status"] == "due"


def test_a_visit_moves_exactly_when_that_gains_more_than_min_gain():
    first, own = planned(WEARING, "replacement"), {"hazard_ratio": 2}
    kept, best = planned(WEARING, "replacement", own, previous=first, min_gain=1), planned(WEARING, "replacement", own)
    loss = kept["metrics"]["cost_rate"] - best["metrics"]["cost_rate"]
    assert kept["totals"]["changes"]["loss"] == pytest.approx(loss)
    for factor, expected in ((1.01, first), (0.99, best)):
        gain = factor * loss / best["metrics"]["cost_rate"]
        again = planned(WEARING, "replacement", own, previous=first, min_gain=gain)
        assert (dates(again), ids(again)) == (dates(expected), ids(first))


@pytest.mark.parametrize("ratio", [0.05, 0.8, 6])
def test_a_changed_schedule_weighs_each_move(ratio):
    first, afresh = planned(), planned(own={"hazard_ratio": ratio})
    free, weighed, held = (
        planned(own={"hazard_ratio": ratio}, previous=first, min_gain=each) for each in (0, 0.01, 100)
    )
    assert dates(free) == dates(afresh) and dates(held) == dates(first)

    def penalised(plan):
        return cost(plan) + 0.01 * cost(afresh) * len(set(dates(first)) - set(dates(plan)))

    assert penalised(weighed) <= min(penalised(free), penalised(held))
    assert weighed["stability_loss"] == pytest.approx(cost(weighed) - cost(afresh))


def test_another_kind_of_lifetime_with_the_same_numbers_is_a_change():
    gamma = {**PUMP, "lifetime": {**PUMP["lifetime"], "type": "gamma"}}
    assert dates(planned(gamma, previous=planned(), min_gain=0)) == dates(planned(gamma))


def test_a_closed_day_moves_only_its_visit_and_a_booking_takes_over_the_nearest():
    first = planned()
    closed = planned(calendar={"closed": [{"first": first["visits"][2]["date"]}]}, previous=first)
    booked = planned(own={"booked": [on((dates(first)[2] - TODAY).days + 5)]}, previous=first)
    for again in (closed, booked):
        assert ids(again) == ids(first) and [visit["revision"] for visit in again["visits"]][:4] == [0, 0, 1, 0]
        assert changes(again)["moved"] == 1


def test_a_death_cancels_the_visits_and_their_ids_are_not_used_again():
    first = planned()
    ended = planned(own={"ended": on(0)}, previous=first)
    assert [(each["id"], each["date"], each["revision"]) for each in ended["cancelled"]] == [
        (visit["id"], visit["date"], 1) for visit in first["visits"]
    ]
    assert not set(ids(planned(previous=ended))) & set(ids(first))


def test_ids_differ_by_programme_and_subject():
    others = [call("plans", body(subject=SUBJECT, programme="other")), planned(own={"id": "Q"})]
    assert ids(planned()) == ids(planned(as_of=on(1))) and not any(
        set(ids(each)) & set(ids(planned())) for each in others
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda plan: {**plan, "programme": "other"}, 'from the programme "other"'),
        (lambda plan: {**plan, "programme": None}, "from no programme"),
        (lambda plan: {**plan, "run": {**plan["run"], "owner": "0"}}, "another client's"),
        (lambda plan: {**plan, "run": {**plan["run"], "as_of": on(1)}}, "send an earlier one"),
        (lambda plan: {**plan, "subject": "Q"}, "another subject"),
        (lambda plan: {**plan, "run": None}, "had no ids"),
        (lambda plan: {**plan, "visits": plan["visits"][::-1]}, "not in order"),
        (lambda plan: {"plans": [plan], "run": plan["run"], "programme": "plant"}, "/v1/rosters"),
        (lambda plan: {"id": "0", "status": "failed", "result": None}, "no result"),
        (lambda plan: {"policy": {}}, "no result of a plan"),
        (lambda plan: {"job": "0"}, "only a server"),
    ],
)
def test_a_wrong_previous_is_refused_with_the_cause(change, words):
    [(pointer, detail)] = refusals(
        "plans", body(subject=SUBJECT, programme="plant", previous=change(planned()))
    ).items()
    assert pointer.startswith("/previous") and words in detail


@pytest.mark.parametrize("seed", range(25))
def test_with_nothing_new_nothing_moves(seed):
    rng = np.random.default_rng(seed)
    asked = draw(rng)
    asked["subject"]["booked"] = [on(int(rng.integers(1, 200)))] * (seed % 2)
    try:
        first = call("plans", asked)
    except Refusal:
        assert refusals("plans", {**asked, "subject": {**asked["subject"], "booked": []}})
        return
    again = call("plans", {**asked, "previous": {"id": "0", "result": first}})
    assert (dates(again), ids(again), again["metrics"]) == (dates(first), ids(first), first["metrics"])


def test_visits_match_by_date_then_in_order_then_among_the_rest():
    assert match([-3, 10, 20, 30], [2, 10, 18, 25, 30], 99) == {0: 0, 1: 1, 2: 2, 4: 3}
    assert match([-3, 10], [10, 40], 99) == {0: 1, 1: 0}
    assert match([-3, 10], [10, 40], 39) == {0: 1}
