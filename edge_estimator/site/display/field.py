"""A field's story: when to water and for how long, and the root zone between full and refill."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.soil.advice.schedule import HORIZON, LEAST_DOSE
from edge_estimator.models.soil.advice.words import OUT_OF_SEASON, duration, litres
from edge_estimator.models.terms import DAY, HOUR, Array
from edge_estimator.site.display.charts import ChartMaker, extent
from edge_estimator.site.display.figures import REACH, Viewer
from edge_estimator.site.display.shapes import Bars, Chart, Colour, Fact, Mark, Trace
from edge_estimator.site.display.story import Story
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.units import in_units, scale

_WATER: dict[str, tuple[str, Colour]] = {
    "rain": ("Rain", "blue"),
    "irrigation": ("Watering", "teal"),
}
_MOST_BARS = 400
_VAGUE = 10
"""The days either way, beyond which a date says little."""
_WETTER_THAN_FULL = 0.25
"""How far the colour scale goes past full, as a share of the available water."""


class FieldStory(Story):
    """Shows a soil site to a grower."""

    ranges = (("7 days", 7 * DAY), ("30 days", 30 * DAY))
    first_range = "30 days"
    more_title = "Probes, water use and depths"

    def facts(self, estimate: Document, viewer: Viewer) -> list[Fact]:
        values = estimate["values"]
        left = f"{values['available_fraction']['value']:.0%}"
        advice = [_when(estimate, viewer), *_dose(estimate), _how_sure(estimate)]
        if estimate["conditions"].get("in_season") is False:
            advice = [Fact("Crop", "Out of season", OUT_OF_SEASON)]
        facts = [
            *advice,
            Fact("Root zone", left, "of its available water"),
            Fact("Daily use", f"{values['daily_water_use']['value']:.1f} mm", "by crop and soil"),
        ]
        units = viewer.units
        return [Fact(f.label, in_units(f.text, units), in_units(f.remark, units)) for f in facts]

    def lead(self, maker: ChartMaker) -> list[Chart]:
        unit, factor, _ = scale("mm", maker.viewer.units)
        ahead = _outlook(maker)
        end = maker.now + DAY * max(ahead.get("days", [0]))
        time = np.append(maker.time, end)

        def line(name: str) -> Array:
            drawn = factor * maker.column("values", name)
            return np.append(drawn, drawn[-1])

        limits = [
            Trace("Stress", "orange", "zone", time, line("stress_depletion")),
            Trace("Refill", "amber", "limit", time, line("refill_depletion")),
            Trace("Full", "teal", "limit", time[[0, -1]], np.zeros(2)),
        ]
        traces = maker.value("depletion", title="Root zone")
        marks = maker.periods("Watering advised", "purple", lambda c: bool(c.get("irrigate_now")))
        marks += maker.moments()
        if ahead:
            now = maker.latest["values"]["depletion"]
            mean = factor * np.array([now["value"], *ahead["depletion"]])
            reach = factor * REACH * np.array([now["sd"], *ahead["depletion_sd"]])
            days = maker.now + DAY * np.array([0, *ahead["days"]])
            text = "Outlook without watering"
            traces.append(Trace(text, "blue", "dashed", days, mean, mean - reach, mean + reach))
            marks.append(Mark("Now", "grey", maker.now))
        # The bands are left out of the scale, or the wide one of a new site would flatten it.
        top, bottom = extent(replace(trace, low=None, high=None) for trace in limits + traces)
        margin = 0.08 * (bottom - top)
        ends = maker.start, end, bottom + margin, top - margin
        bars = _water_bars(maker, ahead)
        return [Chart("Root zone", f"{unit} below full", *ends, limits + traces, marks, bars)]

    def more(self, maker: ChartMaker) -> list[Chart]:
        values = maker.latest["values"]
        wilting, full = (values[name]["value"] for name in ("wilting_point", "field_capacity"))
        ticks = [(wilting, f"Wilting, {wilting:.0%}"), (full, f"Full, {full:.0%}")]
        use = replace(maker.values("Daily water use", daily_water_use="green"), bottom=0.0)
        return [*maker.probes(), use, *maker.heat_map(ticks, _WETTER_THAN_FULL)]

    def rest(self, maker: ChartMaker) -> list[Chart]:
        return [*maker.each_sensor(), *maker.each_value()]


def _when(estimate: Document, viewer: Viewer) -> Fact:
    """Return the day by which to water."""
    conditions, hours = estimate["conditions"], estimate["values"]["hours_to_irrigation"]["value"]
    if conditions["irrigate_now"]:
        return Fact("When", "Now", "the root zone has reached its refill line")
    if hours >= HORIZON:
        return Fact("When", "Not this month")
    day = viewer.day(datetime.fromisoformat(estimate["time"]).timestamp() + hours * HOUR)
    if conditions["wait_for_rain"]:
        return Fact("Water by", day, "if the rain comes as forecast")
    rain = sum(estimate["outlook"]["rain"][: int(hours / 24) + 1])
    remark = f"with the {rain:.0f} mm of rain that is forecast" if rain >= 1 else "if it stays dry"
    return Fact("Water by", day, remark)


def _dose(estimate: Document) -> list[Fact]:
    """Return how much water to give, and for how long."""
    known = {name: result["value"] for name, result in estimate["values"].items()}
    if known["irrigation_dose"] < LEAST_DOSE:
        return [Fact("How much", "None today")]
    when = "" if estimate["conditions"]["irrigate_now"] else "if you water today"
    volume = litres(known["irrigation_volume"]) if "irrigation_volume" in known else ""
    much = Fact("How much", f"{known['irrigation_dose']:.0f} mm", f"{volume} {when}".strip())
    if "run_time" not in known:
        return [much, Fact("Run for", "Not known", "set the model's irrigation.rate")]
    return [much, Fact("Run for", duration(known["run_time"]), when)]


def _how_sure(estimate: Document) -> Fact:
    """Return how surely a watering is due, or else how far off its day may be."""
    values = estimate["values"]
    missing, hours = values["depletion"], values["hours_to_irrigation"]
    mm, reach = missing["value"], REACH * missing["sd"]
    side = "above" if mm < 0 else "below"
    remark = f"it is {abs(mm):.0f} mm {side} full, give or take {reach:.0f} mm"
    if estimate["conditions"]["irrigate_now"]:
        past = (mm - values["refill_depletion"]["value"]) / reach
        text = "Surely due" if past > 1 else "Likely due" if past > 1 / 3 else "About due"
    elif hours["value"] >= HORIZON:
        text = f"± {reach:.0f} mm"
    else:
        days = max(round(REACH * hours["sd"] / 24), 1)
        text = "A rough guess" if days > _VAGUE else f"± {days} day{'s' * (days > 1)}"
    return Fact("How sure", text, remark)


def _outlook(maker: ChartMaker) -> Document:
    """Return the coming days, unless nobody should act on them."""
    last = maker.series.estimates[-1][1]
    outlook: Document = last.get("outlook", {})
    return outlook if maker.series.current and last.get("valid") else {}


def _water_bars(maker: ChartMaker, ahead: Document) -> Bars:
    """Return the rain and the waterings of each of the viewer's days, and the forecast rain."""
    unit, factor, _ = scale("mm", maker.viewer.units)
    weekly = maker.now - maker.start > _MOST_BARS * DAY
    width, local = DAY * (7 if weekly else 1), datetime.fromtimestamp(maker.now, maker.viewer.zone)
    east = (local.utcoffset() or timedelta()).total_seconds()
    totals = {name: defaultdict[float, float](float) for name in _WATER}
    for time, amounts in maker.series.inputs:
        middle = (((time - 1) / SECOND + east) // width + 0.5) * width - east
        for name, amount in amounts.items():
            totals[name][middle] += factor * amount
    traces, below = [], defaultdict[float, float](float)
    for name, (text, colour) in _WATER.items():
        if days := totals[name]:
            columns = [list(days), list(days.values()), [below[day] for day in days]]
            traces.append(Trace(text, colour, "bars", *np.array(columns, dtype=float)))
            below = days
    if any(ahead.get("rain", ())):
        middles = maker.now + DAY * (np.array(ahead["days"]) - 0.5)
        rain = factor * np.array(ahead["rain"])
        traces.append(Trace("Forecast rain", "grey", "bars", middles, rain, np.zeros_like(rain)))
    return Bars(f"{unit} a {'week' if weekly else 'day'}", width, traces)
