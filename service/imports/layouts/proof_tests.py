"""When each test of a safety function was made or is booked: from a roster's columns, and from its events."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

from pydantic import ValidationError

from engine.core import Refusal
from schemas.models.safety import SafetyProblem
from service.imports.layouts.event_log import EventLog
from service.imports.layouts.event_meanings import FAILED, FOUND_FAILED, PASSED
from service.imports.layouts.events import code_of
from service.imports.layouts.histories import with_history
from service.imports.layouts.layout import Entry, PartialBody
from service.imports.options import MAX_MAPPED
from service.imports.table import Column, DataRow, ImportedTable, quote_list
from service.imports.words import normalize

_LAST, _BOOKED = "last ", "booked "  # begin the names of a test's columns


def _problems(plan: PartialBody) -> dict[str | None, SafetyProblem]:
    """The safety functions, by class. The request's own validation refuses one that is wrong."""
    classes, problems = plan.get("classes"), {}
    for name, own in {None: plan, **(classes if isinstance(classes, dict) else {})}.items():
        if isinstance(own, dict) and own.get("model") == "safety" and isinstance(body := own.get("problem"), dict):
            with suppress(ValidationError):
                problems[name] = SafetyProblem.model_validate({key: body[key] for key in body if key != "search"})
    return problems


def _names(problems: dict[str | None, SafetyProblem]) -> list[str]:
    return list(dict.fromkeys(name for each in problems.values() for name in each.test_names))


def columns_of_tests(plan: PartialBody) -> list[Column]:
    """Two for each test. Put them before the others, which would take "Last proof test" for any inspection."""
    names, columns = _names(_problems(plan)), []
    if len(names) > MAX_MAPPED:
        raise Refusal("/classes", f"these name over {MAX_MAPPED} tests, the limit for a file: use the same names")
    for name in names:
        dates = Column(
            "", "date", blanks=("never", "no", "not yet"), takes_placeholders=True, is_list=True, is_extra=True
        )
        spellings = [each for each in (name, f"{name} test") if normalize(name)]
        made = (
            form.format(each) for each in spellings for form in ("last {}", "last {} date", "{} date", "{} done", "{}")
        )
        agreed = (form.format(each) for each in spellings for form in ("booked {}", "{} booked"))
        columns.append(replace(dates, name=_LAST + name, aliases=tuple(made)))
        columns.append(replace(dates, name=_BOOKED + name, aliases=tuple(agreed)))
    return columns


@dataclass
class DatesByTest:
    problem: SafetyProblem
    made: defaultdict[str, set[date]] = field(default_factory=lambda: defaultdict(set))
    booked: defaultdict[str, set[date]] = field(default_factory=lambda: defaultdict(set))


class RosterTests:
    """Gives each safety function its `tests` and `booked_tests`."""

    def __init__(self, table: ImportedTable, plan: PartialBody) -> None:
        self._table, self._problems = table, _problems(plan)
        self._names = _names(self._problems)
        self._columns = [
            (prefix, name) for name in self._names for prefix in (_LAST, _BOOKED) if prefix + name in table.positions
        ]
        self._weakest = {name: each.least_thorough_test() for name, each in self._problems.items()}
        self._read_as: dict[str, None] = {}
        self._unknown: dict[str, None] = {}
        self._repaired: list[str] = []

    @property
    def event_column(self) -> Column | None:
        """The column of a file of events that names the test; None if no subject has tests."""
        codes = set(map(code_of, self._names))
        column = Column(
            "test",
            "text",
            aliases=("test type", "test name", "type of test", "task", "job plan"),
            detect=lambda cells: any(code_of(str(cell)) in codes for cell in cells),
            is_extra=True,
        )
        return column if codes else None

    def take_from(self, rows: Sequence[DataRow]) -> DatesByTest | None:
        """Removes the tests' dates from one subject's rows, and returns them; None if it is of another model."""
        problem = self._problems.get(rows[0].values.get("class"))
        dates = DatesByTest(problem) if problem else None
        for prefix, name in self._columns:
            days = {day for row in rows for day in row.values.pop(prefix + name, ())}
            if days and dates and name in dates.problem.test_names:
                (dates.made if prefix == _LAST else dates.booked)[name] |= days
            elif not dates and prefix == _LAST and "last_inspection" not in self._table.positions:
                # In a mixed list, "Last test" may be the one column of dates that all classes have.
                rows[-1].values.update({f"last_inspection {day}": day for day in days})
        return dates

    def with_tests(self, subject: Entry, dates: DatesByTest, log: EventLog | None) -> Entry:
        """One date in its rows is the test's last. Several are all that there were, and so are those of events."""
        weakest, listed = self._weakest[subject.get("class")], subject.get("inspections", [])
        named = {str(day) for days in dates.made.values() for day in days}
        if weakest is not None and listed:
            subject = subject | {"inspections": []}
            if unnamed := {date.fromisoformat(day) for day in listed if day not in named}:
                dates.made[weakest] |= unnamed
                self._read_as.update({weakest: None} if len(dates.problem.tests) > 1 else {})
        in_events: set[str] = set()
        if log is not None:
            first_origin, subject = subject["origin"], self._with_events(subject, log)
            if "rejected_for" in subject:
                return subject
            in_events = self._add_events(subject, dates, log)
            if subject["origin"] != first_origin:
                origin = date.fromisoformat(subject["origin"])
                dates.made.update({name: {day for day in days if day >= origin} for name, days in dates.made.items()})
        made = {name: sorted(map(str, days)) for name, days in dates.made.items() if days}
        tests = {name: days[0] if len(days) == 1 and name not in in_events else days for name, days in made.items()}
        named = {day for days in made.values() for day in days}
        return subject | {
            "inspections": [day for day in subject.get("inspections", ()) if day not in named],
            "tests": tests,
            "booked_tests": {name: sorted(map(str, days)) for name, days in dates.booked.items()},
        }

    def _with_events(self, subject: Entry, log: EventLog) -> Entry:
        """A repair of one part is no renewal of the whole, and must not begin a new mission."""
        name = subject["id"]
        events = log.days.get(name, {})
        self._repaired += [name] * any(bits & (FAILED | FOUND_FAILED) for bits in events.values())
        as_tests = {
            day: bits & ~(FAILED | FOUND_FAILED) | PASSED * bool(bits & FOUND_FAILED) for day, bits in events.items()
        }
        return with_history(subject, replace(log, days={name: as_tests}), is_graded=False)

    def _add_events(self, subject: Entry, dates: DatesByTest, log: EventLog) -> set[str]:
        """Returns the tests that have an event since the origin."""
        by_code, found = {code_of(name): name for name in dates.problem.test_names}, set()
        for day, texts in log.tests.get(subject["id"], {}).items():
            for text in texts:
                if (name := by_code.get(code_of(text))) is None:
                    self._unknown[text] = None
                elif str(day) >= subject["origin"]:
                    dates.made[name].add(day)
                    found.add(name)
        return found

    def report(self) -> None:
        """Warns of each reading that the file left open."""
        warnings = self._table.warnings
        if self._read_as:
            warnings.append(
                f"The dates of the last inspection name no test, so they count as {quote_list(list(self._read_as))}, "
                f'the least thorough. Give each test a column of its own, such as "last {self._names[-1]}".'
            )
        if self._unknown:
            warnings.append(f"Events of tests that are not listed name no test: {quote_list(list(self._unknown))}.")
        if self._repaired:
            warnings.append(
                f'Only a code under "renewed" begins a new mission, not a failure: {quote_list(self._repaired)}.'
            )
