"""What a chart shows, in the data's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

# Each role has a dash, a marker and a fill of its own as well as a colour.
Role: TypeAlias = Literal["main", "baseline", "other", "context"]


@dataclass(frozen=True)
class Axis:
    label: str
    kind: Literal["number", "whole", "share", "date"] = "number"
    """Dates are proleptic ordinals."""
    low: float | None = None
    high: float | None = None
    """An end that is left out fits the data."""
    names: Mapping[float, str] = field(default_factory=dict)
    """Replaces the ticks."""


@dataclass(frozen=True)
class Line:
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    """One that is not finite breaks the line."""
    role: Role = "main"
    shaded: bool = False

    @classmethod
    def steps(
        cls, label: str, edges: Sequence[float], ys: Sequence[float], role: Role = "main", shaded: bool = False
    ) -> "Line":
        """A step function, in which `ys[i]` holds from `edges[i]` to `edges[i + 1]`."""
        xs = [x for edge in edges for x in (edge, edge)][1:-1]
        return cls(label, xs, [y for each in ys for y in (each, each)], role, shaded)


@dataclass(frozen=True)
class Points:
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    role: Role = "main"


@dataclass(frozen=True)
class Bars:
    label: str
    xs: Sequence[float]
    """The centre of each bar."""
    ys: Sequence[float]
    role: Role = "main"
    width: float = 0.7
    notes: Sequence[str] = ()
    """Written above them, if there is room."""


@dataclass(frozen=True)
class Band:
    """The area between two curves."""

    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    """The upper edge."""
    lows: Sequence[float]
    role: Role = "context"


Layer: TypeAlias = Line | Points | Bars | Band


@dataclass(frozen=True)
class Timeline:
    """Times, marked on a line of their own beneath the plot."""

    label: str
    xs: Sequence[float]
    role: Role = "main"


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    """Says in words what there is to see."""
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    timelines: Sequence[Timeline] = ()
