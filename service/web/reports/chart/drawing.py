"""Lays a chart out: title, legend, plot, timelines, and the horizontal axis beneath them all."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from xml.etree.ElementTree import Element, tostring

from service.web.reports.chart.parts import Band, Bars, Chart, Layer, Line, Points, Timeline
from service.web.reports.chart.scales import Scale, scale_for
from service.web.reports.chart.svg import (
    BACKGROUND,
    FONT_SIZE,
    GRID_COLOUR,
    MUTED_COLOUR,
    STYLES,
    TEXT_COLOUR,
    SvgWriter,
    path,
    width_of,
)

WIDE, NARROW = 720, 350  # widths, in pixels like all lengths here

_MARGIN = 16
_LINE_HEIGHT = 19
_TIMELINE_HEIGHT = 44
_PLOT_HEIGHT, _SHORT_PLOT_HEIGHT = 230, 170
_MAX_X_TICKS, _MAX_Y_TICKS = 12, 6
_TITLE_SIZE = 14
_FONTS = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"


@dataclass(frozen=True)
class _Frame:
    xs: Scale
    ys: Scale
    left: float
    right: float
    top: float
    bottom: float

    def x(self, value: float) -> float:
        return self.left + (self.right - self.left) * self.xs.share(value)

    def y(self, value: float) -> float:
        return self.bottom - (self.bottom - self.top) * self.ys.share(value)


def draw(chart: Chart, width: int = WIDE, warnings: Sequence[str] = ()) -> str:
    """The chart as SVG text, with the warnings beneath. Its white background makes it legible on a dark page."""
    root = Element("svg", xmlns="http://www.w3.org/2000/svg", role="img")
    svg = SvgWriter(root)
    svg.add("title", chart.title)
    svg.add("desc", chart.caption)
    background = svg.add("rect", x=0.5, y=0.5, width=width - 1, rx=8, fill=BACKGROUND, stroke=GRID_COLOUR)
    svg = svg.add("g", font_family=_FONTS, font_size=FONT_SIZE, fill=MUTED_COLOUR, stroke_linejoin="round")
    frame = _frame(chart, width, _heading(svg, chart, width))
    floor = frame.bottom + _TIMELINE_HEIGHT * len(chart.timelines)
    _axes(svg, chart, frame, floor, width)
    _layers(svg, chart, frame)
    for index, timeline in enumerate(chart.timelines):
        _timeline(svg, timeline, frame, frame.bottom + _TIMELINE_HEIGHT * index)
    height = round(floor + 52)
    for warning in warnings:
        for line in textwrap.wrap(f"Warning: {warning}", int((width - 2 * _MARGIN) / width_of("n"))):
            svg.text(_MARGIN, height + _LINE_HEIGHT / 3, line, fill=TEXT_COLOUR)
            height += _LINE_HEIGHT
    background.parent.set("height", str(height - 1))
    root.attrib |= {"viewBox": f"0 0 {width} {height}", "width": str(width), "height": str(height)}
    return tostring(root, encoding="unicode")


def _heading(svg: SvgWriter, chart: Chart, width: int) -> float:
    """Writes what goes above the plot, and returns where the plot may begin."""
    y, room = 10.0, width - 2 * _MARGIN
    for line in textwrap.wrap(chart.title, int(room / width_of("n", _TITLE_SIZE + 1))):
        svg.text(_MARGIN, y := y + _LINE_HEIGHT, line, font_size=_TITLE_SIZE, font_weight=600, fill=TEXT_COLOUR)
    x = math.inf
    for layer in (each for each in chart.layers if each.label and len(each.xs)):
        length = 30 + width_of(layer.label)
        if x + length > width - _MARGIN:
            x, y = _MARGIN, y + _LINE_HEIGHT + 2
        if isinstance(layer, Line):
            svg.stroke(path([(x, y - 4), (x + 20, y - 4)]), layer.role)
        elif isinstance(layer, Points):
            svg.markers([(x + 10, y - 4)], layer.role)
        else:
            svg.shape(path([(x + 4, y + 1)]) + "h12v-11h-12z", layer.role)
        svg.text(x + 26, y, layer.label, fill=TEXT_COLOUR)
        x += length + 10
    y += 8
    for line in textwrap.wrap(chart.y.label, int(room / width_of("n"))):
        svg.text(_MARGIN, y := y + _LINE_HEIGHT, line)
    return y + 16


def _frame(chart: Chart, width: int, top: float) -> _Frame:
    bars = [layer for layer in chart.layers if isinstance(layer, Bars)]
    heights = [y for layer in chart.layers for y in layer.ys]
    heights += [y for layer in chart.layers if isinstance(layer, Band) for y in layer.lows]
    heights += [1.08 * y for each in bars if each.notes for y in each.ys] + [0.0] * len(bars)
    ys = scale_for(chart.y, heights, _MAX_Y_TICKS, rounded=True)
    left = _MARGIN + 12 + max(map(width_of, ys.ticks.values()), default=0)
    right = width - _MARGIN - 8
    places = [x for each in (*chart.layers, *chart.timelines) for x in each.xs]
    places += [x + side * 0.7 * each.width for each in bars for x in each.xs for side in (-1, 1)]
    for max_ticks in range(_MAX_X_TICKS, 0, -1):
        xs = scale_for(chart.x, places, max_ticks)
        needed = max(map(width_of, xs.ticks.values()), default=0) + 14
        if all((right - left) * (xs.share(b) - xs.share(a)) >= needed for a, b in pairwise(xs.ticks)):
            break
    height = _SHORT_PLOT_HEIGHT if chart.timelines or width < WIDE else _PLOT_HEIGHT
    return _Frame(xs, ys, left, right, top, top + height)


def _axes(svg: SvgWriter, chart: Chart, frame: _Frame, floor: float, width: int) -> None:
    for value, text in frame.ys.ticks.items():
        svg.rule(frame.left, frame.y(value), frame.right, frame.y(value))
        svg.text(frame.left - 8, frame.y(value) + 4, text, "end")
    for value, text in frame.xs.ticks.items():
        x, half = frame.x(value), width_of(text) / 2 + 4
        svg.rule(x, floor, x, floor + 5, MUTED_COLOUR)
        svg.text(min(max(x, half), width - half), floor + 19, text, "middle")
    svg.rule(frame.left, floor, frame.right, floor, MUTED_COLOUR)
    svg.text((frame.left + frame.right) / 2, floor + 39, chart.x.label, "middle")


def _layers(svg: SvgWriter, chart: Chart, frame: _Frame) -> None:
    box = {"x": frame.left, "y": frame.top - 2, "width": frame.right - frame.left}
    box["height"] = frame.bottom - frame.top + 4
    clipped = svg.add("svg", "", viewBox=" ".join(f"{round(side, 1):g}" for side in box.values()), **box)
    for layer in chart.layers:
        if isinstance(layer, Line):
            _line(clipped, layer, frame)
        elif isinstance(layer, Bars):
            _bars(clipped, layer, frame)
        elif isinstance(layer, Band):
            edge = zip((*layer.xs, *layer.xs[::-1]), (*layer.ys, *layer.lows[::-1]), strict=True)
            clipped.shape(path((frame.x(x), frame.y(y)) for x, y in edge) + "z", layer.role)
        else:
            svg.markers(((frame.x(x), frame.y(y)) for x, y in _within(layer, frame)), layer.role)
    guides = [frame.x(x) for timeline in chart.timelines[:1] for x in timeline.xs if frame.xs.holds(x)]
    if 0 < len(guides) < (frame.right - frame.left) / 8:
        outline = "".join(path([(x, frame.top), (x, frame.bottom)]) for x in guides)
        svg.add("path", d=outline, stroke=STYLES[chart.timelines[0].role].colour, stroke_opacity="0.35")


def _within(layer: Layer, frame: _Frame) -> list[tuple[float, float]]:
    return [(x, y) for x, y in zip(layer.xs, layer.ys, strict=True) if frame.xs.holds(x) and frame.ys.holds(y)]


def _line(svg: SvgWriter, line: Line, frame: _Frame) -> None:
    for is_finite, run in groupby(zip(line.xs, line.ys, strict=True), lambda point: math.isfinite(point[1])):
        if is_finite:
            points = [(frame.x(x), frame.y(y)) for x, y in run]
            if line.shaded:
                outline = path([(points[0][0], frame.bottom), *points, (points[-1][0], frame.bottom)])
                svg.add("path", d=outline, fill=STYLES[line.role].colour, fill_opacity="0.12")
            svg.stroke(path(points), line.role)


def _bars(svg: SvgWriter, bars: Bars, frame: _Frame) -> None:
    width = (frame.right - frame.left) * bars.width / (frame.xs.high - frame.xs.low)
    room, width = width / 0.7, min(width, 72)
    outline = "".join(
        path([(frame.x(x) - width / 2, frame.y(0))]) + f"V{frame.y(y):.1f}h{width:.1f}V{frame.y(0):.1f}z"
        for x, y in _within(bars, frame)
        if y
    )
    if outline:
        svg.shape(outline, bars.role)
    if all(width_of(note) <= room for note in bars.notes):
        for x, y, note in zip(bars.xs, bars.ys, bars.notes, strict=False):
            halo = {"stroke": BACKGROUND, "stroke_width": "4", "paint_order": "stroke"}
            svg.text(frame.x(x), frame.y(y) - 6, note, "middle", fill=TEXT_COLOUR, **halo)


def _timeline(svg: SvgWriter, timeline: Timeline, frame: _Frame, top: float) -> None:
    """Markers that would run together become thin strokes."""
    xs, y = sorted({round(frame.x(x), 1) for x in timeline.xs if frame.xs.holds(x)}), top + 33
    svg.text(frame.left, top + 21, timeline.label, fill=TEXT_COLOUR)
    svg.rule(frame.left, y, frame.right, y)
    if sum(b - a < 7 for a, b in pairwise(xs)) > 5:
        outline = "".join(path([(x, y - 6)]) + "v12" for x in xs)
        svg.add("path", d=outline, stroke=STYLES[timeline.role].colour, stroke_width=1.2)
    else:
        svg.markers(((x, y) for x in xs), timeline.role)
