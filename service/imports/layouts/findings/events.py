"""The rows of a file of events, for a roster in which some subjects are graded or measured."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from engine.core import Refusal
from service.imports.layouts.event_meanings import MEANINGS, Outcome
from service.imports.layouts.events import MAX_CODES, Codes
from service.imports.layouts.findings.cells import FindingCells
from service.imports.layouts.findings.scales import Scale
from service.imports.layouts.findings.units import LevelUnits
from service.imports.reader import TypedColumns
from service.imports.table import Column, quote_list


@dataclass(frozen=True)
class EventFindings:
    columns: list[Column]
    """Those for grades and levels."""
    scales: Mapping[str, Scale | None]
    """By subject's id."""
    units: LevelUnits

    def outcomes(
        self, typed: TypedColumns, codes: Codes, decimal: str | None, find: Callable[[str], str | None]
    ) -> Iterator[Outcome]:
        """One for each row. `find` gives the id that a text stands for. Raises `Refusal`, also at the end."""
        scales = [self.scales.get(find(each) or "") if isinstance(each, str) else None for each in typed.values["id"]]
        cells = FindingCells(typed.table, typed.values, scales, codes, self.units, decimal)
        yield from (found or cells.when_empty(scale) for found, scale in zip(cells.outcomes(), scales, strict=True))
        if cells.uncoded:
            raise Refusal(
                "/codes",
                f"there is no code for {quote_list(sorted(cells.uncoded), MAX_CODES)}, among the findings of subjects "
                f"that are neither graded nor measured: list each under one of {', '.join(MEANINGS)}, as "
                '"codes": {"passed": ["OK"], "found_failed": ["FAIL"]}',
            )
        cells.report()
