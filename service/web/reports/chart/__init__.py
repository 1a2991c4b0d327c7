"""A small chart library: say what to show with the types of `parts`, and `draw` makes the SVG."""

from service.web.reports.chart.drawing import NARROW, WIDE, draw
from service.web.reports.chart.parts import Axis, Band, Bars, Chart, Layer, Line, Points, Role, Timeline

__all__ = ["NARROW", "WIDE", "Axis", "Band", "Bars", "Chart", "Layer", "Line", "Points", "Role", "Timeline", "draw"]
