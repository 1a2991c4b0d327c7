"""The OpenAPI document, and a page that shows it with nothing from outside."""

import base64
import hashlib
import re
from functools import cache

import orjson
from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html

STATIC_URL = "/docs/static"


def add_routes(app: FastAPI) -> None:
    # FastAPI's own route would build the document on the event loop.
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
    """Drops unused schemas, and the 422 that FastAPI gives every route with a parameter: any text will do for ours."""
    document = app.openapi()
    for path in document["paths"].values():
        for operation in path.values():
            if "application/json" in operation["responses"].get("422", {}).get("content", {}):
                del operation["responses"]["422"]
    schemas = document["components"]["schemas"]
    while unused := schemas.keys() - set(re.findall('"#/components/schemas/([^"]+)"', orjson.dumps(document).decode())):
        for name in unused:
            del schemas[name]
    return orjson.dumps(document)


def _policy(page: bytes) -> str:
    scripts = re.findall(rb"<script>(.*?)</script>", page, re.DOTALL)
    hashes = " ".join(f"'sha256-{base64.b64encode(hashlib.sha256(each).digest()).decode()}'" for each in scripts)
    return (
        f"default-src 'none'; script-src 'self' {hashes}; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
