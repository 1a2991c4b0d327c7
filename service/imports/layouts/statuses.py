"""What a roster says in words: that a subject has died or been scrapped, or that an inspection did not pass."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from service.imports.layouts import vocabulary as v
from service.imports.layouts.events import NO, YES, code_of
from service.imports.table import Column, ImportedTable, KeywordMatch, quote, quote_list
from service.imports.words import containing, has_word, only

ENDED_WORDS = "deceased dead died rip scrapped decommissioned disposed retired removed verstorben"

_DEATH = "death died deceased dead dod sterbedatum verstorben"
ENDED = Column(
    "ended",
    "date",
    aliases=(
        only(f"{_DEATH} {v.END}", also=f"{v.DATE} {v.SUBJECT} flag indicator y n from service planned"),
        only("out end", "service", v.DATE),
        containing(f"{_DEATH} {v.END}"),
    ),
    never="cause place reason cost mother father spouse",
    blanks=(*NO, "never", "alive", "active", "in service"),
    words=(*YES, "x", *ENDED_WORDS.split()),
    takes_placeholders=True,
)

# DLFL and INAK are SAP's statuses for "flagged for deletion" and "inactive".
_ENDED = "deceased|dead(?! ?(?:leg|end|weight))|died|rip|passed away|scrapped|decommissioned|verstorben|dlfl|inak"
_DOUBTFUL = "inactive|out of service|discharged|moved|withdrawn|ceased|sold|left|expired|deducted|mothballed|^d$"
_NOT_PASSED = (
    "dna|did not attend|no[- ]show|missed|cancell?ed|fail(?:ed)?|positive|abnormal|recalled|referred|rejected|defective"
)
_HAS_ENDED = re.compile(rf"(?:{ENDED_WORDS.replace(' ', '|')})\b")
_MAY_HAVE_ENDED = re.compile(rf"\b(?:{_ENDED}|{_DOUBTFUL}|{ENDED_WORDS.replace(' ', '|')})\b")
_IS_NOT_PASSED = re.compile(_NOT_PASSED, re.IGNORECASE)
KEYWORDS = re.compile(rf"\b(?:{_ENDED})\b|^ *(?:{_NOT_PASSED}) *$", re.IGNORECASE)

_ADVICE = 'To leave them out, give a date in a column "ended".'


def read_endings(table: ImportedTable, today: str) -> None:
    """Sets "ended" to `today` where a flag or a status says that the subject has left. Warns of doubtful ones."""
    heading = table.headings.get("status", "")
    negative = dict.fromkeys(NO, has_word(heading, "alive")) if has_word(heading, "alive active service use") else {}

    @cache
    def has_ended(text: str) -> bool | None:
        """False if it may have, and None if nothing suggests it."""
        code = code_of(text)
        return True if _HAS_ENDED.match(code) else False if _MAY_HAVE_ENDED.search(code) else negative.get(code)

    flagged, doubtful, is_informative = False, [], False
    for row in table.all_rows:
        status = has_ended(text := str(row.values.pop("status", "")))
        is_informative |= status is not None
        if isinstance(row.values.get("ended"), str) or (status and "ended" not in row.values):
            row.values["ended"], flagged = today, True
        elif status is False and "ended" not in row.values:
            doubtful.append(str(row.values.get("id")))
        elif match := _IS_NOT_PASSED.fullmatch(text):
            table.keyword_matches.append(KeywordMatch(row.number, heading, match[0]))
    table.conventions += ['a subject marked as dead or scrapped, with no date, has ended by "as_of"'] * flagged
    if doubtful:
        table.warnings.append(
            f"Going by {quote(heading)}, {quote_list(doubtful)} may have left, but were planned. {_ADVICE}"
        )
    if not is_informative:
        table.drop_column("status")


def warn_of_keywords(table: ImportedTable) -> None:
    """Warns of keywords in free text, which is too uncertain to act on: "mother died" ends no programme."""
    planned = {row.number: row.values for row in table.rows if "ended" not in row.values}
    found: dict[bool, list[KeywordMatch]] = defaultdict(list)
    for match in table.keyword_matches:
        if match.row in planned:
            found[bool(_IS_NOT_PASSED.fullmatch(match.words))].append(match)
    for is_outcome, keyword_matches in found.items():
        headings = _distinct(match.heading for match in keyword_matches)
        words = _distinct(match.words for match in keyword_matches)
        names = _distinct(str(planned[match.row]["id"]) for match in keyword_matches)
        if not is_outcome:
            table.warnings.append(f"{headings} holds {words} for {names}, which were planned all the same. {_ADVICE}")
        elif "last_inspection" in table.positions:
            table.warnings.append(
                f"{headings} holds {words} for {names}, but every date was read as an inspection that was made and "
                "found nothing. Leave out those that were not, and give a renewal as the origin."
            )


def _distinct(texts: Iterable[str]) -> str:
    return quote_list(list(dict.fromkeys(texts)))
