"""Replaces parts of a body with extremes that its JSON schema still allows."""

import copy
import math
from datetime import date, timedelta

import numpy as np

from benchmarks.stress.draws import between, distribution, pick

_DAYS = ("0001-01-01", "1899-12-31", "2024-02-29", "2027-03-01", "2100-12-31", "9999-12-30", "9999-12-31")
_TEXTS = ("", " ", "0", "=1+1", '<b a="&">', "é\u202e😀", "a,b;c\\", "x" * 200, "{id}{0}", "US", "IN")
_LONGEST_LIST = 20_000  # where a field allows more, or sets no limit


def mutated(rng, schema, body):
    """A copy of `body` with one change."""
    body = copy.deepcopy(body)
    definitions = schema.get("$defs", {})
    places = list(_places(definitions, schema, body))
    numbers = [each for holder, key, _ in places if _is_number(each := _held(holder, key)) and each > 0] or [1.0]
    holder, key, field = pick(rng, *places)
    holder[key] = _Maker(rng, definitions, numbers).extreme(field, _held(holder, key))
    return body


def _is_number(value):
    return type(value) in (int, float)


def _held(holder, key):
    return holder.get(key) if isinstance(holder, dict) else holder[key]


def _forms(definitions, field):
    if "$ref" in field:
        return _forms(definitions, definitions[field["$ref"].rpartition("/")[2]])
    options = field.get("anyOf") or field.get("oneOf")
    return [form for option in options for form in _forms(definitions, option)] if options else [field]


def _likeness(form, value):
    """How well `form` describes a list or an object."""
    if isinstance(value, list):
        return form.get("type") == "array"
    fields = form.get("properties", {})
    tags = sum(each.get("const", ()) == value.get(name) for name, each in fields.items())
    return (form.get("type") == "object") + len(fields.keys() & value.keys()) + 100 * tags


def _places(definitions, field, value):
    """Every field, given or not, and the ends and middle of every list: (holder, key, schema)."""
    if not isinstance(value, dict | list):
        return
    form = max(_forms(definitions, field), key=lambda each: _likeness(each, value))
    if isinstance(value, list):
        inner = {index: form.get("items", {}) for index in (0, len(value) // 2, len(value) - 1) if value}
    else:
        inner = form.get("properties") or {key: {} for key in value}
    for key, each in inner.items():
        if "const" not in each:
            yield value, key, each
            yield from _places(definitions, each, _held(value, key))


class _Maker:
    def __init__(self, rng, definitions, numbers):
        self.rng, self.definitions, self.numbers = rng, definitions, numbers

    def extreme(self, field, old):
        rng, forms = self.rng, _forms(self.definitions, field)
        if any("lifetime_risk" in form.get("properties", ()) for form in forms) and len(forms) > 5:
            return self._distribution()
        form = pick(rng, *[each for each in forms if old is not None or each.get("type") != "null"] or forms)
        if "enum" in form or "const" in form:
            return pick(rng, *form.get("enum", [form.get("const")]))
        match form.get("type", "number" if _is_number(old) else "null"):
            case "number":
                return self._number(form, old)
            case "integer":
                low, high = form.get("minimum", 0), form.get("maximum", 2**63)
                return int(pick(rng, low, low + 1, high, high, low + between(rng, 1, high - low + 1)))
            case "boolean":
                return not old
            case "string" if form.get("format") == "date":
                return pick(rng, *_DAYS, *(str(date(2027, 3, 1) + timedelta(int(n))) for n in rng.normal(0, 4000, 4)))
            case "string":
                return pick(rng, *_TEXTS)
            case "array":
                return self._list(form, old if isinstance(old, list) else [])
            case "object":
                fields = form.get("properties", {}).items()
                wanted = form.get("required", ())
                return {name: self.extreme(each, None) for name, each in fields if name in wanted or rng.random() < 0.3}
        return None

    def _number(self, form, old):
        low, high = form.get("minimum", -1e30), form.get("maximum", 1e30)
        near = old if _is_number(old) and old else pick(self.rng, *self.numbers)
        other = pick(self.rng, *self.numbers)  # for equal times
        choices = (low, high, 0, 5e-324, 1e-30, 1, 1 - 1e-16, -near, other, other, math.nextafter(other, math.inf))
        scaled = (near * 10.0**power for power in (-12, -6, -3, -1, 1, 3, 6, 12))
        return min(max(pick(self.rng, *choices, *scaled), low), high)

    def _list(self, form, old):
        rng, longest = self.rng, min(form.get("maxItems", _LONGEST_LIST), _LONGEST_LIST)
        items = old or [self.extreme(form.get("items", {}), None)]
        if isinstance(items[0], dict | list):
            longest = min(longest, 500)
        count = pick(rng, 0, 1, 2, len(items) + 1, len(items), longest, longest)
        if all(map(_is_number, items)) and rng.random() < 0.7:
            first, last = min(items), max(items) * pick(rng, 1, 1, 1e-9, 1e9)
            return np.linspace(first if first < last else 0, last, count).astype(type(items[-1])).tolist()
        if rng.random() < 0.3:
            return [copy.deepcopy(items[-1]) for _ in range(count)]
        return [copy.deepcopy(items[index * len(items) // count]) for index in range(count)]

    def _distribution(self):
        rng = self.rng
        scale = pick(rng, *self.numbers) * pick(rng, 1, 1, 1, 1e-9, 1e-3, 1e3, 1e9)
        scale = min(max(scale, 1e-28), 1e28)
        knots = np.linspace(0, 2 * scale, 500).tolist()
        rates = (rng.exponential(2 / scale, 500) * (rng.random(500) < 0.5)).tolist()
        drawn = [distribution(rng, scale, may_never_end=True) for _ in range(6)]
        points = [{"type": "fixed", "value": scale * (1 + index / 7)} for index in range(50)]
        return pick(
            rng,
            *drawn,
            drawn[0] | {"hazard_ratio": pick(rng, 1e-30, 1e-16, 1e-3, 1e3, 1e30)},
            {"type": pick(rng, "weibull", "gamma", "loglogistic"), "shape": pick(rng, 0.02, 1, 1e6), "scale": scale},
            {"type": "lognormal", "mu": math.log(scale), "sigma": pick(rng, 1e-6, 20)},
            {"type": "gompertz", "rate": 1 / scale, "growth": pick(rng, -1, 0, 1e6) / scale},
            {"type": pick(rng, "piecewise_constant", "piecewise_linear"), "times": knots, "rates": rates},
            {"type": "piecewise_constant", "times": [0, scale], "rates": pick(rng, [0, 0], [1 / scale, 0], [0, 1e30])},
            {"type": "mixture", "components": [{"weight": 0.02, "distribution": each} for each in points]},
        )
