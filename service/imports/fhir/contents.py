"""The Patients and the events of a file, each read once and not yet linked."""

import re
import sys
from collections import Counter, defaultdict
from datetime import date
from typing import Any

from schemas.planning.requests import Coding
from schemas.planning.rosters.requests import MAX_SUBJECTS
from service.imports.fhir.bundles import Place, ResourceReader
from service.imports.fhir.documents import BrokenLine
from service.imports.fhir.elements import BadElement, Fault, Version, items_at, read_version, text_at
from service.imports.fhir.events import EVENT_TYPES, Event, codings, read_event
from service.imports.fhir.patients import NO_ID, Patient, patient_id, read_patient
from service.imports.fhir.references import PatientIndex, identifier_of, reference_of
from service.imports.fhir.values import ValueReader
from service.imports.table import TooLarge

_NO_VERSION = Version(None, None)
_TYPE = re.compile(r'"resourceType"\s*:\s*"(\w+)"')
_ID = re.compile(r'\A\{?[^{]*?"id"\s*:\s*"([^"]+)"')  # before any inner object, which may have its own
_SUBJECT = re.compile(r'"subject"\s*:\s*\{[^{}]{0,1000}?"reference"\s*:\s*"([^"]+)"')


class Contents:
    """Reads the whole file when it is made. Raises `Refusal`."""

    def __init__(
        self, data: bytes, code: Coding, as_of: date, takes_first_day: bool, read_value: ValueReader | None
    ) -> None:
        self.code, self.as_of, self._takes_first_day = code, as_of, takes_first_day
        self._read_value = read_value
        self.reader, self.index = ResourceReader(data, with_values=read_value is not None), PatientIndex()
        self.patients: dict[str, list[Patient]] = defaultdict(list)
        """The copies of each, by its id, in the order of the file."""
        self.events: dict[object, list[Event]] = defaultdict(list)
        """The copies of each."""
        self.nameless: list[tuple[Place, str, Fault]] = []
        """Bad resources that are a Patient, or may be, and whose id is not known; each with its type."""
        self.named_by_uuid: list[str] = []
        self.modified: list[Place] = []
        """Of the Patients and inspections that have a `modifierExtension`."""
        self.codes: Counter[tuple[str, str]] = Counter()
        self.other_types: Counter[str] = Counter()
        for place, resource, full_url in self.reader:
            if isinstance(resource, BrokenLine):
                self._add_broken(place, resource)
            elif resource["resourceType"] == "Patient":
                self._add_patient(place, resource, full_url)
            elif resource["resourceType"] in EVENT_TYPES:
                self._add_event(place, resource)
            else:
                self.other_types[resource["resourceType"]] += 1
            if len(self.patients) + len(self.nameless) > MAX_SUBJECTS:
                raise TooLarge(f"the file has over {MAX_SUBJECTS:,} Patients: split it")

    def _add_patient(self, place: Place, resource: dict[str, Any], full_url: str) -> None:
        if (name := patient_id(resource, full_url)) is None:
            self.nameless.append((place, "Patient", NO_ID))
            return
        patient = Patient(place, read_version(resource))
        try:
            read_patient(patient, resource, self.as_of, self._takes_first_day)
        except BadElement as error:
            patient.fault = Fault(error.element, error.cause)
        self.patients[name].append(patient)
        self.index.add(name, full_url, filter(None, map(identifier_of, items_at(resource, "identifier"))))
        self.named_by_uuid += [name] * (resource.get("id") is None and full_url.startswith("urn:"))
        self.modified += [place] * bool(resource.get("modifierExtension"))

    def _add_event(self, place: Place, resource: dict[str, Any]) -> None:
        kind = sys.intern(resource["resourceType"])
        event = Event(place, kind, read_version(resource), reference_of(resource.get("subject")))
        try:
            read_event(event, resource, self.code, self._takes_first_day, self._read_value)
        except BadElement as error:
            event.fault = Fault(error.element, error.cause)
        self.codes.update(codings(resource) if not event.has_code else ())
        self.modified += [place] * bool(event.days and resource.get("modifierExtension"))
        name = text_at(resource, "id")
        if event.has_code or (name and event.version != _NO_VERSION):  # a later version may have another code
            self.events[(kind, name) if name else place.row].append(event)

    def _add_broken(self, place: Place, line: BrokenLine) -> None:
        """It may have been an inspection or a death, so the subject that it names is not planned."""
        kind, fault = match[1] if (match := _TYPE.search(line.text)) else "", Fault(None, line.cause)
        if kind == "Patient" and (match := _ID.search(line.text)) and (name := patient_id({"id": match[1]}, "")):
            self.patients[name].append(Patient(place, _NO_VERSION, fault=fault))
            self.index.add(name, "", ())
        elif kind in ("", *EVENT_TYPES) and (match := _SUBJECT.search(line.text)):
            subject = reference_of(match[1].replace("\\/", "/"))
            self.events[place.row].append(Event(place, kind, _NO_VERSION, subject, has_code=True, fault=fault))
        elif kind in ("", "Patient", *EVENT_TYPES):
            self.nameless.append((place, kind, fault))
        else:
            self.other_types[kind] += 1
