"""Reads the files that a command names."""

import json
import sys
from pathlib import Path
from typing import Any

import orjson

from service.cli.errors import CommandError

STANDARD_INPUT = Path("-")


def read_file(path: Path) -> bytes:
    """The file's bytes, or those of standard input for "-". Raises `CommandError`."""
    try:
        return sys.stdin.buffer.read() if path == STANDARD_INPUT else path.read_bytes()
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None


def read_json(path: Path) -> Any:
    """A saved result as plain values. Raises `CommandError`."""
    data = read_file(path)
    try:
        # PowerShell's ">" writes UTF-16.
        return orjson.loads(data if data.startswith(b"{") else data.decode(json.detect_encoding(data)))
    except ValueError:
        raise CommandError(f"{path} is not JSON: give a result that was saved in the format json.") from None
