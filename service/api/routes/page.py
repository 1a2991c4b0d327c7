"""The page at /, and the few files that it loads."""

from pathlib import PurePath
from typing import Any

import orjson
from fastapi import APIRouter, Response

from schemas.jobs import Failure
from service.formats import FORMATS
from service.imports import fhir
from service.imports.layouts import UPLOADS
from service.web.page import POLICY, index_html, static_files
from workers.operations.routes import ROUTES

_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}


def _file_options(route: str) -> dict[str, Any]:
    schema: dict[str, Any] = UPLOADS[route].options.model_json_schema()
    if route == fhir.ROUTE:
        schema["properties"] |= fhir.FhirFileOptions.model_json_schema()["properties"]
    return schema


def _setup() -> bytes:
    """What the page needs to know of each route that the OpenAPI document does not say."""
    routes = {
        route: {
            "formats": list(dict.fromkeys(each.name for each in FORMATS if route in each.routes)),
            "fileFills": UPLOADS[route].field if route in UPLOADS else None,
            "fileOptions": _file_options(route) if route in UPLOADS else None,
            "readsFhir": route == fhir.ROUTE,
        }
        for route in ROUTES
    }
    return orjson.dumps({"routes": routes})


def router() -> APIRouter:
    """The routes of the page and of its files, which are read once, here."""
    assets = {name: content for name, content in static_files().items() if PurePath(name).suffix in _MEDIA_TYPES}
    assets["setup.json"] = _setup()
    index, routes = index_html(), APIRouter(include_in_schema=False)

    @routes.api_route("/", methods=["GET", "HEAD"])
    async def page() -> Response:
        return Response(index, headers={"Content-Security-Policy": POLICY}, media_type="text/html")

    @routes.get("/page/{name}")
    async def asset(name: str) -> Response:
        if name not in assets:
            raise Failure.of(404, "The page has no such file.")
        return Response(assets[name], media_type=_MEDIA_TYPES[PurePath(name).suffix])

    return routes
