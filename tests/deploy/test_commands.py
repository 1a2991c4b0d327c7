"""Runs what the compose file runs, as plain processes on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from itertools import chain
from urllib.parse import urlsplit

import pytest
from redis import AuthenticationError, Redis

from service.cli.processes.embedded import valkey_binary
from tests.deploy.files import HEALTH_CHECK, IMAGE_VARIABLES, ROOT, STACKS
from tests.service.running import PATIENCE, Client, Process, until

pytestmark = pytest.mark.slow


def health_check(port):
    assert HEALTH_CHECK[0] == "python"
    variables = {"NEXTCHECK_PORT": str(port)}
    return subprocess.run([sys.executable, *HEALTH_CHECK[1:]], env=variables, capture_output=True).returncode


def test_the_stack_turns_healthy_answers_and_drains(tmp_path):
    containers = STACKS["compose"]
    with socket.create_server(("127.0.0.1", 0)) as free:
        redis_port = free.getsockname()[1]

    with ExitStack() as stack:
        options = containers["redis"].redis_options | {"--dir": tmp_path, "--bind": "127.0.0.1", "--port": redis_port}
        redis = stack.enter_context(subprocess.Popen([valkey_binary(), *map(str, chain(*options.items()))]))
        stack.callback(redis.kill)

        def start(role):
            variables = IMAGE_VARIABLES | containers[role].variables
            settings = {name[10:].lower(): value for name, value in variables.items() if name.startswith("NEXTCHECK_")}
            url = settings["redis_url"].replace("@redis:6379", f"@127.0.0.1:{redis_port}")
            settings |= dict(host="127.0.0.1", port=0, redis_url=url, batch_nice=0)
            return stack.enter_context(Process(tmp_path, *containers[role].arguments, **settings))

        api = start("api")
        url = api.wait_for("listening")[0]["url"]
        port = urlsplit(url).port
        assert health_check(port) == 1
        workers = [start("worker-interactive"), start("worker-batch")]
        until(lambda: health_check(port) == 0, "the health check to pass")
        with pytest.raises(AuthenticationError):
            Redis("127.0.0.1", redis_port).ping()

        (key,) = containers["api"].settings.clients
        client = stack.enter_context(Client(url, key))
        body = json.loads((ROOT / "examples/release.json").read_text())
        assert client.result("release/optimize", body)["solver"]["converged"]
        items = [{"id": "one", "route": "release/optimize", "body": body}]
        assert client.result("batches", {"items": items})["succeeded"] == 1

        for role in (api, *workers):
            role.process.terminate()
        assert [role.process.wait(PATIENCE) for role in (api, *workers)] == [0, 0, 0]
        assert list(tmp_path.glob("appendonlydir/*.aof"))
