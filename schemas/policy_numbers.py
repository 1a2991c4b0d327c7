"""The numbers of any policy, with the bounds that its schema gives them."""

import math
from collections.abc import Iterator
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np

from engine.core import Floats
from engine.search.numbers import Range
from schemas.fields import LARGEST, Schema

_Path = tuple[str | int, ...]


class PolicyNumbers:
    """`start` and `ranges` run over the numbers. A null that could be a number starts at 1. Lists keep their length."""

    def __init__(self, policy: Schema) -> None:
        schema = _json_schema(type(policy))
        self._definitions, self._fields = schema.get("$defs", {}), policy.model_dump(mode="json", by_alias=True)
        found = list(self._numbers(self._fields, schema, ()))
        self._paths, self.ranges = [path for path, _, _ in found], [allowed for _, _, allowed in found]
        self.start: Floats = np.array([allowed.nearest(np.array(value)) for _, value, allowed in found], dtype=float)

    def policy(self, values: Floats) -> dict[str, Any]:
        """The policy with these numbers, as it would be sent."""
        fields = deepcopy(self._fields)
        for (*parents, last), allowed, value in zip(self._paths, self.ranges, values.tolist(), strict=True):
            node: Any = fields
            for step in parents:
                node = node[step]
            node[last] = int(value) if allowed.whole else value
        return fields

    def _numbers(self, value: Any, schema: dict[str, Any], path: _Path) -> Iterator[tuple[_Path, float, Range]]:
        for form in self._forms(schema):
            kind = form.get("type")
            if kind in ("number", "integer") and type(value) in (int, float, type(None)):
                yield path, 1.0 if value is None else value, _range(form)
                return
            if kind == "array" and isinstance(value, list):
                for index, item in enumerate(value):
                    yield from self._numbers(item, form.get("items", {}), (*path, index))
                return
            if kind == "object" and isinstance(value, dict):
                parts = {name: form.get("properties", {}).get(name, form.get("additionalProperties")) for name in value}
                if all(isinstance(part, dict) for part in parts.values()):
                    for name, part in parts.items():
                        yield from self._numbers(value[name], part, (*path, name))
                    return

    def _forms(self, schema: dict[str, Any]) -> list[dict[str, Any]]:
        """The alternatives of a JSON Schema, with references followed."""
        if "$ref" in schema:
            return self._forms(self._definitions[schema["$ref"].rpartition("/")[2]])
        choices = schema.get("anyOf") or schema.get("oneOf")
        return [form for choice in choices for form in self._forms(choice)] if choices else [schema]


@cache
def _json_schema(policy_type: type[Schema]) -> dict[str, Any]:
    return policy_type.model_json_schema()


def _range(form: dict[str, Any]) -> Range:
    low = form.get("minimum", math.nextafter(form.get("exclusiveMinimum", -LARGEST), math.inf))
    high = form.get("maximum", math.nextafter(form.get("exclusiveMaximum", LARGEST), -math.inf))
    whole = form["type"] == "integer"
    return Range(float(math.ceil(low)), float(math.floor(high)), True) if whole else Range(float(low), float(high))
