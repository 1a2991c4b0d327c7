"""Links the events to their Patients, which gives the subjects and the errors."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from service.imports.fhir.bundles import Place
from service.imports.fhir.contents import Contents
from service.imports.fhir.elements import Fault, newest
from service.imports.fhir.events import REVISED, Event
from service.imports.fhir.findings import ObservedFindings
from service.imports.fhir.patients import Patient
from service.imports.layouts.findings.readings import finding_entries
from service.imports.layouts.findings.units import WrongUnit


class BadResource(NamedTuple):
    place: Place
    kind: str
    """Empty if it is not known."""
    fault: Fault
    subject: str | None


class LinkedSubject(NamedTuple):
    row: int
    entry: dict[str, Any]
    inspection_rows: list[int]
    finding_rows: list[int]


class Subjects:
    """The subjects of a file, and what was left out of them."""

    def __init__(self, contents: Contents, findings: ObservedFindings | None) -> None:
        self.findings = findings
        self._contents, self._as_of = contents, contents.as_of
        self.linked: list[LinkedSubject] = []
        self.bad = [BadResource(*each, None) for each in contents.nameless]
        """At most one for each subject."""
        self.not_made: list[Event] = []
        self.without_patient: list[Event] = []
        self.too_late: list[tuple[str, Event]] = []
        self.inactive: list[str] = []
        self.approximate: list[str] = []
        self.has_code = False
        events: dict[str, list[Event]] = defaultdict(list)
        for name, event in self._current_events():
            self.has_code = True
            if event.days is None and event.fault is None:
                self.not_made.append(event)
            elif name is None:
                self.without_patient.append(event)
            elif event.days and event.days.first > self._as_of and not event.fault:
                self.too_late.append((name, event))
            else:
                events[name].append(event)
        for name, copies in contents.patients.items():
            self._add(name, copies, events.pop(name, []))

    def _current_events(self) -> Iterator[tuple[str | None, Event]]:
        """The newest version of each event with the code, and its Patient's id."""
        for copies in self._contents.events.values():
            # Files from several sources may use one id for the events of different Patients.
            by_patient: dict[str | None, Event] = {}
            current = [copies[index] for index in newest([each.version for each in copies])]
            for event in sorted(current, key=lambda each: each.status not in REVISED):
                first = by_patient.setdefault(self._contents.index.find(event.subject), event)
                is_replaced = first.status in REVISED and event.status == "final"
                if first.facts != event.facts and not first.fault and not is_replaced:
                    first.has_code, first.fault = True, _disagreement(event.place)
            yield from ((name, event) for name, event in by_patient.items() if event.has_code)

    def _add(self, name: str, copies: list[Patient], events: list[Event]) -> None:
        current = [copies[index] for index in newest([each.version for each in copies])]
        patient = next((each for each in current if each.fault), current[0])
        other = next((each for each in current if each.facts != patient.facts), None)
        if fault := patient.fault or (other and _disagreement(other.place)):
            self.bad.append(BadResource(patient.place, "Patient", fault, name))
            return
        assert patient.born is not None
        has_ended = patient.ended is not None and patient.ended <= self._as_of
        rows: dict[date, int] = {}
        for event in events:
            if event.days and event.days.last < patient.born:
                event.fault = Fault(event.element, "this is before the Patient's date of birth: correct one of them")
            if event.days and not event.fault:
                rows.setdefault(max(event.days.first, patient.born), event.place.row)
            elif event.fault and not has_ended:  # an error would keep the visits of someone who has died
                self.bad.append(BadResource(event.place, event.kind, event.fault, name))
                return
        try:
            readings = self.findings.of(events, patient.born) if self.findings and not has_ended else []
        except WrongUnit as error:
            event = next(each for each in events if each.place.row == error.reading.row)
            self.bad.append(BadResource(event.place, event.kind, Fault("valueQuantity", str(error)), name))
            return
        days = sorted(rows.keys() - {each.day for each in readings})
        entry: dict[str, Any] = {"id": name, "origin": str(patient.born), "inspections": list(map(str, days))}
        entry |= {"ended": str(patient.ended)} if patient.ended else {}
        entry |= {"findings": finding_entries(readings)} if readings else {}
        located = [rows[day] for day in days], [each.row for each in readings]
        self.linked.append(LinkedSubject(copies[0].place.row, entry, *located))
        if not has_ended:
            self.inactive += [name] * patient.is_inactive
            is_approximate = any(each.days and each.days.first != each.days.last for each in events)
            self.approximate += [name] * (patient.is_approximate or is_approximate)


def _disagreement(other: Place) -> Fault:
    return Fault(None, f"its copy at {other} differs, and neither is marked as newer: keep one")
