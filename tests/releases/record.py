"""Records this checkout as a release: `python -m tests.releases.record FOLDER`. A recording is never edited."""

import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.releases import cases
from tests.releases.observing import KEYS, answer_of, ask, command_line, settings_schema
from tests.service.running import serve, until

FOR_EVER = 10**9  # seconds: a recorded job must not expire
STORED = [
    "hidden-failure/optimize: the example",
    "fit/transitions: the example",
    "batches: the example",
    "plan: a patient",
    "plan: aged out",
    "plan: a worn grade",
    "roster: with a bad subject",
    "file: times and events",
    "file: Maximo",
]


def save(path, value):
    text = json.dumps(value, indent=1, ensure_ascii=False).encode() + b"\n"
    path.write_bytes(gzip.compress(text, mtime=0) if path.suffix == ".gz" else text)


def record_answers(folder):
    with tempfile.TemporaryDirectory() as scratch, serve(scratch, api_keys=KEYS) as service:
        save(folder / "openapi.json.gz", service.get("/openapi.json").json())
        answers = {
            name: {"request": request, "answer": answer_of(service, ask(service, *request))}
            for name, request in cases.cases().items()
        }
        save(folder / "answers.json.gz", answers)


def unfinished_requests():
    slow = cases.PUMP | {"policy": {"times": [300]}, "runs": 1_000_000}
    items = [{"id": seed, "route": "hidden-failure/simulate", "body": slow | {"seed": seed}} for seed in range(40)]
    subjects = [{"id": f"P{days}", "origin": cases.ago(days)} for days in range(400)]
    return {
        "batches": {"items": items},
        "rosters": cases.programme(problem=cases.PUMP | {"horizon": 2000}, subjects=subjects),
    }


def record_data(folder):
    """The service is killed with a batch and a roster each partly answered."""
    requests, unfinished = cases.cases(), unfinished_requests()
    with tempfile.TemporaryDirectory() as scratch:
        with serve(scratch, api_keys=KEYS, retention_seconds=FOR_EVER, workers=1) as service:
            finished = {name: ask(service, *requests[name])["id"] for name in STORED}
            assert ask(service, *requests[STORED[0]])["cached"]
            cancelled = service.start("batches", {"items": unfinished["batches"]["items"][::-1]})
            service.post(f"/v1/jobs/{cancelled}/cancel")
            started = {route: service.start(route, body) for route, body in unfinished.items()}
            until(lambda: all(service.job(each)["progress"]["done"] for each in started.values()))
            assert all(service.job(each)["status"] == "running" for each in started.values())
            service.server.kill()
        shutil.copytree(Path(scratch, "data"), folder / "data", ignore=shutil.ignore_patterns("*.lock", "redis.*"))
        with serve(scratch, api_keys=KEYS) as service:
            results = {
                each: {"route": route, "result": service.ended(each)["result"]} for route, each in started.items()
            }
    save(folder / "jobs.json.gz", {"finished": finished, "cancelled": cancelled, "unfinished": results})


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    save(target / "interface.json", {"command_line": command_line(), "settings": settings_schema()})
    record_answers(target)
    record_data(target)
