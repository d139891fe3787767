"""``edge-estimator simulate``"""

import csv
import json
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from edge_estimator.cli.arguments import Config, SiteName, parse_seconds
from edge_estimator.settings.errors import InputError

if TYPE_CHECKING:
    from edge_estimator.settings.daemon import MqttSettings
    from edge_estimator.settings.site import SiteSettings
    from edge_estimator.studies.simulation.instruments import Measurement

_MAX_SAMPLES = 10_000_000


class OverflowLaw(Enum):
    FREE = "free"
    FULL = "full"


def simulate(
    config: Config,
    site: SiteName = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv or .jsonl file. Default: print CSV."),
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Send to the configured broker, on the site's topics.")
    ] = False,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help='How long, such as "10 d".')
    ] = None,
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help='Between samples, such as "15 min".')
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Such as 2026-05-14T06:00. Default: so as to end now."),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="NUMBER",
            help="With --publish: 60 sends an hour a minute. Default: no pauses.",
        ),
    ] = 0.0,
    overflow: Annotated[
        OverflowLaw | None,
        typer.Option(
            metavar="KIND",
            help="One of: free, full. Whether a hopper's overflow falls freely, which is the "
            "default, or fills its pipe.",
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(min=0, metavar="NUMBER", help="Another number gives other weather and noise."),
    ] = 0,
    perfect: Annotated[
        bool, typer.Option("--perfect", help="A dredger with no swell, squat or meter errors.")
    ] = False,
) -> None:
    """Make up readings for a site, to try it out.

    They go to a file, with the simulation's truth beside them, or to the broker.
    """
    import numpy as np

    from edge_estimator.settings.load import load_settings
    from edge_estimator.studies.simulation.hopper.trips import TripPlant
    from edge_estimator.studies.simulation.instruments import measure, plant_for

    if publish and output:
        raise InputError("give either --publish or --output")
    if output and output.exists() and config.exists() and output.samefile(config):
        raise InputError(f"--output: {output} is the configuration; name another file")
    settings = load_settings(config)
    _, chosen = settings.pick_site(site)
    plant = plant_for(chosen)
    if isinstance(plant, TripPlant):
        plant.ship = replace(plant.ship, overflow=(overflow or OverflowLaw.FREE).value)
        plant.perfect = perfect
    elif overflow:
        raise InputError("--overflow: only a hopper has one; leave this out")
    elif perfect:
        raise InputError("--perfect: is for a hopper; leave this out")
    period = _seconds("--interval", interval) or plant.interval
    steps = int((_seconds("--duration", duration) or plant.duration) / period)
    if steps > _MAX_SAMPLES:
        raise InputError(f"{steps} samples are too many; shorten --duration or lengthen --interval")
    first = _parse_start(start, chosen) if start else (time.time() // period - steps) * period
    plant_rng, noise_rng = np.random.default_rng(seed).spawn(2)
    truths = plant.run([first + step * period for step in range(steps + 1)], plant_rng)
    samples = measure(chosen, truths, noise_rng)
    if publish:
        _publish(settings.mqtt, chosen, samples, period / speed if speed else 0.0)
    elif output:
        is_json = output.suffix.lower() in (".jsonl", ".ndjson", ".json")
        with output.open("w", encoding="utf-8", newline="") as file:
            (_write_jsonl if is_json else _write_csv)(file, chosen, samples)
    else:
        _write_csv(sys.stdout, chosen, samples)
    print(f"simulated {steps + 1} samples", file=sys.stderr)


def _seconds(option: str, text: str | None) -> float | None:
    if (seconds := parse_seconds(option, text)) is not None and seconds < 0.001:
        raise InputError(f'{option}: must be a millisecond or more, such as "15 min"')
    return seconds


def _parse_start(text: str, site: "SiteSettings") -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'--start: "{text}" is not a time like 2026-05-14T06:00Z') from None
    return moment.replace(tzinfo=moment.tzinfo or site.timezone).timestamp()


def _true_values(sample: "Measurement") -> dict[str, float]:
    return {f"true_{name}": float(f"{value:.7g}") for name, value in sample.truth.values.items()}


def _write_csv(file: TextIO, site: "SiteSettings", samples: Iterable["Measurement"]) -> None:
    headers = {name: given.column or name for name, given in site.sensors.items()}
    if numbered := [name for name, header in headers.items() if isinstance(header, int)]:
        raise InputError(f"sensors.{numbered[0]}.column: simulate needs a header, not a number")
    table = csv.writer(file, lineterminator="\n")
    for index, sample in enumerate(samples):
        row = {"time": sample.time, **{str(headers[n]): value for n, value in sample.shown.items()}}
        row |= _true_values(sample)
        table.writerows([row.values()] if index else [row.keys(), row.values()])


def _write_jsonl(file: TextIO, site: "SiteSettings", samples: Iterable["Measurement"]) -> None:
    from edge_estimator.studies.simulation.instruments import json_object

    for sample in samples:
        print(json.dumps(json_object(site, sample, sample.shown) | _true_values(sample)), file=file)


def _publish(
    mqtt: "MqttSettings", site: "SiteSettings", samples: Iterable["Measurement"], pause: float
) -> None:
    from edge_estimator.service.mqtt.blocking import BlockingClient
    from edge_estimator.studies.simulation.instruments import messages

    with BlockingClient(mqtt) as broker:
        for index, sample in enumerate(samples):
            time.sleep(pause if index else 0.0)
            for topic, payload in messages(site, sample):
                broker.publish(topic, payload)
