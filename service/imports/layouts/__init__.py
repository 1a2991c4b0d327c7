"""Which routes take a file: the columns that each reads, and how its rows become the list in its request."""

from typing import Any

from service.imports.layouts import lifetimes, rates, readings, subjects
from service.imports.layouts.layout import Upload

UPLOADS: dict[str, Upload[Any]] = {
    "rosters": subjects.UPLOAD,
    "fit/lifetime": lifetimes.UPLOAD,
    "fit/growth": readings.GROWTH,
    "fit/transitions": readings.TRANSITIONS,
    "fit/rates": rates.UPLOAD,
    "fit/multistate": readings.MULTISTATE,
    "fit/trend": readings.TREND,
}
