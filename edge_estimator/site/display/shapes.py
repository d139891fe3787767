"""The shapes that the page and the plots draw. Times are Unix seconds, and NaN breaks a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from edge_estimator.models.terms import Array

Colour = Literal["blue", "teal", "green", "amber", "orange", "red", "purple", "grey", "ink"]


@dataclass(frozen=True)
class Fact:
    """A figure in words, under a label and above a remark."""

    label: str
    text: str
    remark: str = ""


@dataclass(frozen=True)
class Trace:
    """Numbers over time. ``low`` and ``high`` bound a line's 95% band, and a bar starts at ``low``.

    A ``limit`` is a thin line that bears its label. A ``zone`` also shades all that lies below it.
    """

    label: str
    colour: Colour
    style: Literal["line", "dashed", "dotted", "dots", "limit", "zone", "bars"]
    time: Array
    value: Array
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True)
class Mark:
    """A moment that bears its label, or a period, which is a ribbon along the top."""

    label: str
    colour: Colour
    time: float
    until: float | None = None


@dataclass(frozen=True)
class Bars:
    """A strip of stacked bars above a chart. Each is ``width`` seconds wide, about its time."""

    unit: str
    width: float
    traces: Sequence[Trace]


@dataclass(frozen=True)
class HeatMap:
    """Cells ``[rows, columns]`` that fill a chart evenly, each as its place from 0 to 1 on a scale.

    ``colours`` lie evenly along that scale, and ``ticks`` names some places on it.
    """

    cells: Array
    colours: Sequence[str]
    ticks: Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Chart:
    """A chart from ``start`` to ``end``. Its ``bottom`` may be the larger number."""

    title: str
    unit: str
    start: float
    end: float
    bottom: float
    top: float
    traces: Sequence[Trace]
    marks: Sequence[Mark] = ()
    bars: Bars | None = None
    heat_map: HeatMap | None = None
