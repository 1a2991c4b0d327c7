"""Mends an append-only file whose end is damaged, as after a power loss, and keeps a copy of it."""

import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

from workers import logs

_LISTED_JOBS = 100


def repair_logs(folder: Path, valkey: Path) -> bool:
    """False if a damaged file is left, since there was no room for its copy."""
    for log in sorted(folder.glob("appendonlydir/*.incr.aof")):
        if _check(valkey, log):
            continue
        copy = folder / "damaged" / f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{log.name}"
        try:
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(log, copy)
        except OSError as error:
            copy.unlink(missing_ok=True)
            logs.warning("damaged log not copied", file=log, reason=error.strerror, cure="free some disk space")
            return False
        if not _check(valkey, log, "--fix"):
            log.write_bytes(b"")  # the checker will not cut a file down to nothing
        with copy.open("rb") as file:
            file.seek(log.stat().st_size)
            lost = file.read()
        jobs = list(dict.fromkeys(each.decode() for each in re.findall(rb":job:([0-9a-f]{32})", lost)))
        logs.warning(
            "damaged log repaired",
            file=log,
            copy=copy,
            kept_bytes=log.stat().st_size,
            lost_bytes=len(lost),
            jobs=jobs[:_LISTED_JOBS],
            lost="every change from the damage on: a job accepted then is a 404, and one that ended runs again",
        )
    return True


def _check(valkey: Path, log: Path, *options: str) -> bool:
    """Valkey's binary is its own checker when it is run under that name."""
    command = ["valkey-check-aof", *options, str(log)]
    return subprocess.run(command, executable=valkey, input=b"y\n", capture_output=True).returncode == 0
