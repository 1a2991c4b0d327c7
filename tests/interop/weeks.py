"""Two weeks of a programme on a FHIR implementation that is not ours. `make interop` runs this.

nextcheck is used through its command line alone, and knows of the patients only what the server exports.
"""

import json
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from tests.service.running import nextcheck

# Version 5 needs Node 22.
PACKAGES = [f"@medplum/{name}@4.5.2" for name in ("core", "definitions", "fhir-router")]
CODE = {"system": "https://clinic.example/procedures", "code": "RECALL-1", "display": "Recall test"}
PLAN = {
    "programme": "recall | north, 50% & more",
    "model": "set-interval",
    "problem": {"every": 6, "unit": "month"},
    "time_unit": "day",
    "calendar": {"weekdays": ["mon", "tue", "wed", "thu", "fri"]},
    "capacity": {"per_day": 1},
    "fhir": {"code": CODE},
}
FIRST_WEEK = {"as_of": "2027-03-01", "until": "2027-12-31"}
SECOND_WEEK = FIRST_WEEK | {"as_of": "2027-03-08"}
LAST_SEEN = {
    "comes": "2026-09-02",
    "misses": "2026-09-03",
    "dies": "2026-10-06",
    "leaves": "2026-10-13",
    "waits": "2026-10-20",
}


class Server:
    def __init__(self, process):
        self._process = process

    def ask(self, method, url, body=None, transactions=False):
        print(json.dumps(dict(method=method, url=url, body=body, transactions=transactions)), file=self._process.stdin)
        self._process.stdin.flush()
        answer = json.loads(self._process.stdout.readline())
        assert answer["status"] < 300, answer
        return answer["body"]

    def put(self, resource):
        return self.ask("PUT", f"{resource['resourceType']}/{resource['id']}", resource)

    def search(self, query):
        return [entry["resource"] for entry in self.ask("GET", query).get("entry", ())]

    def load(self, bundle, **options):
        """How many entries were answered with each status."""
        return Counter(entry["response"]["status"] for entry in self.ask("POST", "", bundle, **options)["entry"])

    def contents(self):
        """The plans and orders by id. This repository counts a version for every write, so `meta` is left out."""
        return {each["id"]: each | {"meta": None} for each in self.search("CarePlan") + self.search("ServiceRequest")}

    def orders(self, patient):
        found = self.search(f"ServiceRequest?subject=Patient/{patient}&_sort=occurrence")
        return [(each["occurrenceDateTime"], each["status"]) for each in found]

    def add_patient(self, name, last_seen):
        self.put({"resourceType": "Patient", "id": name, "birthDate": "1964-05-17"})
        self.add_procedure(name, last_seen)

    def add_procedure(self, name, day, **more):
        done = {"resourceType": "Procedure", "status": "completed", "code": {"coding": [CODE]}, **more}
        self.ask("POST", "Procedure", done | {"subject": {"reference": f"Patient/{name}"}, "performedDateTime": day})


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("medplum")
    (folder / "package.json").write_text("{}")
    subprocess.run(["npm", "install", "--no-audit", "--no-fund", "--ignore-scripts", *PACKAGES], cwd=folder, check=True)
    return shutil.copy(Path(__file__).with_name("server.mjs"), folder)


@pytest.fixture
def server(installed):
    with subprocess.Popen(["node", installed], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Server(process)


def run(route, file, format_name, *options):
    done = nextcheck("run", route, file, "--format", format_name, *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def plan_from(server, folder, **more):
    """The result and the transaction for the server's patients and procedures, exported as NDJSON."""
    records, plan = folder / "records.ndjson", folder / "plan.json"
    records.write_text("\n".join(map(json.dumps, server.search("Patient") + server.search("Procedure"))))
    plan.write_text(json.dumps(PLAN | more))
    return [run("rosters", records, name, "--plan", str(plan)) for name in ("json", "fhir-transaction")]


def load_twice(server, bundle, **options):
    """The statuses of the first load. The second must find every resource, and change none."""
    statuses, before = server.load(bundle, **options), server.contents()
    assert server.load(bundle, **options) == {"200": len(bundle["entry"])}
    assert server.contents() == before
    return statuses


def assert_holds(server, result):
    """The server's open orders are the result's visits, and each belongs to its own patient's CarePlan."""
    orders = server.search("ServiceRequest?status=draft")
    held = [
        (each["identifier"][0]["value"], each["subject"]["reference"], each["occurrenceDateTime"]) for each in orders
    ]
    assert sorted(held) == sorted(
        (visit["id"], f"Patient/{plan['subject']}", visit["date"])
        for plan in result["plans"]
        for visit in plan["visits"]
    )
    for each in server.search("ServiceRequest"):
        assert server.ask("GET", each["basedOn"][0]["reference"])["subject"] == each["subject"]


def test_two_weeks_of_a_programme(server, tmp_path):
    for name, last_seen in LAST_SEEN.items():
        server.add_patient(name, last_seen)
    first, bundle = plan_from(server, tmp_path, **FIRST_WEEK)
    assert load_twice(server, bundle) == {"201": 15}
    assert_holds(server, first)
    assert server.orders("comes") == [("2027-03-02", "draft"), ("2027-09-02", "draft")]
    assert server.orders("misses") == [("2027-03-03", "draft"), ("2027-09-03", "draft")]

    (done,) = (each for each in server.search("ServiceRequest") if each["occurrenceDateTime"] == "2027-03-02")
    done = server.put(done | {"status": "completed"})
    server.add_procedure("comes", "2027-03-02T10:15:00+01:00", basedOn=[{"reference": f"ServiceRequest/{done['id']}"}])
    server.put(server.ask("GET", "Patient/dies") | {"deceasedDateTime": "2027-03-05"})
    server.ask("DELETE", "Patient/leaves")
    for each in server.search("Procedure?subject=Patient/leaves"):
        server.ask("DELETE", f"Procedure/{each['id']}")
    server.add_patient("joins", "2026-11-10")
    before = server.contents()

    second, bundle = plan_from(server, tmp_path, **SECOND_WEEK, previous=first)
    assert load_twice(server, bundle) == {"200": 14, "201": 3}
    assert_holds(server, second)
    assert server.ask("GET", f"ServiceRequest/{done['id']}") == done  # with its version
    assert server.orders("comes") == [("2027-03-02", "completed"), ("2027-09-02", "draft")]
    assert [status for _, status in server.orders("misses")] == ["draft", "draft"]
    assert server.orders("misses")[0][0] == "2027-03-08"
    assert server.orders("dies") == [("2027-04-06", "revoked"), ("2027-10-06", "revoked")]
    assert server.orders("leaves") == [("2027-04-13", "revoked"), ("2027-10-13", "revoked")]
    revoked = server.search("CarePlan?status=revoked")
    assert {each["subject"]["reference"] for each in revoked} == {"Patient/dies", "Patient/leaves"}
    changed = {each["subject"]["reference"] for name, each in server.contents().items() if each != before.get(name)}
    assert changed == {"Patient/misses", "Patient/dies", "Patient/leaves", "Patient/joins"}


@pytest.mark.parametrize(("pattern", "care_plans"), [("Patient/{id}", 1), ("Device/{id}", 0)])
def test_one_plan_loads_as_an_atomic_transaction(server, tmp_path, pattern, care_plans):
    """In that mode, Medplum takes at most eight conditional updates."""
    asked = {name: value for name, value in PLAN.items() if name != "capacity"} | FIRST_WEEK
    asked |= {"subject": {"id": "7", "origin": "2026-10-06"}, "fhir": {"code": CODE, "subject": pattern}}
    (tmp_path / "plan.json").write_text(json.dumps(asked))
    bundle = run("plans", tmp_path / "plan.json", "fhir-transaction")
    assert load_twice(server, bundle, transactions=True) == {"201": 2 + care_plans}
    assert len(server.search(f"ServiceRequest?subject={pattern.format(id=7)}")) == 2
    assert len(server.search("CarePlan")) == care_plans
