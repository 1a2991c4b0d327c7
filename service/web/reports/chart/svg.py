"""SVG elements, styled by attributes alone so that a strict content security policy allows them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement

from service.web.reports.chart.parts import Role
from service.web.reports.words import printable

TEXT_COLOUR, MUTED_COLOUR, GRID_COLOUR, BACKGROUND = "#1c2733", "#556270", "#e4e8ec", "#ffffff"
FONT_SIZE = 12


@dataclass(frozen=True)
class MarkStyle:
    colour: str
    tint: str
    dash: str
    marker: str
    """A path about the current point."""
    is_solid: bool


STYLES: dict[Role, MarkStyle] = {
    "main": MarkStyle("#0b6580", "#d9ecf1", "none", "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0z", True),
    "baseline": MarkStyle("#b4530a", "#fdf0e3", "7 4", "m0-5 5 5-5 5-5-5z", False),
    "other": MarkStyle("#6b4fa1", "#efeaf7", "2 3", "m-4-4h8v8h-8z", False),
    "context": MarkStyle("#718090", "#edf1f4", "none", "m0-5 5 9h-10z", False),
}


def width_of(text: str, size: float = FONT_SIZE) -> float:
    """The text's width in pixels: a generous estimate, since the reader's font is not known."""
    return 0.58 * size * len(text)


def path(points: Iterable[tuple[float, float]]) -> str:
    """The path data of a polyline, without repeated points."""
    return "M" + " ".join(point for point, _ in groupby(f"{x:.1f},{y:.1f}" for x, y in points))


@dataclass(frozen=True)
class SvgWriter:
    """Adds children to one element."""

    parent: Element

    def add(self, tag: str, words: str = "", **attributes: str | float) -> "SvgWriter":
        """Adds a child, and returns the writer for it. An underscore in an attribute's name becomes a hyphen."""
        values = {
            name.replace("_", "-"): value if isinstance(value, str) else f"{round(value, 1):g}"
            for name, value in attributes.items()
        }
        element = SubElement(self.parent, tag, values)
        element.text = printable(words) or None
        return SvgWriter(element)

    def text(self, x: float, y: float, words: str, anchor: str = "start", **attributes: str | float) -> None:
        self.add("text", words, x=x, y=y, text_anchor=anchor, **attributes)

    def rule(self, x1: float, y1: float, x2: float, y2: float, colour: str = GRID_COLOUR) -> None:
        """Draws a thin straight line, for an axis, a tick or the grid."""
        self.add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour)

    def stroke(self, outline: str, role: Role) -> None:
        """Draws path data as a line in the role's colour and dash."""
        style, width = STYLES[role], 1.4 if role == "context" else 2.2
        self.add("path", d=outline, fill="none", stroke=style.colour, stroke_width=width, stroke_dasharray=style.dash)

    def shape(self, outline: str, role: Role) -> None:
        """Draws closed path data, filled for the role."""
        style = STYLES[role]
        self.add("path", d=outline, fill=style.colour if style.is_solid else style.tint, stroke=style.colour)

    def markers(self, points: Iterable[tuple[float, float]], role: Role) -> None:
        style = STYLES[role]
        if outline := "".join(dict.fromkeys(path([point]) + style.marker for point in points)):
            fill = style.colour if style.is_solid else BACKGROUND
            self.add("path", d=outline, fill=fill, stroke=style.colour, stroke_width=1.5)
