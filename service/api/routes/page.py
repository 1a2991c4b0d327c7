"""The page at /, and the few files that it loads."""

from importlib.resources import files
from pathlib import PurePath

import orjson
from fastapi import APIRouter, Response

from schemas.jobs import Failure
from service.formats import FORMATS
from service.imports.layouts import UPLOADS
from service.web.reports.rendering import STYLE, STYLE_SOURCE
from workers.operations.routes import ROUTES

# A report brings its style element along when the page parses it.
POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}


def _setup() -> bytes:
    """What the page needs to know of each route that the OpenAPI document does not say."""
    routes = {
        route: {
            "formats": list(dict.fromkeys(each.name for each in FORMATS if route in each.routes)),
            "fileFills": UPLOADS[route].field if route in UPLOADS else None,
            "fileOptions": UPLOADS[route].options.model_json_schema() if route in UPLOADS else None,
        }
        for route in ROUTES
    }
    return orjson.dumps({"routes": routes})


def router() -> APIRouter:
    static = files("service.web.page").joinpath("static").iterdir()
    assets = {each.name: each.read_bytes() for each in static if PurePath(each.name).suffix in _MEDIA_TYPES}
    assets |= {"report.css": STYLE.encode(), "setup.json": _setup()}
    index, routes = assets.pop("index.html"), APIRouter(include_in_schema=False)

    @routes.api_route("/", methods=["GET", "HEAD"])
    async def page() -> Response:
        return Response(index, headers={"Content-Security-Policy": POLICY}, media_type="text/html")

    @routes.get("/page/{name}")
    async def asset(name: str) -> Response:
        if name not in assets:
            raise Failure.of(404, "The page has no such file.")
        return Response(assets[name], media_type=_MEDIA_TYPES[PurePath(name).suffix])

    return routes
