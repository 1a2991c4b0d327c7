"""Saves one result in several formats."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from service.cli.errors import CommandError


class Output(NamedTuple):
    format_name: str
    path: Path


def parse_outputs(texts: Sequence[str], route: str) -> list[Output]:
    """The outputs written as [FORMAT=]FILE. What would fail after the work raises `CommandError` now."""
    outputs = [_parse(text, route) for text in texts]
    if len({output.path.resolve() for output in outputs}) < len(outputs):
        raise CommandError("--output names one file twice: give each format a file of its own.")
    return outputs


def _parse(text: str, route: str) -> Output:
    from service.formats import FORMATS

    name, equals, rest = text.partition("=")
    output = Output(name, Path(rest)) if equals else Output(Path(text).suffix[1:].lower(), Path(text))
    offered = dict.fromkeys(each.name for each in FORMATS if route in each.routes)
    if offered and output.format_name not in offered:  # an unknown route has an error of its own
        raise CommandError(f"--output {text} names no format of {route}: write FORMAT=FILE, with {', '.join(offered)}.")
    if os.path.isdir(output.path) or not os.path.isdir(output.path.parent):
        raise CommandError(f"Cannot write {output.path}: name a file in a folder that exists.")
    return output


def save(outputs: Sequence[Output], result_as: Callable[[str], Iterable[bytes]]) -> None:
    """Writes every file before it replaces any, since one of them may be the only copy of `previous`."""
    drafts: dict[Path, Path] = {}
    try:
        for format_name, path in outputs:
            target = path
            if path.is_file() or not path.exists():  # a pipe or a device cannot be replaced
                target = drafts[path] = path.resolve().with_name(f".nextcheck-{secrets.token_hex(8)}")
            with target.open("wb") as file:
                if path.is_file():
                    shutil.copymode(path, target)
                file.writelines(result_as(format_name))
                file.write(b"\n" if format_name == "json" else b"")
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
