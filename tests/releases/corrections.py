"""Corrections to recorded exports. Each changes a copy of the recorded answer, given today's."""

import json


def rename_last_subject(recorded, answer):
    """A subject with no id was known by its row or origin, so two could share UUIDs. It has new ones, one for each."""
    before, after = ([entry["resource"] for entry in each["fhir"]["content"]["entry"]] for each in (recorded, answer))
    last = max(place for place, each in enumerate(before) if each["resourceType"] == "CarePlan")
    assert list(before[last]["subject"]) == ["display"]
    renamed = {old["id"]: new["id"] for old, new in zip(before[last:], after[last:], strict=True)}
    assert len({*(each["id"] for each in before), *renamed.values()}) == len(before) + len(renamed)
    for name in ("ics", "fhir"):
        text = json.dumps(recorded[name])
        for old, new in renamed.items():
            text = text.replace(old, new)
        recorded[name] = json.loads(text)


def drop_care_plan(recorded, answer):
    """A Device had a CarePlan, which FHIR does not allow."""
    entries = recorded["fhir"]["content"]["entry"]
    assert entries.pop(0)["resource"]["subject"]["reference"].startswith("Device/")
    for entry in entries:
        del entry["resource"]["basedOn"]
