import json
import re

import pytest

from tests.calls import ROOT, call
from workers.operations.table import MODELS, OPERATIONS

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_each_model_has_its_example_and_its_page(model):
    assert json.loads((ROOT / "examples" / f"{model.name}.json").read_text()) == model.operations[0].example
    assert (ROOT / "docs" / "models" / f"{model.name}.md").is_file()


def test_the_readme_shows_the_real_answer():
    readme = (ROOT / "README.md").read_text()
    body = json.loads(re.search(r"-d '(.*?)'", readme, re.DOTALL)[1])
    assert body == OPERATIONS["hidden-failure/optimize"].example
    result = call("hidden-failure/optimize", body)
    assert ", ".join(f"{time:.2f}" for time in result["policy"]["times"][:3]) in readme
    for evaluated in (result, result["baselines"]["periodic"]):
        assert f'"expected_cost": {evaluated["metrics"]["expected_cost"]:.3f}' in readme


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_named_source_files_exist(page):
    named = re.findall(r"`((?:engine|schemas|workers|service|tests|benchmarks)/[\w/.-]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []
