"""The OpenAPI document, and a page that shows it without loading anything from another host."""

import base64
import hashlib
import re
from functools import cache
from typing import Any

import orjson
from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html

STATIC_URL = "/docs/static"


def add_routes(app: FastAPI) -> None:
    """Adds /docs, and replaces FastAPI's /openapi.json, which would build the document on the event loop."""
    app.router.routes[:] = [route for route in app.router.routes if getattr(route, "path", "") != app.openapi_url]
    document = cache(lambda: _document(app))

    @app.get("/openapi.json", include_in_schema=False)
    def openapi() -> Response:
        return Response(document(), media_type="application/json")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        page = get_swagger_ui_html(
            openapi_url="openapi.json",
            title="nextcheck API",
            swagger_js_url=f".{STATIC_URL}/swagger-ui-bundle.js",
            swagger_css_url=f".{STATIC_URL}/swagger-ui.css",
            swagger_favicon_url=f".{STATIC_URL}/favicon.png",
            swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        )
        page.headers["Content-Security-Policy"] = _policy(bytes(page.body))
        return page


def _document(app: FastAPI) -> bytes:
    """Drops unused schemas, and the 422 that FastAPI gives every route with a parameter: ours accept any text."""
    document = app.openapi()
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    for operation in operations:
        if "application/json" in operation["responses"].get("422", {}).get("content", {}):
            del operation["responses"]["422"]
    schemas = document["components"]["schemas"]
    for name in schemas.keys() - _used_by(document["paths"], schemas):
        del schemas[name]
    for name in _used_by([operation.get("requestBody") for operation in operations], schemas):
        for field in schemas[name].get("properties", {}).values():
            _keep_optional(field)
    return orjson.dumps(document)


def _used_by(part: object, schemas: dict[str, Any]) -> set[str]:
    """The names of the schemas that a part of the document refers to, at any depth."""
    names: set[str] = set()
    while new := set(re.findall('"#/components/schemas/([^"]+)"', orjson.dumps(part).decode())) - names:
        names |= new
        part = [schemas[name] for name in new]
    return names


def _keep_optional(field: dict[str, Any]) -> None:
    """Moves `default` to `x-default`: client generators take a field with a default to be required."""
    if "default" in field:
        field["x-default"] = field.pop("default")
        stated = f"Default: `{orjson.dumps(field['x-default']).decode()}`."
        field["description"] = f"{field.get('description', '')}\n\n{stated}".lstrip()


def _policy(page: bytes) -> str:
    scripts = re.findall(rb"<script>(.*?)</script>", page, re.DOTALL)
    hashes = " ".join(f"'sha256-{base64.b64encode(hashlib.sha256(each).digest()).decode()}'" for each in scripts)
    return (
        f"default-src 'none'; script-src 'self' {hashes}; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
