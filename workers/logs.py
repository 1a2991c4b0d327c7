"""JSON logs, a line each. They never hold a request, a result or an exception's message, which may quote either."""

import logging
import sys
import traceback
from datetime import UTC, datetime

import orjson

_logger = logging.getLogger("nextcheck")


def _write(level: str, event: str, fields: dict[str, object]) -> None:
    line = {"time": datetime.now(UTC), "level": level, "event": event, **fields}
    try:
        sys.stderr.write(orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE).decode())
    except OSError:
        return  # a closed log must not take the service with it


def _describe(error: BaseException) -> dict[str, object]:
    frames = traceback.extract_tb(error.__traceback__)
    return {"error": type(error).__name__, "trace": [f"{each.filename}:{each.lineno} {each.name}" for each in frames]}


def info(event: str, **fields: object) -> None:
    """Logs an event directly: `logging`'s records would take a tenth of the time of a cached answer."""
    if _logger.isEnabledFor(logging.INFO):
        _write("info", event, fields)


def warning(event: str, **fields: object) -> None:
    if _logger.isEnabledFor(logging.WARNING):
        _write("warning", event, fields)


def error(event: str, cause: BaseException, **fields: object) -> None:
    """Logs an event with the type and traceback of `cause`, but not its message."""
    _write("error", event, fields | _describe(cause))


class _Libraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        cause = record.exc_info[1] if record.exc_info else None
        event = str(record.msg) if cause else record.getMessage()
        _write(record.levelname.lower(), event.strip(), {"logger": record.name, **(_describe(cause) if cause else {})})


def configure(level: str) -> None:
    """Sets our level, and sends the libraries' errors to the same log. At "debug", all their records go there."""
    libraries = logging.DEBUG if level == "debug" else logging.ERROR
    logging.basicConfig(handlers=[_Libraries()], level=libraries, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
