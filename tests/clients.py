"""A TypeScript client generated from the OpenAPI document, with the generator's defaults. `make clients` runs this."""

import json
import subprocess

import pytest

from tests.service.running import serve
from workers.operations.routes import ROUTES

PACKAGES = ["openapi-typescript@7.13.0", "openapi-fetch@0.17.0", "typescript@5.9.3"]
HEAD = """import createClient from "openapi-fetch";
import type { paths } from "./schema.js";
const client = createClient<paths>({ baseUrl: "%s", headers: { Prefer: "wait=60" } });
"""


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("clients")) as running:
        yield running


@pytest.fixture(scope="module")
def compiled(service, tmp_path_factory):
    """Compiles lines that use `client`, and returns what the compiler, or else the program, printed."""
    folder = tmp_path_factory.mktemp("typescript")
    (folder / "package.json").write_text('{"type": "module"}')
    (folder / "openapi.json").write_bytes(service.get("/openapi.json").content)
    run(folder, "npm", "install", "--no-audit", "--no-fund", *PACKAGES).check_returncode()
    run(folder, "node_modules/.bin/openapi-typescript", "openapi.json", "--output", "schema.d.ts").check_returncode()

    def compile_and_run(*lines):
        (folder / "main.ts").write_text(HEAD % service.url + "\n".join(lines))
        options = ["--strict", "--target", "es2022", "--module", "nodenext"]
        compiler = run(folder, "node_modules/.bin/tsc", *options, "main.ts")
        return compiler.stdout if compiler.returncode else run(folder, "node", "main.js").stdout

    return compile_and_run


def post(route, body):
    return f'(await client.POST("/v1/{route}", {{ body: {json.dumps(body)} }}))'


def test_it_takes_every_example_and_gets_its_answer(compiled):
    lines = [f"console.log({post(route, row.example)}.data?.status);" for route, row in ROUTES.items()]
    assert compiled(*lines).split() == ["succeeded"] * len(ROUTES)


def test_a_result_is_typed_and_its_policy_can_be_sent_back(compiled):
    problem = ROUTES["hidden-failure/optimize"].example
    printed = compiled(
        f"const best = {post('hidden-failure/optimize', problem)}.data!.result!;",
        f'const {{ data }} = await client.POST("/v1/hidden-failure/evaluate", {{ body: {{ ...{json.dumps(problem)},',
        "  policy: best.policy } });",
        'const job = await client.GET("/v1/jobs/{id}", { params: { path: { id: data!.id } } });',
        "console.log(data!.result!.metrics.expected_cost === best.metrics.expected_cost, job.data!.status);",
    )
    assert printed == "true succeeded\n"


def test_it_still_rejects_a_body_that_lacks_a_required_field(compiled):
    assert "'lifetime' is missing" in compiled(
        post("hidden-failure/optimize", {"costs": {"inspection": 1, "downtime": 1}})
    )
