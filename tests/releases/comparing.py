"""Whether what a release gave is still given. More may be: new fields, new columns at the end, new warnings."""

import gzip
import json
import math
import re

# Not promised: timings, and the wording of prose.
_FREE = re.compile(r"(^|\.)(seconds|method|cached|notes?|warnings|cause|detail|error)$")
# An optimum is flat, so its place is known less exactly than its value.
_TOLERANCE, _POLICY_TOLERANCE = 1e-5, 2e-3


def load(path):
    data = path.read_bytes()
    return json.loads(gzip.decompress(data) if path.suffix == ".gz" else data)


def differences(old, new, path=""):
    """The dotted paths at which `new` no longer holds `old`."""
    if _FREE.search(path):
        if path.endswith("warnings") and old and not new:
            yield path
    elif path.endswith("meta.tag") and isinstance(new, list):  # FHIR's place for warnings
        yield from differences(old, new[: len(old)], f"{path}s")
    elif isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            inner = f"{path}.{key}" if path else key
            yield from differences(value, new[key], inner) if key in new else [inner]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, (before, after) in enumerate(zip(old, new, strict=True)):
            yield from differences(before, after, f"{path}.{index}")
    elif isinstance(old, float) and type(new) in (int, float):
        if not math.isclose(old, new, rel_tol=_POLICY_TOLERANCE if "policy" in path else _TOLERANCE, abs_tol=1e-9):
            yield path
    elif old != new:
        yield path


class SchemaComparison:
    """Of two JSON Schemas. A request must still be accepted; a result must keep its fields and their types."""

    def __init__(self, old_document, new_document, is_request):
        self._old, self._new, self._is_request = old_document, new_document, is_request
        self._known = {}

    def breaks(self, old, new):
        key = json.dumps([old, new])
        if key not in self._known:
            self._known[key] = []  # a mixture holds distributions
            options = _alternatives(new, self._new)
            self._known[key] = [
                fault
                for before in _alternatives(old, self._old)
                for fault in min((list(self._narrowings(before, after)) for after in options), key=len)
            ]
        return self._known[key]

    def _narrowings(self, old, new):
        kinds = old.get("type"), new.get("type")
        if new.get("type") is not None and kinds[0] != kinds[1] and kinds != ("integer", "number"):
            yield from [f"is no longer {kinds[0]}"] * 1000  # so that any alternative of its own type is preferred
            return
        if allowed := _values(new):
            yield from (f"no longer allows {each!r}" for each in _values(old) or ["anything"] if each not in allowed)
        for name, field in old.get("properties", {}).items():
            now = new.get("properties", {}).get(name)
            yield from (f"{name} {fault}" for fault in (["is gone"] if now is None else self.breaks(field, now)))
        before, after = set(old.get("required", ())), set(new.get("required", ()))
        if self._is_request:
            yield from (f"{name} has become required" for name in after - before)
            yield from self._tighter_bounds(old, new)
        else:
            yield from (f"{name} has become optional" for name in before - after)
        for part in ("items", "additionalProperties"):
            if isinstance(old.get(part), dict) and isinstance(new.get(part), dict):
                yield from self.breaks(old[part], new[part])

    @staticmethod
    def _tighter_bounds(old, new):
        for bound in ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties"):
            if new.get(bound, math.inf) < old.get(bound, math.inf):
                yield f"has a lower {bound}"
        for bound in ("minimum", "exclusiveMinimum", "minItems", "minLength"):
            if new.get(bound, -math.inf) > old.get(bound, -math.inf):
                yield f"has a higher {bound}"
        before, after = (each.get("default", each.get("x-default")) for each in (old, new))
        if old.keys() & {"default", "x-default"} and list(differences(before, after)):
            yield "has another default"


def _values(schema):
    return schema.get("enum") or ([schema["const"]] if "const" in schema else [])


def _alternatives(schema, document):
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        return _alternatives(target | {key: schema[key] for key in schema if key != "$ref"}, document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [each for choice in choices for each in _alternatives(choice, document)] if choices else [schema]


def _parameters(operation):
    given = operation.get("parameters", ())
    properties = {each["name"]: each["schema"] for each in given}
    return {"properties": properties, "required": [each["name"] for each in given if each["required"]]}


def api_breaks(old, new):
    """Between two OpenAPI documents."""
    requests, results = SchemaComparison(old, new, True), SchemaComparison(old, new, False)

    def contents(comparison, before, after):
        for media_type, content in before.get("content", {}).items():
            if (now := after.get("content", {}).get(media_type)) is None:
                yield f"{media_type} is gone"
            elif "schema" in content:
                yield from comparison.breaks(content["schema"], now["schema"])

    def operation_breaks(before, after):
        if after is None or after["operationId"] != before["operationId"]:
            yield "is gone, or has another operationId"
            return
        yield from requests.breaks(_parameters(before), _parameters(after))
        yield from contents(requests, before.get("requestBody", {}), after.get("requestBody", {}))
        for status, response in before["responses"].items():
            yield from contents(results, response, after["responses"].get(status, {}))

    return {
        f"{method} {path}: {fault}"
        for path, methods in old["paths"].items()
        for method, operation in methods.items()
        for fault in operation_breaks(operation, new["paths"].get(path, {}).get(method))
    }
