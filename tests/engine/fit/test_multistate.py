"""fit/multistate against the textbook's likelihood, closed forms and known chains."""

import math

import numpy as np
import pytest
from scipy import linalg

from engine.core import Deadline, Refusal
from engine.fit.multistate import search
from engine.fit.multistate.exponentials import derivatives, exponentials
from engine.fit.multistate.likelihood import Likelihood
from schemas.fit.state_readings import EXAMPLE, FitMultistateRequest
from tests.calls import call, refusals
from tests.engine.fit.histories import draw_states, states_likelihood

ROUTE = "fit/multistate"
ILLNESS = {(0, 1): 0.3, (0, 2): 0.05, (1, 2): 0.25}
MISREAD = {(0, 1): 0.08, (1, 0): 0.15}
CYCLE = {(0, 1): 0.5, (1, 2): 0.5, (2, 0): 0.5}


def readings(*histories, **fields):
    return [
        {"unit": f"U{unit}", "time": time, "state": state, **fields}
        for unit, history in enumerate(histories)
        for time, state in (history.items() if isinstance(history, dict) else history)
    ]


def values(result):
    kinds = (("rates", "rate"), ("misreadings", "probability"), ("hazard_ratios", "ratio"))
    return [each[key] for kind, key in kinds for each in result[kind]]


def intervals(result):
    return [each for kind in ("rates", "misreadings", "hazard_ratios") for each in result["intervals"][kind]]


def warns(result, *words):
    return any(all(word in warning for word in words) for warning in result["warnings"])


def likelihood_of(body):
    request = FitMultistateRequest.model_validate(body)
    return Likelihood(request.panel(request.structure())[0], request.structure())


@pytest.mark.parametrize(
    "rates",
    [np.eye(4, k=1), np.roll(np.eye(3), 1, axis=1), [[0, 1e3, 0], [1e3, 0, 1e-3], [0, 0, 0]], np.tri(10, k=-1)],
    ids=["repeated eigenvalues", "complex eigenvalues", "stiff", "large"],
)
def test_exponentials_and_their_derivatives_are_scipys(rates):
    generator, times = rates - np.diag(np.sum(rates, axis=1)), np.array([0, 0.01, 1, 30])
    direction = np.random.default_rng(0).random(generator.shape)
    matrices = generator[..., None] * times
    found = exponentials(matrices), derivatives(matrices, direction[..., None] * np.ones(times.size))
    for at, time in enumerate(times):
        for ours, theirs in zip(found, linalg.expm_frechet(generator * time, direction), strict=True):
            assert ours[..., at] == pytest.approx(theirs, rel=1e-8, abs=1e-13)


def test_a_long_path_in_a_short_time_keeps_its_digits():
    chain = 0.01 * (np.eye(30, k=1) - np.eye(30))
    assert exponentials(chain[..., None])[0, 29, 0] == pytest.approx(
        math.exp(-0.01) * 0.01**29 / math.factorial(29), rel=1e-7, abs=0
    )


@pytest.mark.parametrize(
    "chain",
    [
        dict(rates=ILLNESS, exact=[2]),
        dict(rates=ILLNESS, exact=[2], misreadings=MISREAD),
        dict(rates=CYCLE, misreadings={(1, 0): 0.1, (1, 2): 0.1}),
        dict(rates=CYCLE, exact=[2], misreadings=MISREAD),
    ],
)
def test_the_likelihood_is_the_textbooks_and_its_gradient_that_of_differences(chain):
    body = draw_states(1, units=7, visits=6, covariate=lambda rng: rng.normal(), **chain)
    likelihood, moves = likelihood_of(body), len(body["moves"])
    x = np.concatenate([np.full(moves, -1.0), np.full(moves, 0.3), np.linspace(-2, -1, len(body["misreadings"]))])
    chances, pairs = likelihood.reading_chances(x), [{"from": str(left), "to": str(to)} for left, to in body["moves"]]
    at = {
        "rates": [pair | {"rate": math.exp(-1)} for pair in pairs],
        "hazard_ratios": [pair | {"covariate": "z", "ratio": math.exp(0.3)} for pair in pairs],
        "misreadings": [
            {"state": str(i), "seen": str(j), "probability": chances[i, j]} for i, j in body["misreadings"]
        ],
    }
    assert likelihood(x).value == pytest.approx(states_likelihood(body, at), abs=1e-10)
    slopes = [(likelihood(x + step).value - likelihood(x - step).value) / 2e-5 for step in 1e-5 * np.eye(x.size)]
    assert likelihood(x).gradient == pytest.approx(slopes, abs=1e-7)


def test_exact_failures_have_the_closed_form():
    lives = [{0: "up", 2: "down"}, {0: "up", 1: "up", 5: "down", 6: "down"}, {1: "up", 4: "up"}]
    body = {"states": ["up", "down"], "moves": [["up", "down"]], "exact": ["down"], "readings": readings(*lives)}
    result, reach = call(ROUTE, body), math.exp(1.959964 / math.sqrt(2))
    assert result["rates"] == [{"from": "up", "to": "down", "rate": pytest.approx(0.2, rel=1e-3)}]
    assert result["log_likelihood"] == pytest.approx(2 * math.log(0.2) - 2)
    assert result["intervals"]["rates"] == [pytest.approx([0.2 / reach, 0.2 * reach], rel=1e-3)]
    assert (result["units"], result["gaps"], result["warnings"]) == (3, 5, [])


def test_known_parameters_are_recovered_and_the_likelihood_is_theirs():
    more = dict(misreadings=MISREAD, exact=[2], ratios={(0, 1): 2}, covariate=lambda rng: int(rng.integers(2)))
    body = draw_states(2, ILLNESS, 250, 6, **more)
    result = call(ROUTE, body | {"confidence": 0.999})
    for true, (low, high) in zip([*ILLNESS.values(), *MISREAD.values(), 2, 1, 1], intervals(result), strict=True):
        assert low < true < high
    assert result["log_likelihood"] == pytest.approx(states_likelihood(body, result), abs=1e-8)


def test_units_and_offsets_change_nothing():
    body = draw_states(3, {(0, 1): 0.3, (1, 0): 0.2}, 30, 6, ratios={(0, 1): 1.5}, covariate=lambda rng: rng.normal())
    moved = [each | {"time": 1e9 + 3e7 * each["time"], "z": 50 + 10 * each["z"]} for each in body["readings"][::-1]]
    one, other = call(ROUTE, body), call(ROUTE, body | {"readings": moved})
    rates, ratios = np.reshape(values(other), (2, 2))
    assert [*(3e7 * rates * ratios**50), *ratios**10] == pytest.approx(values(one), rel=1e-6)
    assert other["log_likelihood"] == pytest.approx(one["log_likelihood"])
    assert warns(other, "every covariate is 0") and not one["warnings"]


def test_one_long_history_keeps_a_state_that_a_thousand_readings_speak_against():
    seen = [0] + [1] * 1000 + [2]
    body = {
        "states": [0, 1, 2],
        "moves": [[0, 1], [0, 2]],
        "misreadings": [[0, 1]],
        "readings": readings(enumerate(seen)),
    }
    rate, x = 0.001, np.log([0.001, 0.001, 1 / 9])
    expected = 1000 * (math.log(0.1) - 2 * rate) + math.log(-math.expm1(-2 * rate) / 2)
    assert likelihood_of(body)(x).value == pytest.approx(expected)


def test_starts_tried_on_a_sample_and_the_outer_product_give_the_same_fit(monkeypatch):
    body = draw_states(4, {(0, 1): 0.1, (1, 0): 0.1}, 1, 1200, misreadings=MISREAD)
    whole = call(ROUTE, body)
    monkeypatch.setattr(search, "_MIN_SAMPLE", 300)
    monkeypatch.setattr(search, "_SAMPLE_WORK", 0)
    monkeypatch.setattr("engine.fit.multistate.likelihood._LARGE_WORK", 0)
    sampled = call(ROUTE, body)
    assert whole["log_likelihood"] == pytest.approx(states_likelihood(body, whole))
    assert values(sampled) == pytest.approx(values(whole), rel=1e-3)
    assert np.array(intervals(sampled)) == pytest.approx(np.array(intervals(whole)), rel=0.15)


def test_the_first_start_may_lead_to_a_lower_maximum_which_gets_a_warning(monkeypatch):
    body = draw_states(12, {(0, 1): 0.4, (1, 0): 0.4}, 8, 10, misreadings={(0, 1): 0.2, (1, 0): 0.2})
    result = call(ROUTE, body)
    monkeypatch.setattr(search, "_STARTS_WITH_MISREADINGS", 1)
    assert result["log_likelihood"] > call(ROUTE, body)["log_likelihood"] + 0.01 and warns(result, "another maximum")


def test_a_rate_that_has_drifted_towards_zero_is_brought_back():
    likelihood = likelihood_of(EXAMPLE)
    stuck = search._climb(likelihood, np.array([-1.0, -24.0, -1.0]), 1e-7, Deadline())[0]
    assert stuck.value == pytest.approx(call(ROUTE, EXAMPLE)["log_likelihood"])


def test_intervals_cover():
    rates, covered = {(0, 1): 0.3, (1, 0): 0.2}, []
    for seed in range(40):
        found = intervals(call(ROUTE, draw_states(seed, rates, 25, 6) | {"confidence": 0.8}))
        covered += [low < true < high for true, (low, high) in zip(rates.values(), found, strict=True)]
    assert 0.68 < np.mean(covered) < 0.92


TWO = {"states": ["a", "b"], "moves": [["a", "b"]]}
SOME = [{0: "a", 1: "a", 2: "b", 3: "b"}, {0: "a", 2: "a"}, {0: "a", 1: "b", 4: "b"}, {0: "a", 1: "a"}]
ONE_GAP = [{0: "a", 1: "a"}] * 30 + [{0: "a", 1: "b"}] * 10
NEARLY_ONE_GAP = ONE_GAP + [{0: "a", 1.05: "a"}] * 28 + [{0: "a", 1.05: "b"}] * 12


@pytest.mark.parametrize(
    ("body", "unknown", "words"),
    [
        (TWO | {"moves": [["a", "b"], ["b", "a"]], "readings": readings(*SOME)}, [1], "best if it is 0"),
        (TWO | {"readings": readings({0: "a", 1: "a"})}, [0], "best if it is 0"),
        (TWO | {"readings": readings({0: "a", 1: "b"}, {0: "a", 2: "b"})}, [0], "very different values"),
        ({"states": [*"abcd"], "moves": [["a", "b"], ["c", "d"]], "readings": readings(*SOME)}, [1], 'from "c" to "d"'),
        (TWO | {"misreadings": [["b", "a"]], "readings": readings(*ONE_GAP)}, [0, 1], '"b" is read as "a"'),
        (TWO | {"misreadings": [["b", "a"]], "readings": readings(*NEARLY_ONE_GAP)}, [0, 1], 'from "a" to "b"'),
        (TWO | {"moves": [["a", "b"], ["b", "a"]], "readings": readings(*ONE_GAP * 20)}, [0, 1], 'from "b" to "a"'),
        (TWO | {"covariates": ["z"], "readings": readings(*SOME, z=0)}, [1], 'ratio of "z"'),
        (TWO | {"covariates": ["z"], "readings": readings(*SOME, z=3)}, [0, 1], 'ratio of "z"'),
        (
            TWO
            | {"covariates": ["z"], "readings": [each | {"z": int(each["unit"] == "U1")} for each in readings(*SOME)]},
            [1],
            'ratio of "z"',
        ),
    ],
)
def test_what_the_readings_do_not_determine_has_a_warning_and_no_interval(body, unknown, words):
    result = call(ROUTE, body)
    assert [at for at, each in enumerate(intervals(result)) if each is None] == unknown
    assert warns(result, "do not determine", words) and result["converged"]


def test_copies_count_once_and_repeated_readings_each_count():
    copied = call(ROUTE, EXAMPLE | {"readings": EXAMPLE["readings"] * 2})
    assert values(copied) == values(call(ROUTE, EXAMPLE)) and warns(copied, "counted once")
    body = TWO | {"misreadings": [["a", "b"]], "readings": readings(*SOME, [(0, "a"), (1, "b"), (1, "a"), (1, "a")])}
    result = call(ROUTE, body)
    assert result["gaps"] == 10 and result["log_likelihood"] == pytest.approx(states_likelihood(body, result))


def test_a_failure_on_the_day_of_a_reading_comes_after_it():
    more = readings([(0, "good"), (1, "failed"), (1, "worn")])
    assert call(ROUTE, EXAMPLE | {"readings": EXAMPLE["readings"] + more})["gaps"] == 29


def test_a_field_that_is_not_a_covariate_is_named():
    assert warns(call(ROUTE, TWO | {"readings": readings(*SOME, site="north")}), 'ignores "site"')


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"readings": readings({0: "good", 1: "bent"})}, "/readings/1/state", 'unit "U0" at time 1 has "bent"'),
        ({"readings": readings({2: "good", 1: "worn"})}, "/readings/0/state", 'unit "U0" at time 2 cannot be "good"'),
        ({"readings": readings({0: "good", 1: "failed", 2: "worn"})}, "/readings/2/state", 'it was "failed"'),
        (
            {
                "misreadings": [["worn", "good"]],
                "moves": [["good", "worn"], ["good", "failed"]],
                "readings": readings({0: "good", 1: "worn", 2: "good", 3: "failed"}),
            },
            "/readings/3/state",
            'it was "worn"',
        ),
        ({"readings": readings([(0, "good"), (1, "good"), (1, "worn")])}, "/readings/2/state", "at the same time"),
        ({"readings": readings([(0, "good"), (0, "worn")])}, "/readings/1/time", "two different first readings"),
        ({"readings": readings({0: "good"}, {0: "worn"})}, "/readings", "no unit has readings at two times"),
        ({"readings": readings(dict.fromkeys([0, 1, 2, 1e12], "good"))}, "/readings", "median gap"),
        ({"moves": [["good", "bent"]]}, "/moves/0/1", "not among"),
        ({"moves": [["good", "good"]]}, "/moves/0", "one state twice"),
        ({"moves": [["good", "worn"]] * 2}, "/moves/1", "listed twice"),
        ({"exact": ["dead"]}, "/exact/0", "not among"),
        ({"misreadings": [["worn", "failed"]]}, "/misreadings/0/1", "never mistaken"),
        ({"states": ["good", "worn", "Good"]}, "/states/2", "twice"),
        (
            {"covariates": ["z"], "readings": readings({0: "good", 1: "good"}, z=0) + readings({0: "good"}, z=1)},
            "/readings/2/z",
            'two values of "z"',
        ),
        ({"covariates": ["state"]}, "/covariates/0", "in use"),
        ({"covariates": ["z"]}, "/readings/0/z", 'unit "A" at time 0 has no "z"'),
        ({"covariates": ["z"], "readings": readings({0: "good", 1: "worn"}, z="F")}, "/readings/0/z", "a number"),
        ({"covariates": ["z"], "readings": readings({0: "good", 1: "worn"}, z=math.nan)}, "/readings/0/z", "a number"),
        ({"readings": readings({0: "good", 1: "worn"}, note=10**500)}, "/readings/0/note", "a number"),
        ({"readings": readings({0: "good", 1: "worn"}, note="\ud800")}, "/readings/0/note", "a number"),
        ({"covariates": [*"abcdefghij"], "moves": [["good", "worn"]] * 14}, "/covariates", "the limit is 150"),
    ],
)
def test_refusals(change, pointer, words):
    assert words in refusals(ROUTE, EXAMPLE | change)[pointer]


def test_the_deadline():
    with pytest.raises(Refusal, match="time limit"):
        call(ROUTE, EXAMPLE, seconds=0)
