"""What a roster needs of one Patient."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from schemas.planning.rosters.requests import usable_id
from schemas.planning.text import MAX_TEXT_LENGTH
from service.imports.fhir.bundles import Place
from service.imports.fhir.elements import BadElement, Fault, Version, items_at, read_day, read_days, shown, text_at
from service.imports.fhir.references import id_in

NO_ID = Fault("id", f"it has no usable id: give it one, as text of up to {MAX_TEXT_LENGTH} characters")


@dataclass(slots=True)
class Patient:
    place: Place
    version: Version
    born: date | None = None
    ended: date | None = None
    is_approximate: bool = False
    """Its date of birth is the first day of a month or a year."""
    is_inactive: bool = False
    fault: Fault | None = None

    @property
    def facts(self) -> tuple[object, ...]:
        """What two copies of it must agree on."""
        return self.born, self.ended, self.fault


def patient_id(resource: dict[str, Any], full_url: str) -> str | None:
    """The Patient's id, or else that in its entry's address; None if it has no usable one."""
    name = usable_id(id_in(full_url) if resource.get("id") is None else resource["id"])
    return None if name is None or "\ufffd" in name else name


def read_patient(patient: Patient, resource: dict[str, Any], as_of: date, takes_first_day: bool) -> None:
    """Fills in `patient` from its resource. Raises `BadElement`."""
    is_replaced = any(text_at(link, "type") == "replaced-by" for link in items_at(resource, "link"))
    patient.is_inactive = is_replaced or resource.get("active") is False
    if resource.get("birthDate") is None:
        raise BadElement("birthDate", "there is no date of birth: add it")
    born = read_day(resource["birthDate"], "birthDate", takes_first_day)
    patient.born, patient.is_approximate = born.first, born.first != born.last
    patient.ended = _ended(resource, born.first, as_of, takes_first_day)


def _ended(resource: dict[str, Any], born: date, as_of: date, takes_first_day: bool) -> date | None:
    for name in resource:
        if name.startswith("deceased") and name not in ("deceasedBoolean", "deceasedDateTime"):
            raise BadElement(name, 'FHIR has no such element: write "deceasedDateTime" or "deceasedBoolean"')
    if (moment := resource.get("deceasedDateTime")) is not None:
        days = read_days(moment, "deceasedDateTime")
        if days.last < born:
            raise BadElement("deceasedDateTime", f"{shown(moment)} is before the date of birth: correct one of them")
        if days.first <= as_of:  # no visit is planned, whichever day it was
            return min(days.last, as_of)
        return read_day(moment, "deceasedDateTime", takes_first_day).first
    flag = resource.get("deceasedBoolean")
    if not isinstance(flag, bool | None):
        raise BadElement("deceasedBoolean", f"{shown(flag)} does not fit here: write true or false, without quotes")
    return as_of if flag else None
