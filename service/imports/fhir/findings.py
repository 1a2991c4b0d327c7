"""A Patient's findings, from its Observations."""

from collections.abc import Sequence
from datetime import date

from engine.core import Refusal
from service.imports.fhir.events import Event
from service.imports.fhir.values import ValueReader
from service.imports.layouts.event_meanings import stated_meanings
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.readings import Reading, distinct, sharing_a_day
from service.imports.layouts.findings.scales import Scale, Scales
from service.imports.layouts.findings.units import LevelUnit, LevelUnits
from service.imports.layouts.layout import PartialBody


class ObservedFindings:
    """Gathers what is doubtful about them on the way."""

    def __init__(self, scale: Scale, codes: Codes, units: LevelUnits) -> None:
        self.scale, self.units, self.read_value = scale, units, ValueReader(scale, codes)
        self.count = 0
        self.without_value: list[Event] = []
        self.repeated: list[Event] = []
        self.sharing_a_day: list[Event] = []

    def of(self, events: Sequence[Event], born: date) -> list[Reading]:
        """The findings among one Patient's inspections, in their order. Raises `WrongUnit`."""
        readings, by_row = [], {event.place.row: event for event in events}
        for event in events:
            if event.days and event.outcome and event.outcome.value is not None:
                day = max(event.days.first, born)
                readings.append(Reading(day, event.outcome.value, event.outcome.unit, event.place.row))
            elif event.outcome:
                self.without_value.append(event)
        readings, repeats = distinct(self.units.unify(None, readings) if self.scale.is_measured else readings)
        self.count += len(readings)
        self.repeated += [by_row[again.row] for _, again in repeats]
        self.sharing_a_day += [by_row[each.row] for each in sharing_a_day(readings)]
        return readings


def observed_findings(plan: PartialBody, codes: Codes, level_unit: LevelUnit) -> ObservedFindings | None:
    """None unless the body's own model plans from findings: FHIR gives no class. Raises `Refusal`."""
    scales = Scales(plan, codes)
    if (scale := scales.of(None, {})) is None or not scale.takes_findings:
        return None
    scales.check_codes()
    if codes.sound or set(stated_meanings(codes).values()) - {"passed", "ignored"}:
        raise Refusal("/codes", 'a FHIR file has no renewals: keep only "states", "passed" and "ignored"')
    return ObservedFindings(scale, codes, LevelUnits(level_unit, scales.measured_classes))
