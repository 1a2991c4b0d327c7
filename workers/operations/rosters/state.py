"""A roster's subjects as questions, and what goes wrong with them as errors by row and column."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import orjson

from engine.core.refusal import Refusal
from schemas.planning.requests import Programme
from schemas.planning.rosters import RosterRequest

MAX_QUESTION_BYTES = 300_000_000

_NAMES = ("id", "fhir_reference")


@dataclass(frozen=True, eq=False)
class Roll:
    """Subjects are known by their place in the request. Those alike in all but name are of one kind.

    What has been `settled` is plain JSON: `counts` and `days` by place, and `faults` by kind.
    """

    request: RosterRequest

    @cached_property
    def _sorted(self) -> tuple[dict[int, int], list[bytes]]:
        numbers: dict[bytes, int] = {}
        kind_of = {}
        for place, entry in enumerate(self.request.entries):
            if "rejected_for" not in entry:
                text = orjson.dumps({name: value for name, value in entry.items() if name not in _NAMES})
                kind_of[place] = numbers.setdefault(text, len(numbers))
        return kind_of, list(numbers)

    @property
    def kind_of(self) -> dict[int, int]:
        """By place, for the subjects that could be read."""
        return self._sorted[0]

    @property
    def kinds(self) -> int:
        return len(self._sorted[1])

    @cached_property
    def _programme(self) -> bytes:
        text = self.request.model_dump_json(include=Programme.model_fields.keys() - {"fhir"}).encode()
        if len(text) * self.kinds > MAX_QUESTION_BYTES:
            most = MAX_QUESTION_BYTES // len(text)
            raise Refusal("/subjects", f"with so long a problem and calendar, the limit is {most} subjects: send fewer")
        return text[:-1]

    def body(self, kind: int, **more: object) -> bytes:
        rest = b"," + orjson.dumps(more)[1:] if more else b"}"
        return b'%b,"subject":%b%b' % (self._programme, self._sorted[1][kind], rest)

    def asked(self, settled: Mapping[str, Any]) -> list[int]:
        """The places of the subjects still in the running."""
        faults = settled.get("faults", {})
        return [place for place, kind in self.kind_of.items() if str(kind) not in faults]

    def question(self, route: str, settled: Mapping[str, Any], place: int) -> tuple[str, bytes]:
        given = {name: settled[key][place] for name, key in (("count", "counts"), ("days", "days")) if key in settled}
        given = {name: value for name, value in given.items() if value is not None}
        # A subject on whom the roster has no bearing shares the cache with single plans.
        return "plans" if route == "rosters/share" and not given else route, self.body(self.kind_of[place], **given)

    def questions(self, route: str, settled: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
        return (self.question(route, settled, place) for place in self.asked(settled))

    def row(self, place: int) -> int:
        return place + 1 if self.request.source is None else self.request.source.rows[place]

    def error(self, place: int, pointer: str, cause: str) -> dict[str, Any]:
        """`pointer` leads into the body of a plan."""
        owner, column, index = [*pointer.split("/")[1:], "", "", ""][:3]
        row, source = self.row(place), self.request.source
        if owner != "subject":
            column, cause = "", f"{pointer}: {cause}" if pointer else cause
        elif source is not None:
            rows = source.inspection_rows.get(str(row), [])
            if column == "inspections" and index.isdigit() and int(index) < len(rows):
                row = rows[int(index)]
            column = self.heading("last_inspection" if column == "inspections" else column)
        name = self.request.entries[place].get("id")
        return {"row": row, "column": column or None, "cause": cause, "subject": name}

    def heading(self, column: str) -> str:
        return column if self.request.source is None else self.request.source.headings.get(column, column)


def fault_in(problem: Mapping[str, Any]) -> tuple[str, str]:
    """The pointer and the cause, from a problem document."""
    first = problem["errors"][0] if problem["errors"] else {"pointer": "", "detail": problem["detail"]}
    return first["pointer"], first["detail"]
