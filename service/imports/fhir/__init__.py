"""Reads a roster's subjects from FHIR R4, as a Bundle or as NDJSON.

`documents` parses the JSON, `bundles` lists the resources in it, `patients` and `events` read one resource each,
`references` finds an event's Patient, `values` and `findings` read what Observations found, and `roster` puts them
together.
"""

from service.imports.fhir.documents import is_fhir
from service.imports.fhir.roster import ROUTE, FhirFileOptions, read_fhir

__all__ = ["ROUTE", "FhirFileOptions", "is_fhir", "read_fhir"]
