"""The product as users install it: on the newest Python here, and with every dependency at its lower bound.

`make installations` runs this. It is apart from `make test` because it builds two environments.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.releases.observing import KEYS
from tests.releases.test_promises import ANSWERS, assert_answer_is_kept
from tests.service import running
from tests.service.imports.samples import workbook
from workers.operations.routes import ROUTES

_PRINT_VERSION = "import ensurepip, sys; assert sys.version_info[3] == 'final'; print(*sys.version_info[:3])"


def pythons():
    """By version: this one, and those on the PATH or installed by pyenv or uv."""
    home = Path.home()
    folders = [
        *map(Path, os.get_exec_path()),
        *Path(os.environ.get("PYENV_ROOT", home / ".pyenv")).glob("versions/*/bin"),
        *home.glob(".local/share/uv/python/cpython-*/bin"),
    ]
    paths = [path for folder in folders for path in folder.glob("python3*") if re.fullmatch(r"python[\d.]+", path.name)]
    found = {}
    for path in {*paths, Path(sys.executable)}:
        asked = subprocess.run([path, "-c", _PRINT_VERSION], capture_output=True, text=True)
        if asked.returncode == 0:
            found[tuple(map(int, asked.stdout.split()))] = path
    return found


def project():
    return tomllib.loads((running.ROOT / "pyproject.toml").read_text())["project"]


def lower_bounds():
    pins = [re.sub(r"[>=]=([\w.]+?)(?:\.\*)?(;|$)", r"==\1\2", each) for each in project()["dependencies"]]
    assert all(re.search(r"==\d", pin) for pin in pins), "every dependency needs a lower bound"
    return pins


def newest():
    found = pythons()
    return found[max(found)], ["--constraint", running.ROOT / "constraints.txt"]


def oldest():
    found, least = pythons(), tuple(map(int, project()["requires-python"].removeprefix(">=").split(".")))
    return found[min(version for version in found if version >= least)], lower_bounds()


@pytest.fixture(scope="module", params=[newest, oldest])
def service(request, tmp_path_factory):
    folder, (python, requirements) = tmp_path_factory.mktemp("installation"), request.param()
    own_python = folder / "venv" / "bin" / "python"
    print(f"installing with {python}")
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
    install = [own_python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", running.ROOT]
    subprocess.run([*install, *requirements], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "executable", str(own_python))
        patch.setattr(running, "ROOT", folder)  # so that the installed code runs, and not the checkout's
        with running.serve(folder, api_keys=KEYS) as started:
            yield started


def test_it_gives_the_answers_and_exports_of_the_releases(service):
    for release, name in ANSWERS:
        assert_answer_is_kept(service, release, name)


def test_it_serves_its_pages_and_metrics(service):
    for path in ("/", "/docs", "/openapi.json", "/readyz", "/metrics"):
        assert service.get(path).status_code == 200, path
    assert {f"/v1/{route}" for route in ROUTES} <= service.get("/openapi.json").json()["paths"].keys()


def test_its_command_reads_a_workbook(service, tmp_path):
    (tmp_path / "pumps.xlsx").write_bytes(workbook([["time", "event"], [1, 1], [3, 1], [4, 0]]))
    ran = running.nextcheck("run", "fit/lifetime", tmp_path / "pumps.xlsx", "--plan", '{"families": ["exponential"]}')
    assert ran.returncode == 0 and "exponential" in ran.stdout, ran.stderr
    assert "--data-dir" in running.nextcheck("serve", "--help").stdout
