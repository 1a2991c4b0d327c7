"""The types that every part of the engine shares."""

from engine.core.arrays import Flags, Floats, Ints
from engine.core.deadline import Deadline
from engine.core.record import InspectionRecord
from engine.core.refusal import Refusal, refusals_under
from engine.core.schedule import MAX_INSPECTIONS, SAME_TIME, Schedule
from engine.core.solution import Evaluated, Solution
from engine.core.target import Target, TargetUnreachable

__all__ = [
    "MAX_INSPECTIONS",
    "SAME_TIME",
    "Deadline",
    "Evaluated",
    "Flags",
    "Floats",
    "InspectionRecord",
    "Ints",
    "Refusal",
    "Schedule",
    "Solution",
    "Target",
    "TargetUnreachable",
    "refusals_under",
]
