"""Breaks one of two probes in real station records, and measures what passes as valid.

    python -m benchmarks.probe_faults DATA_FOLDER

The records are those of benchmarks.hindsight, whose --help gives their layout.
docs/results/field-soil.md has the method, and says where to get them.
"""

import os

import numpy as np

from benchmarks.data import parser_of, require
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.timeline import Timeline
from tests.support.sites import settings
from tests.support.stations import STATIONS, station

ONSET, LENGTH, GRACE = 45 * 24, 10 * 24, 3  # hours
HOURS = np.arange(LENGTH)
DEPTHS, LAYERS = (0.1, 0.4), (250.0, 350.0)
"""Where the probes should be in m, and the mm of a 60 cm root zone that arithmetic gives each."""
FAULTS = {
    "In the air": lambda true, rng: rng.normal(0.015, 0.002, LENGTH),
    "Under water": lambda true, rng: rng.normal(0.85, 0.01, LENGTH),
    "A tenth of its reading": lambda true, rng: true / 10,
    "Zero for hours at a time": lambda true, rng: true * (rng.random(LENGTH // 4) > 0.3).repeat(4),
    "Moved, and reads 30% less": lambda true, rng: true - 0.3 * np.nanmin(true),
    "Fading to zero over a day": lambda true, rng: true * np.exp(-HOURS / 10),
    "Stuck": lambda true, rng: np.full(LENGTH, true[np.isfinite(true)][0]),
    "Noise of 0.04": lambda true, rng: np.abs(rng.normal(true, 0.04)),
    "Sinking by 40% over 6 h": lambda true, rng: true * (1 - 0.4 * np.minimum(HOURS / 6, 1)),
    "Moved, and reads 0.07 more": lambda true, rng: true + 0.07,
}


def feed(site, times, columns):
    """Return the depletion at each time, and NaN where it was not valid."""
    final = {}
    for row, time in enumerate(times):
        known = {name: column[row] for name, column in columns.items()}
        readings = [Reading(name, time, float(v)) for name, v in known.items() if np.isfinite(v)]
        final |= {result.time: result.estimate for result in site.add(readings)}
    estimates = [final.get(time, {"valid": False}) for time in times]
    depletion = [e["values"]["depletion"]["value"] if e["valid"] else np.nan for e in estimates]
    return np.array(depletion)


def harms(name):
    """Yield each fault with our largest valid error and arithmetic's, for each probe in turn."""
    record = station(name)
    sensors = {q: {"quantity": q} for q, depth in record.columns if depth is None}
    columns = {quantity: record.columns[quantity, None] for quantity in sensors}
    depths = [depth for quantity, depth in record.columns if quantity == "water_content"]
    for probe, wanted in zip(("upper", "lower"), DEPTHS, strict=True):
        depth = min(depths, key=lambda depth, wanted=wanted: abs(depth - wanted))
        sensors[probe] = {"quantity": "water_content", "depth": depth}
        columns[probe] = record.columns["water_content", depth]
    config = settings(model={"kind": "soil", **record.place}, sensors=sensors)
    times = [round(time * SECOND) for time in record.times[: ONSET + LENGTH]]
    feed(site := Timeline(name, config), times[:ONSET], columns)
    checkpoint, later = save(site), {n: c[ONSET : ONSET + LENGTH] for n, c in columns.items()}

    def run(**changed):
        return feed(restore(name, config, unpack(checkpoint))[0], times[ONSET:], later | changed)

    healthy = run()
    for probe, layer in zip(("upper", "lower"), LAYERS, strict=True):
        silent = run(**{probe: np.full(LENGTH, np.nan)})
        for fault, distort in FAULTS.items():
            wrong = distort(later[probe], np.random.default_rng(0))
            ours = run(**{probe: wrong})
            error = np.fmin(np.abs(ours - healthy), np.abs(ours - silent))[GRACE:]
            yield fault, np.nanmax([0, *error]), layer * np.nanmax(np.abs(wrong - later[probe]))


def main():
    folder = parser_of(__doc__).parse_args().folder
    for name in "stations", *STATIONS:
        require(folder / f"stations/{name}.csv")
    os.environ["PUBLIC_DATA"] = str(folder)  # where tests.support.stations looks
    found = {fault: [] for fault in FAULTS}
    for name in STATIONS:
        for fault, *errors in harms(name):
            found[fault].append(errors)
    print(
        "| Fault | Median, mm | Worst | Over 10 mm | Arithmetic's median |\n|---|---|---|---|---|"
    )
    for fault, rows in found.items():
        ours, plain = np.array(rows).T
        over = f"{(ours > 10).sum()} of {len(ours)}"
        sizes = f"{np.median(ours):.0f} | {ours.max():.0f}"
        print(f"| {fault} | {sizes} | {over} | {np.median(plain):.0f} |")


if __name__ == "__main__":
    main()
