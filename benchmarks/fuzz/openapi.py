"""python -m benchmarks.fuzz.openapi [OPTION …]: schemathesis at length, against a `serve` of its own on loopback.

Options go to `schemathesis run`, and override those here. Exits with 1 on any 500 or any answer outside the schema.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tests.service.running import environment, serve, until
from workers.operations.routes import ROUTES

_KEY = "fuzzing"
_JOBS = ("release/optimize", "plans", "batches")
# Not `positive_data_acceptance`: a body can fit the schema and still have no answer.
_CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@dataclass(frozen=True)
class Run:
    passed: bool
    report: str
    answers: Counter  # by method, route and status
    faults: list  # from the log, which also has those of jobs that nobody waited for
    operations: set  # all that the document describes, as method and route


def run(folder, *options):
    """No host is listed for webhooks, so a generated callback URL is refused and never called."""
    with serve(folder, api_keys=f"fuzz:{_KEY}", time_limit_seconds=3, webhook_hosts="") as service:
        document = service.get("/openapi.json").json()
        _keep_one_callback_header(document)
        _offer_jobs(document, [service.solve(route, ROUTES[route].example)["id"] for route in _JOBS])
        (folder / "openapi.json").write_text(json.dumps(document))
        command = [
            *(Path(sys.executable).parent / "schemathesis", "run", "openapi.json", "--url", service.url),
            *("--header", f"Authorization: Bearer {_KEY}", "--checks", _CHECKS, "--max-redirects", "0"),
            *("--seed", "1", "--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"),
            *("--request-timeout", "120", "--warnings", "off", "--continue-on-failure", *options),
        ]
        done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
        busy = ("nextcheck_running_tasks", 'nextcheck_queue_depth{queue="interactive"}')
        until(lambda: not any(map(service.metric, busy)), "the last jobs to end")
        answers = Counter((each["method"], each["route"], each["status"]) for each in service.server.events("request"))
        operations = {(method.upper(), path) for path, methods in document["paths"].items() for method in methods}
        return Run(done.returncode == 0, done.stdout + done.stderr, answers, service.server.events("fault"), operations)


def _keep_one_callback_header(document):
    """That refusal comes before the body is read, so the header would waste half of every route's requests."""
    for path, methods in document["paths"].items():
        if "post" in methods and path != "/v1/release/evaluate":
            parameters = methods["post"].get("parameters", [])
            methods["post"]["parameters"] = [each for each in parameters if each["name"].lower() != "callback-url"]


def _offer_jobs(document, ids):
    """A random id meets only 404. These are never deleted, so that they last the run."""
    for methods in document["paths"].values():
        for operation in (each for method, each in methods.items() if method != "delete"):
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "path" and parameter["name"] == "id":
                    parameter["schema"] = {"anyOf": [{"enum": ids}, parameter["schema"]], "examples": ids}


def main(options):
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(Path(folder), "--max-time", "1200", *options)
    statuses = Counter(status for _, _, status in outcome.answers.elements())
    print(outcome.report, *map(json.dumps, outcome.faults), sep="\n")
    print(f"{statuses.total()} requests, by status: {dict(sorted(statuses.items()))}")
    return int(not outcome.passed or bool(outcome.faults))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
