"""The engine's version, which is part of every cache key."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import engine
import schemas
import workers


@cache
def engine_version() -> str:
    """The release and a digest of all that shapes an answer, so that a changed engine never serves a stale one."""
    digest = hashlib.sha256()
    for package in (engine, schemas, workers):
        folder = Path(package.__path__[0])
        for source in sorted(folder.rglob("*.py")):
            digest.update(source.relative_to(folder).as_posix().encode() + b"\0" + source.read_bytes())
    for library in ("numpy", "scipy", "holidays"):
        digest.update(metadata.version(library).encode())
    return f"{engine.__version__}+{digest.hexdigest()[:12]}"
