import math

import numpy as np
import pytest

from benchmarks.stress import surveillance as stress
from engine.core import Refusal
from tests.calls import assert_known_answer, call, known_answers, refusals
from tests.engine.models.findings import assert_honest_errors, assert_simulated, at, limited
from workers.operations.table import OPERATIONS

EXAMPLE = OPERATIONS["surveillance/optimize"].example


def moves(*rows):
    return [dict(zip(("from", "to", "rate"), row, strict=True)) for row in rows]


def misread(*rows):
    return [dict(zip(("state", "seen", "probability"), row, strict=True)) for row in rows]


def found(*names, gap=1.0):
    return [{"time": gap * index, "finding": name} for index, name in enumerate(names)]


def best(body):
    return call("surveillance/optimize", body)


def metrics(time, body):
    return call("surveillance/evaluate", at(time, body))["metrics"]


# One may enter the state to act on and die of it, or die first.
ILLNESS = {
    "states": ["well", "ill", "dead"],
    "rates": moves(("well", "ill", 0.1), ("well", "dead", 0.3), ("ill", "dead", 2.0)),
    "act_on": ["ill"],
    "evident": ["dead"],
    "history": found("well"),
}
RELAPSING = ILLNESS | {"rates": moves(("well", "ill", 0.1), ("ill", "well", 5.0))}
LONG = EXAMPLE | {"history": found(*["clear", "early", "early", "clear"] * 250, gap=0.1)}


@pytest.mark.parametrize("case", known_answers("surveillance"))
def test_known_answers(case):
    assert_known_answer(case)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_agree_with_scipys_exponential_and_with_simulation(seed):
    rng = np.random.default_rng(seed)
    body = stress.draw(rng)
    result = best(body)
    longer, shorter = stress.brute_force(body, result, rng)
    assert longer == pytest.approx(shorter, rel=1e-6)
    if (time := result["policy"]["time"]) is not None:
        _, states = stress.forecast(body)(np.array([time - body.get("start", body["history"][-1]["time"])]))
        assert list(result["metrics"]["state_probabilities"].values()) == pytest.approx(states[0], abs=1e-9)
    assert_simulated("surveillance", at(time, body), runs=4_000)


@pytest.mark.parametrize("limit", [1e-25, 1e-6, 0.05, 0.999])
def test_a_visit_to_the_state_counts_even_if_it_is_left_again(limit):
    result = best(RELAPSING | limited(limit))
    assert result["policy"]["time"] == pytest.approx(-math.log1p(-limit) / 0.1, rel=1e-9, abs=0)
    assert result["metrics"]["risk"] == pytest.approx(limit, rel=1e-9, abs=0)


def test_a_later_start_rules_out_those_who_fell_ill_and_died():
    well, ill = math.exp(-0.4 * 3), 0.1 / 1.6 * (math.exp(-0.4 * 3) - math.exp(-2 * 3))
    now = ill / (well + ill)
    assert metrics(3, ILLNESS | {"start": 3})["risk"] == pytest.approx(now, rel=1e-12)
    later = now + (1 - now) / 4 * -math.expm1(-0.4 * 2)
    assert metrics(5, ILLNESS | {"start": 3})["risk"] == pytest.approx(later, rel=1e-12)


def test_a_hazard_ratio_leaves_moves_back_alone():
    doubled = RELAPSING | {"rates": moves(("well", "ill", 0.2), ("ill", "well", 5.0))}
    assert metrics(2, RELAPSING | {"hazard_ratio": 2}) == metrics(2, doubled)


def test_a_limit_that_death_keeps_out_of_reach_gives_null_or_the_longest_gap():
    never = best(ILLNESS | limited(0.26))
    assert (never["policy"], never["act_now"]) == ({"time": None}, False)
    assert never["metrics"] == {"risk": pytest.approx(0.25), "state_probabilities": None}
    assert best(ILLNESS | limited(0.25))["policy"]["time"] is None
    assert best(ILLNESS | limited(0.26, max_gap=7) | {"start": 0.1})["policy"]["time"] == 7
    assert best(ILLNESS | limited(0.2499))["policy"]["time"] == pytest.approx(math.log(2500) / 0.4)
    assert best(ILLNESS | limited(0) | {"rates": []})["policy"]["time"] is None


def test_the_time_is_never_before_the_start():
    over, overdue = (best(ILLNESS | {"start": 3} | search) for search in (limited(0.05), limited(0.2, max_gap=1)))
    assert (over["policy"]["time"], over["act_now"]) == (3, True)
    assert (overdue["policy"]["time"], overdue["act_now"]) == (3, False)
    assert "overdue" in overdue["warnings"][0]


@pytest.mark.parametrize("unit", [1e-20, 1e-3, 1e9, 1e25])
def test_the_unit_of_time_and_the_order_of_the_history_change_nothing(unit):
    def scaled(unit, order):
        rates = [each | {"rate": each["rate"] / unit} for each in EXAMPLE["rates"]]
        history = [each | {"time": each["time"] * unit} for each in EXAMPLE["history"][::order]]
        return best(EXAMPLE | {"rates": rates, "history": history, "start": 61.5 * unit} | limited(0.03))

    ours, plain = scaled(unit, -1), scaled(1, 1)
    assert ours["policy"]["time"] / unit == pytest.approx(plain["policy"]["time"], rel=1e-12)
    assert ours["metrics"]["state_probabilities"] == pytest.approx(plain["metrics"]["state_probabilities"], rel=1e-10)


def test_rates_that_are_far_apart_keep_their_digits():
    """The first two states share their time equally, so the third is entered at half its rate."""
    rates = moves(("a", "b", 1e12), ("b", "a", 1e12), ("b", "c", 1e-9))
    body = {"states": list("abc"), "rates": rates, "act_on": ["c"], "history": found("a")}
    assert best(body | limited(0.5))["policy"]["time"] == pytest.approx(math.log(2) / 0.5e-9, rel=1e-9)
    assert "10,000 moves" in refusals("surveillance/simulate", at(1, body) | {"runs": 2})["/rates"]


def test_a_thousand_findings_do_not_underflow():
    risks, _ = stress.forecast(LONG)(np.array([101 - LONG["history"][-1]["time"]]))
    assert metrics(101, LONG)["risk"] == pytest.approx(risks[0], rel=1e-9)
    assert_simulated("surveillance", at(101, LONG), runs=500)


def test_a_state_that_was_all_but_ruled_out_can_explain_the_last_finding():
    """After 400 findings of "worn" the chance of "sound" is under 1e-700, but only it is ever seen as "sound"."""
    body = {
        "states": ["sound", "worn", "failed"],
        "rates": moves(("sound", "worn", 0.1), ("worn", "failed", 0.1)),
        "misreadings": misread(("sound", "worn", 0.01)),
        "act_on": ["failed"],
        "history": found("sound", *["worn"] * 400, "sound"),
    }
    assert metrics(403, body)["risk"] == pytest.approx(1 - 1.2 * math.exp(-0.2), rel=1e-9)
    assert_simulated("surveillance", at(403, body), runs=1_000)


def test_a_gap_so_long_that_every_explanation_is_below_the_smallest_float_is_refused():
    body = ILLNESS | {"history": found("well", "well", gap=1e4)} | limited(0.1)
    assert "same unit" in refusals("surveillance/optimize", body)["/history/1/finding"]


@pytest.mark.parametrize("verb", ["evaluate", "simulate"])
@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"history": found("well", "Ill")}, "/history/1/finding", "not a state"),
        ({"history": found("well", "ill", "well", "ill")}, "/history/2/finding", "cannot follow"),
        ({"history": found("well", "ill", "well", "ill")[::-1]}, "/history/1/finding", "cannot follow"),
        ({"history": found("well", "ill", gap=0)}, "/history/1/finding", "at one time"),
        ({"history": found("well", "dead")}, "/history/1/finding", "evident"),
        ({"initial": {"ill": 1}}, "/history/0/finding", "initial"),
        ({"initial": {"well": 0.5}}, "/initial", "add up"),
        ({"history": found("well", "well"), "start": 0.5}, "/start", "before the last finding"),
        ({"start": 1e6, "policy": {"time": 2e6}}, "/start", "evident"),
        ({"start": 10}, "/policy/time", "already"),
        ({"rates": moves(("sick", "ill", 1))}, "/rates/0/from", "not a state"),
    ],
)
def test_refusals_name_the_entry(verb, changes, pointer, words):
    assert words in refusals(f"surveillance/{verb}", at(9, ILLNESS) | changes)[pointer]


@pytest.mark.parametrize(
    "body", [at(None, ILLNESS | {"start": 1}), at(None, RELAPSING), at(4, RELAPSING), at(0, ILLNESS)]
)
def test_simulation_of_the_long_run_of_relapses_and_of_no_wait(body):
    assert_simulated("surveillance", body)


def test_standard_errors_are_honest_with_fallible_findings_a_prior_and_a_later_start():
    changes = {"initial": {"clear": 0.5, "early": 0.3, "advanced": 0.2}, "start": 7, "hazard_ratio": 2}
    body = EXAMPLE | changes | {"history": found("early", "clear", "early", "early", "early")}
    assert_honest_errors("surveillance", at(8, body), runs=1_000, seeds=60)


def test_a_simulation_says_when_it_drew_too_little_of_what_matters():
    """A move with a chance of 1e-7 explains the finding far better than the misreading does, but no run makes it."""
    body = at(1e-6, RELAPSING | {"history": found("well", "ill", gap=1e-6)})
    assert "no run" in refusals("surveillance/simulate", body)["/history/1/finding"]
    body |= {"misreadings": misread(("well", "ill", 1e-12))}
    assert metrics(1e-6, body)["risk"] > 0.99
    assert "few or none" in call("surveillance/simulate", body)["warnings"][0]
    assert "few or none" in call("surveillance/simulate", at(1e-6, ILLNESS) | {"runs": 1_000})["warnings"][0]
    assert call("surveillance/simulate", at(62, EXAMPLE) | {"runs": 20_000})["warnings"] == []


def test_a_simulation_keeps_to_its_limits():
    cut = call("surveillance/simulate", at(62, EXAMPLE) | {"runs": 10_000_000}, seconds=0)
    assert "time limit" in cut["warnings"][0]
    assert cut["metrics"]["risk"] == pytest.approx(metrics(62, EXAMPLE)["risk"], abs=5 * cut["standard_errors"]["risk"])
    with pytest.raises(Refusal, match="time limit"):
        call("surveillance/simulate", at(62, EXAMPLE), seconds=-10)
    longer = EXAMPLE | {"history": found(*["clear"] * 1_001)}
    assert "1,000" in refusals("surveillance/simulate", at(2_000, longer))["/history"]
