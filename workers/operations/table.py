"""The table of operations, which drives the routes, the tasks, batches, reports, the page and the command line."""

import inspect
from importlib import import_module
from typing import Any

from schemas import fit, planning
from schemas.default_target import with_target
from workers.operations.operation import Operation


class Model:
    """A row of `MODELS`, for the module of schemas/models that has its name, with underscores for hyphens.

    That module's functions `optimize`, `evaluate` and `simulate`, and any `extra_verbs`, are the routes. The first line
    of its docstring is the purpose. The model's card on the page shows `title` above `situation`, or else the purpose.
    An `optimize` that has no `search.target` of its own is given one.
    """

    def __init__(self, name: str, title: str, situation: str = "", extra_verbs: tuple[str, ...] = ()) -> None:
        module = import_module(f"schemas.models.{name.replace('-', '_')}")
        self.name, self.title = name, title
        self.purpose = (inspect.getdoc(module) or "").partition("\n")[0]
        self.situation = situation or self.purpose
        verbs = ("optimize", "evaluate", "simulate", *extra_verbs)
        functions = {verb: getattr(module, verb) for verb in verbs}
        functions["optimize"] = with_target(module.optimize, module.evaluate)
        self.operations: list[Operation[Any, Any]] = [Operation(f"{name}/{verb}", functions[verb]) for verb in verbs]
        for operation in self.operations:
            if not hasattr(operation.request_type, "objective"):
                raise TypeError(f"{operation.request_type.__name__} must declare its `objective`, an ObjectiveMetric")


MODELS = (
    Model(
        "hidden-failure",
        "It fails without anyone noticing",
        "A relief valve, a standby pump or an alarm that only a test shows to be dead.",
    ),
    Model(
        "screening",
        "It can be caught early",
        "A disease or a defect that stays hidden for a while before it shows itself.",
        extra_verbs=("groups",),
    ),
    Model(
        "stages", "It worsens in stages", "From sound to cracked to broken, with a test that sees later stages better."
    ),
    Model(
        "degradation",
        "Damage grows out of sight",
        "Corrosion or a crack that costs more to repair the later it is found.",
    ),
    Model(
        "availability",
        "The risk follows the season",
        "Where in the year to put your inspections, so that it is up the most.",
    ),
    Model(
        "condition",
        "Inspectors give it a grade",
        "A bridge, a road or a machine: what to repair at each grade, and when to look again.",
    ),
    Model(
        "replacement",
        "It wears out with age",
        "When to replace a part before it fails, and how often to proof-test it.",
    ),
    Model(
        "safety",
        "A safety function must keep its SIL",
        "A trip of sensors, logic and valves: the longest proof-test intervals that keep its PFD within a target.",
    ),
    Model(
        "delay-time",
        "Defects keep arising",
        "A line, a track or a plant that is walked for ever: how often, to find defects before they become failures.",
    ),
    Model(
        "damage", "Wear is measured as it builds up", "How much to allow before replacing a tool, a lining or a tyre."
    ),
    Model("release", "Software is being tested", "When to stop looking for faults and release it."),
    Model(
        "surveillance",
        "The last findings set the next visit",
        "A mild retinopathy or a graded defect: how long its findings so far let you wait.",
    ),
    Model(
        "trend",
        "A measurement drifts towards a limit",
        "A thinning wall or a growing aneurysm: when to measure again, from its readings so far.",
    ),
)

_ROWS: tuple[Operation[Any, Any], ...] = (
    *(operation for model in MODELS for operation in model.operations),
    Operation("fit/lifetime", fit.lifetime),
    Operation("fit/growth", fit.growth),
    Operation("fit/transitions", fit.transitions),
    Operation("fit/rates", fit.rates),
    Operation("fit/multistate", fit.multistate),
    Operation("fit/trend", fit.trend),
    Operation("plans", planning.plan),
)

OPERATIONS = {operation.route: operation for operation in _ROWS}
