"""Turns the events of finished loads into the rows of a log of loads."""

from collections.abc import Iterable, Iterator

from edge_estimator.site.output.messages import Document

LOAD_EVENT = "load_finished"
_TIMES = ("loading_started", "loading_ended", "discharge_started")
_TOTALS = {
    "solids_aboard": "t",
    "solids_pumped": "t",
    "solids_lost": "t",
    "solids_overflowed": "t",
    "solids_diverted": "t",
    "loss_share": "%",
    "cycle_production": "t/h",
}
COLUMNS = (
    *("site", *_TIMES, "loading_time (min)", "totals_complete"),
    *(f"{name}{end} ({unit})" for name, unit in _TOTALS.items() for end in ("", "_low", "_high")),
)


def load_row(event: Document) -> list[object]:
    """Return a load's cells. Each total has its 95% interval, and is empty if it went unseen."""
    values, times = event["values"], event.get("times", {})
    complete = values["solids_lost"].get("observed", True)
    row = [event["site"], *map(times.get, _TIMES), values["loading_time"]["value"]]
    row.append(str(complete).lower())
    for name in _TOTALS:
        if name in values and values[name].get("observed", True):
            value, reach = values[name]["value"], 1.96 * values[name]["sd"]
            row += [round(max(x, 0.0), 1) for x in (value, value - reach, value + reach)]
        else:
            row += [None] * 3
    return row


def latest_versions(events: Iterable[Document]) -> Iterator[Document]:
    """Yield loads, given the last written first, without those that were worked out again."""
    seen: list[tuple[str, str]] = []
    for event in events:
        start, end = (event["times"][name] for name in _TIMES[:2])
        if not any(start <= other_end and other_start <= end for other_start, other_end in seen):
            seen.append((start, end))
            yield event
