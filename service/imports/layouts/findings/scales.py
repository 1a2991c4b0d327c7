"""What a subject's findings can be: the states of its problem, or any level."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from engine.core import Refusal
from schemas.models.surveillance import MAX_STATES
from service.imports.layouts.events import Codes, code_of
from service.imports.layouts.layout import PartialBody
from service.imports.table import quote, quote_list

GRADED, MEASURED = "surveillance", "trend"


def _classes(plan: PartialBody) -> Iterator[tuple[str | None, PartialBody]]:
    if plan.get("model") is not None:
        yield None, plan
    if isinstance(classes := plan.get("classes"), dict):
        yield from ((name, each) for name, each in classes.items() if isinstance(each, dict))


def models_of(plan: PartialBody) -> set[str]:
    """The models of the body and of its classes."""
    return {str(each.get("model")) for _, each in _classes(plan)}


def takes_findings(plan: PartialBody) -> bool:
    """Whether any of the body's models plans from findings."""
    return not models_of(plan).isdisjoint((GRADED, MEASURED))


class Scale:
    """Of one class, or of those of its subjects that `set` the same states."""

    def __init__(self, class_name: str | None, model: object, states: Sequence[str], codes: Codes) -> None:
        self.class_name, self.states = class_name, states
        self.is_graded, self.is_measured = model == GRADED, model == MEASURED
        self.takes_findings = self.is_graded or self.is_measured
        spellings = Counter(map(code_of, states))
        self._names = {code_of(state): state for state in states if spellings[code_of(state)] == 1}
        self._labels: dict[str, str] = {}
        for state in states:
            for label in codes.states.get(state, ()):
                if (other := self._labels.setdefault(label, state)) != state:
                    detail = f"{quote(label)} is listed for both {quote(other)} and {quote(state)}: keep it in one"
                    raise Refusal("/codes/states", detail)

    def state_of(self, text: str) -> str | None:
        """The state that the text is listed for, or else the one that it names; None if there is none."""
        code = code_of(text)
        return self._labels.get(code) or (text if text in self.states else self._names.get(code))

    def not_a_state(self, shown: str) -> str:
        """The cause and the cure for a finding that `state_of` does not know."""
        return (
            f'{shown} is not a state: write one of {quote_list(self.states)}, or list it in "codes": under its state '
            'in "states", under "passed" for a visit with no result, or under "ignored"'
        )


class Scales:
    """Those of a body that has not been validated yet."""

    def __init__(self, plan: PartialBody, codes: Codes) -> None:
        self._classes, self._codes = dict(_classes(plan)), codes
        self._known: dict[tuple[str | None, tuple[str, ...]], Scale] = {}
        self._plain = {name: self._with({}, name) for name in self._classes}

    def of(self, class_name: str | None, values: Mapping[str, Any]) -> Scale | None:
        """The scale of a subject with this class and these values by JSON Pointer. None if its class is unknown."""
        return self._with(values, class_name) if values and class_name in self._plain else self._plain.get(class_name)

    def _with(self, values: Mapping[str, Any], class_name: str | None) -> Scale:
        model, listed = self._classes[class_name].get("model"), None
        with suppress(KeyError, TypeError):
            listed = self._classes[class_name]["problem"]["states"]
        names = listed[:MAX_STATES] if model == GRADED and isinstance(listed, list) else ()
        states = tuple(str(values.get(f"/states/{at}", each)) for at, each in enumerate(names))
        if (class_name, states) not in self._known:
            self._known[class_name, states] = Scale(class_name, model, states, self._codes)
        return self._known[class_name, states]

    @property
    def measured_classes(self) -> list[str | None]:
        return [name for name, scale in self._plain.items() if scale.is_measured]

    @property
    def states(self) -> list[str]:
        """Those of every scale so far."""
        return list(dict.fromkeys(state for _, states in self._known for state in states))

    def check_codes(self) -> None:
        """Raises `Refusal` if `codes` has labels for a state that no scale so far has."""
        states = self.states
        if stray := [name for name in self._codes.states if name not in states]:
            cure = f"write one of {quote_list(states)}" if states else 'it is for the model "surveillance"'
            raise Refusal("/codes/states", f"{quote(stray[0])} is not a state of any problem: {cure}")
