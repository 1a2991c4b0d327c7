"""Keeps the levels of a class in one unit."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import TypeAlias

from engine.core import Refusal
from service.imports.layouts.findings.readings import Reading
from service.imports.options import Name
from service.imports.table import quote, quote_list

LevelUnit: TypeAlias = Name | dict[Name, Name] | None

_MILLIMETRES = {"µm": 0.001, "mm": 1.0, "cm": 10.0, "m": 1000.0, "mil": 0.0254, "in": 25.4}
_SPELLINGS = {
    "µm": "um micron microns micrometre micrometres micrometer micrometers",
    "mm": "millimetre millimetres millimeter millimeters",
    "cm": "centimetre centimetres centimeter centimeters",
    "m": "metre metres meter meters",
    "mil": "mils thou [mil_i]",
    "in": 'in. inch inches " [in_i]',
}
_LENGTHS = {each.casefold(): unit for unit, others in _SPELLINGS.items() for each in (unit, *others.split())}


class WrongUnit(ValueError):
    """Its text gives the cause and the cure."""

    def __init__(self, reading: Reading, cause: str) -> None:
        super().__init__(cause)
        self.reading = reading


@lru_cache(maxsize=1024)
def unit_key(text: str) -> str:
    """One spelling for each unit of length. Any other unit is in lower case."""
    spaced = " ".join(text.casefold().split())
    return _LENGTHS.get(spaced, spaced)


def is_length(unit: str) -> bool:
    """Whether this `unit_key` can be converted to the other lengths."""
    return unit in _MILLIMETRES


class LevelUnits:
    """A problem does not name its unit. So without `level_unit`, the levels of a class must agree on theirs."""

    def __init__(self, stated: LevelUnit, classes: Collection[str | None]) -> None:
        """`classes` are those of the model `trend`. Raises `Refusal`."""
        if stated and not classes:
            raise Refusal("/level_unit", 'this is for the model "trend": remove it')
        if isinstance(stated, dict) and (stray := [name for name in stated if name not in classes]):
            raise Refusal("/level_unit", f'{quote(stray[0])} is no class of the model "trend": correct or remove it')
        given = {name: stated.get(name or "") if isinstance(stated, dict) else stated for name in classes}
        self.stated = {name: unit_key(unit) for name, unit in given.items() if unit}
        self._seen: dict[str | None, dict[str, int]] = defaultdict(dict)  # a row with each unit

    def unify(self, class_name: str | None, readings: Sequence[Reading]) -> list[Reading]:
        """One subject's readings in the unit of its class. Raises `WrongUnit`."""
        wanted, units = self.stated.get(class_name), dict[str, int]()
        for reading in readings:
            units.setdefault(reading.unit, reading.row)
            if wanted is None and len(units) > 1:
                cause = f"this level has {_named(reading.unit)}, and an earlier one {_named(readings[0].unit)}"
                raise WrongUnit(reading, f'{cause}: correct it, or give the unit of the problem, as "level_unit": "mm"')
            if wanted and reading.unit not in ("", wanted) and not (is_length(wanted) and is_length(reading.unit)):
                cause = f'this level has {_named(reading.unit)}, and "level_unit" is {quote(wanted)}'
                raise WrongUnit(reading, f"{cause}: only lengths are converted, so write it in that unit")
        self._seen[class_name] = units | self._seen[class_name]
        return [_converted(each, wanted) for each in readings] if wanted else list(readings)

    def conventions(self) -> list[str]:
        """Which unit each class was taken to have. Raises `Refusal` if its subjects differ in that."""
        notes = []
        for name, seen in self._seen.items():
            levels = "the levels" if name is None else f"the levels of {quote(name)}"
            if wanted := self.stated.get(name):
                others = [unit for unit in seen if unit not in ("", wanted)]
                notes += [f"{levels} in {quote_list(others)} were converted to {quote(wanted)}"] * bool(others)
            elif len(seen) > 1:
                found = " and ".join(f"{_named(unit)} (row {row})" for unit, row in list(seen.items())[:3])
                raise Refusal("/level_unit", f'{levels} have {found}: give that of the problem, as "level_unit": "mm"')
            else:
                notes += [f"{levels} are in {quote(unit)}, and so is the problem" for unit in seen if unit]
        return notes[:20]


def _named(unit: str) -> str:
    return f"the unit {quote(unit)}" if unit else "no unit"


def _converted(reading: Reading, unit: str) -> Reading:
    if reading.unit in ("", unit):
        return reading
    level = float(reading.value) * _MILLIMETRES[reading.unit] / _MILLIMETRES[unit]
    return reading._replace(value=float(f"{level:.14g}"), unit=unit)  # 4.3 cm is 43 mm, not 43.00000000000001
