"""A dredger's story: this load, what it loses, and whether to sail."""

from dataclasses import replace

from edge_estimator.models.hopper.outputs import AT_WORK, share_lost_now, should_sail
from edge_estimator.site.display.charts import ChartMaker
from edge_estimator.site.display.figures import Viewer
from edge_estimator.site.display.shapes import Chart, Fact, Mark
from edge_estimator.site.display.story import Story
from edge_estimator.site.output.loads import LOAD_EVENT
from edge_estimator.site.output.messages import Document


class ShipStory(Story):
    """Shows a hopper site to a dredge master."""

    first_range = "3 h"
    more_title = "Overflow and the share lost"

    def facts(self, estimate: Document, viewer: Viewer) -> list[Fact]:
        values, conditions = estimate["values"], estimate.get("conditions", {})

        def fact(name: str, title: str, share: str = "") -> Fact:
            figure = viewer.figure(name, values[name])
            return Fact(title, figure.text, "; ".join(filter(None, [figure.remark, share])))

        facts = [fact("solids_aboard", "Solids aboard")]
        if values["loss_share"].get("observed", True):
            share = f"{values['loss_share']['value']:.0f}% of all pumped since it began"
            facts.append(fact("solids_lost", "Lost in this whole load", share))
        if (now := share_lost_now(values, conditions)) is not None:
            share = f"{now:.0%} of what comes in at this moment"
            facts.append(fact("loss_rate", "Going overboard now", share))
        if conditions.get("phase") in AT_WORK:
            facts.append(_whether_to_sail(conditions))
        if conditions.get("meters_in_tolerance") is False:
            facts.append(Fact("Pipe meters", "Calibrate", "the events say which one"))
        return facts

    def lead(self, maker: ChartMaker) -> list[Chart]:
        load = maker.values(
            "Load", solids_pumped="teal", solids_lost="orange", solids_aboard="blue"
        )
        marks = [*maker.periods("Sailing advised", "purple", should_sail), *maker.moments()]
        for time, event in maker.events(LOAD_EVENT):
            marks.append(Mark(_finished(event["values"], maker.viewer), "ink", time))
        flows = maker.values("Solids in and overboard", production_rate="teal", loss_rate="orange")
        return [replace(load, marks=marks), flows]

    def more(self, maker: ChartMaker) -> list[Chart]:
        return [
            maker.values("Share of the whole load lost", loss_share="orange"),
            maker.values("Overflow rate", overflow_rate="blue"),
            maker.values("Overflow density", overflow_density="blue"),
        ]

    def rest(self, maker: ChartMaker) -> list[Chart]:
        return [*maker.each_sensor(), *maker.each_value()]


def _finished(totals: Document, viewer: Viewer) -> str:
    aboard, share = totals["solids_aboard"], totals["loss_share"]
    if not (aboard.get("observed", True) and share.get("observed", True)):
        return "Load, not all seen"
    return f"{viewer.figure('solids_aboard', aboard).text}, {share['value']:.0f}% lost"


def _whether_to_sail(conditions: Document) -> Fact:
    if "loading_pays" not in conditions:
        return Fact("Time to sail", "Not known", "set the model's sailing_time")
    if should_sail(conditions):
        return Fact("Time to sail", "Yes", "more loading lowers the tonnes an hour")
    return Fact("Time to sail", "Not yet", "more loading still pays")
