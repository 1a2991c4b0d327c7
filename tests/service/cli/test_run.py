import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from service.cli.errors import CommandError
from service.cli.run.command import run
from tests.calls import call
from tests.service.bodies import QUICK, SLOW, batch, quick, slow, unanswerable
from tests.service.running import command, environment
from workers.operations.table import OPERATIONS
from workers.settings import Settings


@pytest.fixture(params=["here", "at a service"])
def ask(request, tmp_path, capsys):
    url = request.getfixturevalue("service").url if request.param == "at a service" else None

    def asked(route, body, format_name):
        (tmp_path / "request.json").write_text(json.dumps(body))
        run(Settings(), route, tmp_path / "request.json", url, format_name)
        return capsys.readouterr().out

    return asked


def test_json_is_the_result(ask):
    body = quick()
    assert json.loads(ask(f"/v1/{QUICK}", body, "json")) == call(QUICK, body)


def test_the_table_shows_the_optimum_beside_its_baselines(ask):
    body = OPERATIONS["release/optimize"].example
    lines = [line.split() for line in ask("release/optimize", body, "table").splitlines()]
    assert ["policy", "best", "none"] in lines
    assert ["time", f"{call('release/optimize', body)['policy']['time']:.6g}", "0"] in lines


def test_the_table_gives_each_fitted_family_its_own_parameters(ask):
    body = OPERATIONS["fit/lifetime"].example
    rows = {line.split()[0]: line for line in ask("fit/lifetime", body, "table").splitlines() if line.strip()}
    fitted = {each["family"]: each["distribution"] for each in call("fit/lifetime", body)["candidates"]}
    assert f"mu {fitted['lognormal']['mu']:.6g}" in rows["lognormal"]


def test_a_batch(ask):
    body = batch(QUICK, [quick(), {}])
    body["items"][0]["id"] = "[/x]\x1b"
    items = [json.loads(line) for line in ask("batches", body, "ndjson").splitlines()]
    assert [item["status"] for item in items] == ["succeeded", "failed"]
    assert items[0]["result"] == call(QUICK, body["items"][0]["body"])
    table = ask("batches", body, "table")
    assert "[/x]" in table and "\x1b" not in table


@pytest.mark.parametrize(
    ("route", "body", "format_name", "words"),
    [
        (QUICK, quick(test={"sensitivity": 90}), "json", "/test/sensitivity: 90 is above 1"),
        ("release/optimize", unanswerable(), "table", "/costs/testing: "),
        ("release/optimise", {}, "table", "route"),
        (QUICK, quick(), "pdf", "json, csv"),
    ],
)
def test_a_problem_is_explained_in_words(ask, route, body, format_name, words):
    with pytest.raises(CommandError, match=words):
        ask(route, body, format_name)


def test_the_command_reads_standard_input_and_shows_progress_on_a_terminal():
    screen, terminal = pty.openpty()
    arguments, body = command("run", SLOW, "-", "--format", "json"), slow(1.5)
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=terminal)
    with subprocess.Popen(arguments, env=environment() | {"TERM": "xterm"}, **pipes) as process:
        os.close(terminal)
        process.stdin.write(json.dumps(body).encode())
        process.stdin.close()
        shown = b""
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        assert json.loads(process.stdout.read())["runs"] == body["runs"]
    assert process.returncode == 0 and b"%" in shown
