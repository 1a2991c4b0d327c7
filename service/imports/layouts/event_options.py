"""The options of a route that takes a second file, `events`."""

from engine.core import Refusal
from service.imports.layouts.events import Codes
from service.imports.layouts.findings.scales import GRADED, MEASURED, models_of, takes_findings
from service.imports.layouts.layout import PartialBody
from service.imports.options import FileOptions
from service.imports.words import normalize

_SHARED = ("encoding", "date_order", "latest_year", "decimal")


class EventOptions(FileOptions):
    codes: Codes | None = None
    """What each finding means; or, for lifetimes from one file, each cell of its column of events."""
    event_options: FileOptions = FileOptions()
    """For `events` alone. By default it has the request's `encoding`, `decimal`, `date_order` and `latest_year`."""


def no_events() -> Refusal:
    """The error for codes without their file. Going on would give plausible dates from the day of installation."""
    return Refusal("/codes", 'these are for a file of events: send it as "events" (--events), or remove them')


def split_options(options: FileOptions, plan: PartialBody, has_events: bool) -> FileOptions:
    """The options, with all that concerns the events file under `event_options`. Raises `Refusal`."""
    if not isinstance(options, EventOptions):
        return options
    codes = options.codes or Codes()
    if not has_events:
        if codes.found_failed or codes.renewed or ((codes.passed or codes.ignored) and not takes_findings(plan)):
            raise no_events()
        if options.event_options != FileOptions():
            raise Refusal("/event_options", 'there is no file of events: send it as "events", or remove this')
        return options
    if codes.sound:
        raise Refusal("/codes/sound", 'with a file of events, list these under "passed" or "renewed"')
    models = models_of(plan)
    names = ["date", "finding", *["level", "levelunit"] * (MEASURED in models)]
    names += ["grade"] * (GRADED in models and "condition" not in models)
    names += ["test"] * ("safety" in models)
    moved = {name: heading for name, heading in options.columns.items() if normalize(name) in names}
    shared = {name: getattr(options, name) for name in _SHARED}
    order = options.date_order
    if isinstance(order, dict):
        shared["date_order"], order = order.get("date"), {name: each for name, each in order.items() if name != "date"}
    own = options.event_options
    update = {name: getattr(own, name) or value for name, value in shared.items()} | {"columns": moved | own.columns}
    columns = {name: heading for name, heading in options.columns.items() if name not in moved}
    return options.model_copy(
        update={"columns": columns, "date_order": order, "event_options": own.model_copy(update=update)}
    )
