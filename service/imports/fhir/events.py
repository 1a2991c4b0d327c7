"""What a roster needs of one Procedure, Observation or DiagnosticReport."""

import sys
from dataclasses import dataclass
from typing import Any

from schemas.planning.requests import Coding
from service.imports.fhir.bundles import Place
from service.imports.fhir.elements import BadElement, Days, Fault, Version, child, items_at, read_day, shown, text_at
from service.imports.fhir.references import Reference
from service.imports.fhir.values import ValueReader
from service.imports.layouts.event_meanings import Outcome

REVISED = ("amended", "corrected")

_FINAL = ("final", *REVISED)
_MADE = {"Procedure": ("completed",), "Observation": _FINAL, "DiagnosticReport": _FINAL}
_NOT_MADE = ("preparation", "in-progress", "not-done", "on-hold", "stopped", "registered", "cancelled")
_DATED_BY = {"Procedure": "performed", "Observation": "effective", "DiagnosticReport": "effective"}

EVENT_TYPES = tuple(_MADE)
PERHAPS_MADE = ("unknown", "partial", "preliminary", "appended")


@dataclass(slots=True)
class Event:
    place: Place
    kind: str
    version: Version
    subject: Reference | None
    has_code: bool = False
    """It has the roster's code, or may have."""
    status: str = ""
    days: Days | None = None
    """None unless it is an inspection that was made."""
    element: str | None = None
    """The one that dates it."""
    fault: Fault | None = None
    outcome: Outcome | None = None
    """Of an Observation, under a model that plans from findings."""

    @property
    def facts(self) -> tuple[object, ...]:
        """What two copies of it must agree on."""
        return self.days, self.fault, self.outcome


def codings(resource: dict[str, Any]) -> list[tuple[str, str]]:
    """The system and the code of each of its codings. A missing system is empty."""
    found = ((text_at(each, "system"), text_at(each, "code").strip()) for each in items_at(resource, "code", "coding"))
    return [(system, code) for system, code in found if code]


def read_event(
    event: Event, resource: dict[str, Any], wanted: Coding, takes_first_day: bool, read_value: ValueReader | None
) -> None:
    """Fills in `event` from its resource. Raises `BadElement`."""
    own = codings(resource)
    event.has_code = any(code == wanted.code and wanted.system in (None, system) for system, code in own)
    if not event.has_code:
        if all(code != wanted.code for _, code in own) and _hides(resource.get("code"), wanted.code):
            event.has_code = True
            raise BadElement("code", 'this is no CodeableConcept: write {"coding": [{"system": "…", "code": "…"}]}')
        return
    status = resource.get("status")
    if status in (*_NOT_MADE, *PERHAPS_MADE, "entered-in-error"):
        event.status = str(status)
    elif status in _MADE[event.kind]:
        event.element, value = _moment(resource, _DATED_BY[event.kind])
        event.days = read_day(value, event.element, takes_first_day)
        if read_value and event.kind == "Observation":
            event.status, event.outcome = sys.intern(status), read_value(resource)
            event.days = event.days if event.outcome.meaning else None
    else:
        cause = "there is no status" if status is None else f"{shown(status)} is not a status of this resource"
        raise BadElement("status", f'{cause}: write "{_MADE[event.kind][0]}" if it was made')


def _hides(concept: object, code: str) -> bool:
    """Whether the code stands where FHIR has no place for it, or the element cannot be read at all."""
    pending = [concept]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            pending += (node.get("coding"), node.get("code"))
        elif isinstance(node, list):
            pending += node
        elif type(node) is object or (node is not None and str(node) == code):
            return True
    return False


def _moment(resource: dict[str, Any], stem: str) -> tuple[str, object]:
    given = [name for name, value in resource.items() if name.startswith(stem) and value is not None]
    cure = f'give "{stem}DateTime" or the start of "{stem}Period"'
    if len(given) != 1:
        raise BadElement(f"{stem}DateTime", f"it has {'several dates' if given else 'no date'}: {cure}")
    (name,) = given
    if name in (f"{stem}DateTime", f"{stem}Instant"):
        return name, resource[name]
    if name == f"{stem}Period" and (start := child(resource, name, "start")) is not None:
        return f"{name}.start", start
    raise BadElement(name, f"this gives no day: {cure}")
