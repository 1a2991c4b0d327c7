"""One problem for each kind of trap that the stress run set, with a schedule that lies outside the trap."""

import json
from pathlib import Path

import pytest

from tests.calls import call

pytestmark = pytest.mark.slow

CASES = json.loads(Path(__file__).with_name("hard_searches.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_the_search_does_as_well_as_a_known_schedule(case):
    model, body, metric = case["model"], case["body"], case["metric"]
    problem = {key: value for key, value in body.items() if key != "search"}
    rival = call(f"{model}/evaluate", {**problem, "policy": case["rival"]})["metrics"][metric]
    found = call(f"{model}/optimize", body, seconds=300)["metrics"][metric]
    shortfall = found - rival if metric in ("expected_cost", "expected_inspections") else rival - found
    assert shortfall <= 1e-4 * rival
