"""Rosters with findings through the service, against the first release on a screening roster.

The first release is taken from the git history, and runs on the libraries installed now.
"""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from benchmarks.clinic import clinic, recall
from benchmarks.figures import Figure, peak_megabytes
from benchmarks.replanning_speed import timed_roster
from tests.service import running
from workers.settings import Settings

FIRST_RELEASE = "de31126"

_SCREENED = 200
_PER_DAY = 1 / 280  # of the subjects: most days of the first year or two are then full


def _first_release_seconds() -> float:
    """For each subject."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=running.ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source := Path(folder) / "source", filter="data")
        with mock.patch.object(running, "ROOT", source), running.serve(folder, workers=Settings().workers) as service:
            timed_roster(service, clinic(8, seed=1))  # loads the holidays
            return timed_roster(service, clinic(_SCREENED))[1] / _SCREENED


def measure(subjects: int = 100_000) -> Iterator[Figure]:
    rival = _first_release_seconds()
    yield Figure("first release: a subject of the screening roster", 1e3 * rival, "ms")
    for model in ("surveillance", "trend"):
        for name, limits in (("", {}), (" and a capacity", {"capacity": {"per_day": round(subjects * _PER_DAY)}})):
            with tempfile.TemporaryDirectory() as folder, running.serve(folder, workers=Settings().workers) as service:
                timed_roster(service, recall(model, 8, seed=1))
                job, taken = timed_roster(service, recall(model, subjects) | limits)
                peak = max(map(peak_megabytes, running.descendants(service.server.process.pid)))
            moved = (job["result"]["totals"]["capacity"] or {}).get("moved_visits", 0)
            what, detail = f"{model}: {subjects:,} subjects with 5 findings{name}", f"{taken:.0f} s, {moved:,} moved"
            yield Figure(what, rival * subjects / taken, "×", detail, at_least=50)
            yield Figure("  largest process", peak, "MB", at_most=500)
