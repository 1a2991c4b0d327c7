"""The walk-throughs in the docs, run as written, and rosters through the real service."""

import json
import re
import shlex
import subprocess
import textwrap

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.servicerequest import ServiceRequest

from tests.engine.planning.checks import body, on, roster
from tests.service.running import PATIENCE, ROOT, command, environment
from workers.operations.routes import ROUTES


def blocks(page, language):
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", page, re.DOTALL | re.MULTILINE)
    return "".join(map(textwrap.dedent, found))


@pytest.mark.parametrize("name", ["screening", "pumps", "safety"])
def test_a_walkthrough_prints_what_it_shows(service, tmp_path, name):
    page = (ROOT / "docs" / f"walkthrough-{name}.md").read_text()
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = f'nextcheck() {{ {shlex.join(command())} "$@"; }}\n' + blocks(page, "sh")
    options = dict(cwd=tmp_path, env=environment() | {"URL": service.url}, capture_output=True, text=True)
    ran = subprocess.run(["bash", "-eo", "pipefail", "-c", script], timeout=PATIENCE, **options)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout == blocks(page, "text")
    if name == "screening":
        bundles = (Bundle.model_validate_json((tmp_path / f"orders-{week}.json").read_bytes()) for week in (1, 2))
        resources = ([entry.resource for entry in bundle.entry] for bundle in bundles)
        orders = [[each.status for each in week if isinstance(each, ServiceRequest)] for week in resources]
        assert list(map(sorted, orders)) == [["draft"] * 5, ["draft", "draft", "revoked"]]


def test_the_service_gives_the_same_roster_in_every_format(service):
    asked = {**ROUTES["rosters"].example, "budget": {"inspections": 12}}
    asked["subjects"] = [*asked["subjects"], {"id": "bad", "origin": "soon"}]
    job = service.solve("rosters", asked)
    assert job["result"] == roster(asked)

    def fetched(**how):
        reply = service.get(f"/v1/jobs/{job['id']}/result", **how)
        assert reply.status_code == 200, reply.text
        return reply

    assert list(map(json.loads, fetched(params={"format": "ndjson"}).text.splitlines())) == job["result"]["plans"]
    assert fetched(params={"format": "xlsx"}).content.startswith(b"PK")
    for media_type, start in (
        ("text/csv", "id,"),
        ("text/calendar", "BEGIN:"),
        ("application/fhir+json", '{"resourceType"'),
    ):
        reply = fetched(headers={"Accept": media_type})
        assert reply.headers["content-type"].startswith(media_type) and reply.text.startswith(start)


def test_a_roster_fills_the_cache_of_single_plans(service):
    subject = {"origin": on(-77)}
    service.result("rosters", body(subjects=[{**subject, "id": "A"}]))
    assert service.solve("plans", body(subject=subject))["cached"]


def test_visits_that_cannot_fit_are_a_422(service):
    asked = body(subjects=[{"origin": on(-730)}] * 2, capacity={"per_day": 1})
    reply = service.post("/v1/rosters", json=asked, headers={"Prefer": "wait=60"})
    assert reply.status_code == 422 and reply.json()["errors"][0]["pointer"] == "/capacity/per_day"
