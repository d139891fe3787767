"""Tells what happened in the demo, and sets it beside the simulation's truth."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table

from edge_estimator.cli.demo.grower import Entry, Grower
from edge_estimator.models.terms import HOUR, MINUTE
from edge_estimator.site.output.loads import LOAD_EVENT
from edge_estimator.site.output.messages import Document
from edge_estimator.studies.simulation.instruments import Measurement
from edge_estimator.studies.simulation.scenarios import FAILING_PROBE, DemoField, time_of
from edge_estimator.studies.simulation.season import (
    DEPTHS,
    RATE,
    TIMER_DAYS,
    TIMER_DOSE,
    perfect,
    timer,
)


def tell_season(console: Console, grower: Grower) -> None:
    """Print the grower's diary, and how other ways of watering would have done."""
    field = grower.field
    console.print(f"A simulated field of maize on {field.texture}", style="bold")
    console.print(
        f"Sown on {_day(field.start)}, with {len(DEPTHS)} probes and sprinklers that give "
        f"{RATE:g} mm an hour. The grower reads the advice each morning, and follows it."
    )
    diary = _table("Day", "edge-estimator says", "The grower")
    for row in _rows(grower.diary, field):
        diary.add_row(*row)
    console.print(diary)
    outcome = _table("The same field and weather, watered", "Water used", "Crop too dry")
    others = {
        f"by a timer, {TIMER_DOSE:g} mm every {TIMER_DAYS} days": timer,
        "with perfect knowledge of the soil": perfect,
    }
    seasons = {"by the advice, as above": field}
    for name, rule in others.items():
        seasons[name] = twin = DemoField(field.planted)
        twin.follow(rule(twin))
    for name, season in seasons.items():
        outcome.add_row(name, f"{season.applied:.0f} mm", f"{season.days_of_stress:.0f} days")
    console.print(outcome)


def _rows(diary: Sequence[Entry], field: DemoField) -> Iterator[tuple[str, str, str]]:
    """Yield the diary with the true failure in its place, and each run of waterings folded."""
    truth = f"(Unseen, the {FAILING_PROBE} probe begins to fail at {_clock(field.fails)}.)"
    caught = min((e.time for e in diary if e.kind == "fault" and e.time > field.fails), default=0)
    entries = sorted([*diary, Entry(field.fails, "fault", truth)])
    for kind, run in groupby(entries, key=lambda entry: entry.kind):
        told = list(run)
        folded = told[1:] if kind == "watering" and len(told) > 2 else []
        for time, _, said, done in told[: len(told) - len(folded)]:
            if kind == "fault" and time == caught:
                said += f" (Caught after {(time - field.fails) / HOUR:.0f} h.)"
            yield _day(time), said, done
        if folded:
            yield (
                f"to {_day(folded[-1].time)}",
                f"Irrigate, on {len(folded)} more mornings",
                "Waters each time",
            )


def tell_voyage(console: Console, events: Sequence[Document], log: Sequence[Measurement]) -> None:
    """Print each finished load beside its truth."""
    console.print("A simulated dredger", style="bold")
    console.print("No instrument sees the sand that overflows. Her crew keeps to a fixed time.")
    table = _table("Load", "Told to sail", "Sailed", "Aboard (truth)", "Lost (truth)")
    advised = [time_of(e["time"]) for e in events if e["kind"] == "loading_stopped_paying"]
    for number, load in enumerate((e for e in events if e["kind"] == LOAD_EVENT), 1):
        start, end = (time_of(load["times"][name]) for name in ("loading_started", "loading_ended"))
        told = next((f"at {(t - start) / MINUTE:.0f} min" for t in advised if start < t < end), "")
        # The pumps run down after the last dredging, and the true totals restart at the discharge.
        truth = next(sample.truth.values for sample in log if sample.truth.time >= end + 5 * MINUTE)
        totals = (
            f"{load['values'][name]['value']:,.0f} t ({truth[name]:,.0f})"
            for name in ("solids_aboard", "solids_lost")
        )
        table.add_row(str(number), told, f"at {(end - start) / MINUTE:.0f} min", *totals)
    console.print(table)


def _table(*headings: str) -> Table:
    table = Table(*headings, box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    table.columns[0].no_wrap = True
    return table


def _day(time: float) -> str:
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment.day} {moment:%b}"


def _clock(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%H:%M}"
