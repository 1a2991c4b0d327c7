"""What a row of events can mean."""

from typing import NamedTuple

from service.imports.layouts.events import Codes

# Bits, since one day may have several events. An `IntFlag` would take longer than all the rest.
IGNORED, PASSED, FOUND_FAILED, FAILED, RENEWED, READ = 0, 1, 2, 4, 8, 16
INSPECTION = PASSED | FOUND_FAILED | READ
RENEWAL = FOUND_FAILED | FAILED | RENEWED

MEANINGS = {"passed": PASSED, "found_failed": FOUND_FAILED, "failed": FAILED, "renewed": RENEWED, "ignored": IGNORED}


class Outcome(NamedTuple):
    """What a row says, apart from its id and date."""

    meaning: int
    value: str | float | None = None
    """With `READ`: the state or the level."""
    unit: str = ""
    """Of a level, if the file gives one."""
    column: str = "finding"
    cause: str | None = None
    """Why that column makes the row bad, if it does."""


def stated_meanings(codes: Codes) -> dict[str, str]:
    """For each code, the name of its list, which is one of `MEANINGS`."""
    return {code: name for name in MEANINGS for code in getattr(codes, name)}
