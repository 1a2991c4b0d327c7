"""The state or the level that an Observation found."""

from typing import Any

from service.imports.fhir.elements import BadElement, child, items_at, shown, text_at
from service.imports.layouts.event_meanings import IGNORED, MEANINGS, PASSED, READ, Outcome, stated_meanings
from service.imports.layouts.events import Codes, code_of
from service.imports.layouts.findings.scales import Scale
from service.imports.layouts.findings.units import is_length, unit_key
from service.imports.table import MAX_CELL_CHARACTERS, quote, quote_list

_NO_RESULT = Outcome(PASSED)
_LARGEST = 1e100


class ValueReader:
    """For a roster whose model plans from findings."""

    def __init__(self, scale: Scale, codes: Codes) -> None:
        self._scale, self._stated = scale, stated_meanings(codes)

    def __call__(self, observation: dict[str, Any]) -> Outcome:
        """Its `column` is the element that was read. Raises `BadElement`."""
        given = [name for name, value in observation.items() if name.startswith("value") and value is not None]
        absent = observation.get("dataAbsentReason")
        if not given:
            return Outcome(IGNORED) if "not-performed" in _codes_of(absent) else _NO_RESULT
        name, value = given[0], observation[given[0]]
        if name == "valueQuantity" and isinstance(value, dict) and value.get("value") is None and len(given) == 1:
            return _NO_RESULT
        if len(given) > 1 or absent is not None:
            raise BadElement(name, f"it also has {quote([*given, 'dataAbsentReason'][1])}: keep one of them")
        if self._scale.is_measured and name in ("valueQuantity", "valueInteger"):
            return _level(name, value if name == "valueQuantity" else {"value": value})
        texts = [text[:MAX_CELL_CHARACTERS] for text in _texts(name, value)]
        states = list(dict.fromkeys(filter(None, map(self._scale.state_of, texts))))
        stated = {self._stated[code] for code in map(code_of, texts) if code in self._stated}
        if len(states) > 1:
            raise BadElement(name, f"its codings stand for different states, {quote_list(states)}: keep one")
        if states and "ignored" not in stated:
            return Outcome(READ, states[0], column=name)
        if stated:
            return Outcome(min(MEANINGS[each] for each in stated))
        if self._scale.is_measured:
            cure = 'give "valueQuantity", or list its code in "codes", under "passed" for a visit with no result'
            raise BadElement(name, f"{quote_list(texts) or 'this'} is not a level: {cure}")
        if not texts:
            raise BadElement(name, 'this names no state: give "valueCodeableConcept", with the state as a code')
        raise BadElement(name, self._scale.not_a_state(quote_list(texts)))


def _codes_of(concept: object) -> list[str]:
    return [code for each in items_at(concept, "coding") if (code := text_at(each, "code").strip())]


def _texts(name: str, value: object) -> list[str]:
    """What may name a state. A concept's text counts only if it has no code."""
    if name == "valueCodeableConcept":
        return _codes_of(value) or list(filter(None, [text_at(value, "text").strip()]))
    is_plain = (name, type(value)) in (("valueString", str), ("valueInteger", int))
    return [str(value).strip()] if is_plain else []


def _level(name: str, quantity: object) -> Outcome:
    level, comparator = child(quantity, "value"), child(quantity, "comparator")
    if type(level) not in (int, float) or not abs(level) < _LARGEST:
        raise BadElement(name, f'{shown(level)} is not a level: write "value" as a number, without quotes')
    if comparator is not None:
        cure = "give the level to plan from, or leave out the value"
        raise BadElement(name, f"with the comparator {shown(comparator)}, {level:g} is a bound, not a level: {cure}")
    if not all(isinstance(child(quantity, each), str | None) for each in ("code", "unit")):
        raise BadElement(name, 'its unit cannot be read: write "unit" and "code" as text')
    coded, written = (unit_key(text_at(quantity, each)[:MAX_CELL_CHARACTERS]) for each in ("code", "unit"))
    if coded != written and is_length(coded) and is_length(written):
        raise BadElement(name, f'its "code" is {quote(coded)} and its "unit" {quote(written)}: correct one of them')
    return Outcome(READ, float(level), written if is_length(written) else coded or written, name)
