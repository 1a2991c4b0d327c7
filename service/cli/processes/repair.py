"""Repairs an append-only file that a power loss or a full disk has damaged, and keeps a copy of it."""

import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

from workers import logs

_LISTED_JOBS = 100
_LOST = "every change from the damage on: a job accepted then is a 404, and one that ended runs again"


def repair_logs(folder: Path, valkey: Path) -> bool:
    """Repairs each damaged log. False if one is left as it was, since there is no room for its copy."""
    for log in sorted(folder.glob("appendonlydir/*.incr.aof")):
        if _check(valkey, log):
            continue
        copy, draft = folder / "damaged" / f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{log.name}", folder / "repair.aof"
        try:
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(log, copy)
            lost = _write_valid_part(valkey, copy, draft)
            draft.replace(log)
        except OSError as error:
            copy.unlink(missing_ok=True)
            draft.unlink(missing_ok=True)
            logs.warning("damaged log not copied", file=log, reason=error.strerror, cure="free some disk space")
            return False
        jobs = list(dict.fromkeys(each.decode() for each in re.findall(rb":job:([0-9a-f]{32})", lost)))
        losses = {"lost_bytes": len(lost), "jobs": jobs[:_LISTED_JOBS], "lost": _LOST if lost else "nothing"}
        logs.warning("damaged log repaired", file=log, copy=copy, kept_bytes=log.stat().st_size, **losses)
    return True


def _write_valid_part(valkey: Path, damaged: Path, target: Path) -> bytes:
    """Writes the valid part of the log to `target`, and returns the rest, which is lost.

    When a full disk cuts a write short, Redis leaves zeros in its place and then writes it again. Those are skipped.
    """
    shutil.copyfile(damaged, target)
    skipped = 0
    while True:
        if not _check(valkey, target, "--fix"):
            target.write_bytes(b"")  # the checker will not cut a file down to nothing
        with damaged.open("rb") as file:
            file.seek(target.stat().st_size + skipped)
            rest = file.read()
        if not rest.startswith(b"\0") or not (after := rest.lstrip(b"\0")):
            return rest
        skipped += len(rest) - len(after)
        with target.open("ab") as file:
            file.write(after)


def _check(valkey: Path, log: Path, *options: str) -> bool:
    """Whether the log is valid. Valkey's binary is the checker when it is run under that name."""
    command = ["valkey-check-aof", *options, str(log)]
    return subprocess.run(command, executable=valkey, input=b"y\n", capture_output=True).returncode == 0
