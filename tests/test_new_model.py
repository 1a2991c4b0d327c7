"""A new model is its engine folder, its schema file and one row.

The tests add the files of tests/toy_model and a row to a copy of the source, and run a real service from that copy.
"""

import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from schemas.models import release
from tests.calls import ROOT
from tests.service import running
from tests.service.web.page.conftest import browser, tab_without_key  # noqa: F401
from workers.operations.table import Model

TITLE, PURPOSE = "A lot may be <bad>", "How many items of a suspect lot to test before accepting it."
ROW = f'Model("lot-sampling", "{TITLE}"),'
PROBLEM = {"defective_share": 0.1, "test_cost": 5, "loss": 400}
GIVEN = PROBLEM | {"policy": {"sample_size": 10}}
BODIES = {"optimize": PROBLEM, "evaluate": GIVEN, "simulate": GIVEN | {"runs": 2_000}}

# 400·(1 − 0.9ⁿ) − 5n is highest at n = 20, where it is 251.4. At n = 10 it is 210.5.
OPENINGS = {
    "optimize": r"Set the sample size to 20\. The expected saving is 251\.4, which is 19% more than the 210\.5 with "
    r"the baseline “ten items”\. The expected saving, by policy",
    "evaluate": r"With your policy, the expected saving is 210\.5\. The policy: set the sample size to 10\.",
    "simulate": r"In 2,000 simulated runs of your policy, the expected saving is 2\d\d\S*, with a standard error of 4",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """While it lasts, every nextcheck process is started from the copy."""
    source = tmp_path_factory.mktemp("source")
    for package in ("engine", "schemas", "workers", "service"):
        shutil.copytree(ROOT / package, source / package)
    shutil.copytree(ROOT / "tests" / "toy_model", source, dirs_exist_ok=True)
    table = source / "workers" / "operations" / "table.py"
    table.write_text(re.sub(r"(?ms)(^MODELS = \(.*?)^\)", rf"\1    {ROW}\n)", table.read_text(), count=1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "ROOT", source)
        with running.serve(tmp_path_factory.mktemp("site"), workers=1) as service:
            yield service


def test_it_is_listed_and_documented(site):
    entry, document = site.get("/v1/models").json()["models"][-1], site.get("/openapi.json").json()
    assert (entry["name"], entry["title"], entry["purpose"]) == ("lot-sampling", TITLE, PURPOSE)
    assert entry["examples"] == {f"/v1/lot-sampling/{verb}": body for verb, body in BODIES.items()}
    assert all(document["paths"][route]["post"]["tags"] == ["lot-sampling"] for route in entry["routes"])
    assert {"name": "lot-sampling", "description": PURPOSE} in document["tags"]
    assert "LotSamplingOptimum" in document["components"]["schemas"]


@pytest.mark.parametrize("verb", BODIES)
def test_each_verb_is_answered_and_reported(site, verb):
    result = f"/v1/jobs/{site.solve(f'lot-sampling/{verb}', BODIES[verb])['id']}/result"
    text = " ".join(re.sub("<[^>]*>", " ", site.get(result, params={"format": "html"}).text).split())
    assert re.search(OPENINGS[verb], text)
    assert "does better" not in text
    assert "Higher is better." in text
    assert re.search(r"Rejection probability The chance that a defect is found\. [\d.]+%", text)
    assert re.search(r"Sample size How many items to test\. [12]0 Inputs", text)
    assert "Test cost The cost of testing one item. 5" in text
    chart = set(ElementTree.fromstring(site.get(result, params={"format": "svg"}).text).itertext())
    assert chart >= (
        {"Recommended", "251.4", "Ten items", "210.5", "Whole lot", "−100"} if verb == "optimize" else {"Your policy"}
    )


def test_it_answers_a_target(site):
    """1 − 0.9ⁿ first reaches 0.95 at n = 29."""
    body = PROBLEM | {"search": {"target": {"metric": "rejection_probability", "at_least": 0.95}}}
    job = site.solve("lot-sampling/optimize", body)
    assert (job["result"]["policy"], job["result"]["solver"]["converged"]) == ({"sample_size": 29}, True)
    assert job["result"]["baselines"]["unconstrained"]["policy"] == {"sample_size": 20}
    assert "Set the sample size to 29." in site.get(f"/v1/jobs/{job['id']}/result", params={"format": "html"}).text
    body["search"]["target"] = {"metric": "expected_saving", "at_least": 300}
    [error] = site.post("/v1/lot-sampling/optimize", json=body).json()["errors"]
    assert error["pointer"] == "/search/target" and "251.369" in error["detail"]


def test_it_can_be_an_item_of_a_batch(site):
    items = [{"route": f"lot-sampling/{verb}", "body": body | {"loss": 800}} for verb, body in BODIES.items()]
    result = site.result("batches", {"items": items})
    assert (result["succeeded"], result["items"][0]["result"]["policy"]) == (3, {"sample_size": 27})


def test_the_command_line_runs_it(site):
    done = running.nextcheck("run", "lot-sampling/optimize", "-", stdin=json.dumps(PROBLEM))
    assert ["sample_size", "20", "100", "10"] in [line.split() for line in done.stdout.splitlines()], done.stderr


def test_the_page_has_its_card_and_its_form(tab_without_key):  # noqa: F811
    tab = tab_without_key
    opening = tab.locator("#answer:not(.outdated) #report h1")
    tab.goto("/")
    tab.get_by_role("link", name=f"{TITLE} {PURPOSE}").click()
    expect(opening).to_have_text("Set the sample size to 20.")
    tab.get_by_label("Loss").fill("800")
    tab.get_by_role("button", name="Get the answer").click()
    expect(opening).to_have_text("Set the sample size to 27.")
    tab.get_by_role("link", name="Evaluate my own").click()
    expect(opening).to_have_text("With your policy, the expected saving is 618.5.")


def test_a_model_without_an_objective_is_refused(monkeypatch):
    monkeypatch.delattr(release.ReleaseProblem, "objective")
    with pytest.raises(TypeError, match="must declare its `objective`"):
        Model("release", "")


@pytest.mark.parametrize("folder", sorted((ROOT / "engine" / "models").glob("[a-z]*")), ids=lambda path: path.name)
def test_every_model_has_the_same_four_files(folder):
    assert {"problem.py", "evaluate.py", "optimize.py", "simulate.py"} <= {each.name for each in folder.glob("*.py")}
