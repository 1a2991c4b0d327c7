"""The Reference by which a resource names its subject."""

import re
from typing import Any

from schemas.planning.requests import FHIR_ID, FhirOptions

Resource = dict[str, Any]

_REFERENCE = re.compile(rf"(https?://\S+/)?(Patient|Group|Device|Location)/{FHIR_ID.pattern}|urn:uuid:[0-9a-f-]{{36}}")
_TYPE = re.compile(r"(?:https?://[^?\s]+?/)?([A-Z][A-Za-z]+)(?:/[^/]+(?:/_history/[^/]+)?|\?.*)")


def reference_to(name: str | None, own: str | None, label: str, options: FhirOptions) -> Resource:
    """The Reference to the subject with this id and `fhir_reference`.

    An id that cannot be part of an address is given as an identifier, and a subject with neither by its label.
    """
    pattern = options.subject or "Patient/{id}"
    if own is not None:
        return {"reference": own}
    if "{id}" not in pattern:
        return {"reference": pattern}
    if name is not None and FHIR_ID.fullmatch(name):
        return {"reference": pattern.replace("{id}", name)}
    if name is not None and _REFERENCE.fullmatch(name):
        return {"reference": name}
    return {"display": label} if name is None else {"identifier": {"value": name}, "display": name}


def can_have_care_plan(reference: Resource, options: FhirOptions) -> bool:
    """Whether the subject is a Patient or a Group. If its reference names no type, that of `fhir.subject` counts."""
    typed = _TYPE.fullmatch(reference.get("reference", "")) or _TYPE.fullmatch(options.subject or "")
    return typed is None or typed[1] in ("Patient", "Group")
