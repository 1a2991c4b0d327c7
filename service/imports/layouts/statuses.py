"""What a roster says in words: that a subject has died or been scrapped, or that an inspection did not pass."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from service.imports.layouts.events import NO, code_of
from service.imports.table import Mention, Table, listed, quote
from service.imports.words import has_word

ENDED_WORDS = (
    "deceased",
    "dead",
    "died",
    "rip",
    "scrapped",
    "decommissioned",
    "disposed",
    "retired",
    "removed",
    "verstorben",
)

# DLFL and INAK are SAP's statuses for "flagged for deletion" and "inactive".
_GONE = "deceased|dead(?! ?(?:leg|end|weight))|died|rip|passed away|scrapped|decommissioned|verstorben|dlfl|inak"
_DOUBTFUL = "inactive|out of service|discharged|moved|withdrawn|ceased|sold|left|expired|deducted|mothballed|^d$"
_NOT_PASSED = (
    "dna|did not attend|no[- ]show|missed|cancell?ed|fail(?:ed)?|positive|abnormal|recalled|referred|rejected|defective"
)
_HAS_ENDED = re.compile(rf"(?:{'|'.join(ENDED_WORDS)})\b")
_MAY_HAVE_ENDED = re.compile(rf"\b(?:{_GONE}|{_DOUBTFUL}|{'|'.join(ENDED_WORDS)})\b")
_IS_NOT_PASSED = re.compile(_NOT_PASSED, re.IGNORECASE)
NOTABLE = re.compile(rf"\b(?:{_GONE})\b|^ *(?:{_NOT_PASSED}) *$", re.IGNORECASE)

_CURE = 'To leave them out, give a date in a column "ended".'


def read_endings(table: Table, today: str) -> None:
    """A flag or a status gives no date, so it counts from the day of planning."""
    heading = table.headings.get("status", "")
    negative = dict.fromkeys(NO, has_word(heading, "alive")) if has_word(heading, "alive active service use") else {}

    @cache
    def has_ended(text: str) -> bool | None:
        """False if it may have, and None if nothing suggests it."""
        code = code_of(text)
        return True if _HAS_ENDED.match(code) else False if _MAY_HAVE_ENDED.search(code) else negative.get(code)

    flagged, doubtful, is_telling = False, [], False
    for row in table.all_rows:
        status = has_ended(text := str(row.values.pop("status", "")))
        is_telling |= status is not None
        if isinstance(row.values.get("ended"), str) or (status and "ended" not in row.values):
            row.values["ended"], flagged = today, True
        elif status is False and "ended" not in row.values:
            doubtful.append(str(row.values.get("id")))
        elif match := _IS_NOT_PASSED.fullmatch(text):
            table.mentions.append(Mention(row.number, heading, match[0]))
    table.conventions += ['a subject marked as dead or scrapped, with no date, has ended by "as_of"'] * flagged
    if doubtful:
        table.remarks.append(
            f"Going by {quote(heading)}, {listed(doubtful)} may have left the programme, but were planned. {_CURE}"
        )
    if not is_telling:
        table.leave_unread("status")


def warn_of_mentions(table: Table) -> None:
    """Free text is too uncertain to act on: "mother died" ends nobody's programme."""
    planned = {row.number: row.values for row in table.rows if "ended" not in row.values}
    found: dict[bool, list[Mention]] = defaultdict(list)
    for mention in table.mentions:
        if mention.row in planned:
            found[bool(_IS_NOT_PASSED.fullmatch(mention.words))].append(mention)
    for is_outcome, mentions in found.items():
        headings = _distinct(mention.heading for mention in mentions)
        words = _distinct(mention.words for mention in mentions)
        names = _distinct(str(planned[mention.row]["id"]) for mention in mentions)
        if not is_outcome:
            table.remarks.append(f"{headings} holds {words} for {names}, which were planned all the same. {_CURE}")
        elif "last_inspection" in table.places:
            table.remarks.append(
                f"{headings} holds {words} for {names}, but every date was read as an inspection that was made and "
                "found nothing. Leave out those that were not, and give a renewal as the origin."
            )


def _distinct(texts: Iterable[str]) -> str:
    return listed(list(dict.fromkeys(texts)))
