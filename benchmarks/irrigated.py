"""The depletion of real irrigated crops, beside arithmetic on the same two probes.

    python -m benchmarks.irrigated DATA_FOLDER [--no-crop]

Each plot is a folder irrigated/PLACE-SEASON[-PLOT]. Plots with the same first two words are one
experiment. Times are ISO 8601 with a zone, and a cell is empty where nothing was measured.

meta.json
    texture, latitude, longitude, elevation (m), crop, planting (a date, or null), root_depth_cm,
    allowed_depletion, two_probes_cm, stale_after, and the root zone's measured field_capacity and
    wilting_point (m3/m3). With field_capacity_doubtful, only the shape and the ET are scored.
readings.csv
    time; rain, irrigation and reference_et (mm since the row before); and a column such as sm30
    (m3/m3 at 30 cm) for each probe.
truth.csv
    time and depletion_mm. Optional: depletion_other_fc_mm, by a second figure for field capacity;
    profile_storage_mm; and a flux tower's daily et_mm, with et_closed_mm after energy closure.

docs/results/field-soil.md has the method, and says where the records come from.
"""

import csv
import json
from collections import defaultdict
from datetime import datetime

import numpy as np

from benchmarks.data import parser_of, require
from benchmarks.field_soil import estimates
from benchmarks.field_soil import root_mean_square as rms
from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.terms import DAY
from edge_estimator.settings.site import SiteSettings

UNSCORED, HELD = 21 * DAY, 2 * DAY
WATER = ("rain", "irrigation")


def table(path):
    """The numeric columns of a file, with times in Unix seconds and NaN for empty cells."""
    with require(path).open() as file:
        header, *rows = csv.reader(file)
    cells = dict(zip(header, zip(*rows, strict=True), strict=True))
    found = {"time": np.array([datetime.fromisoformat(t).timestamp() for t in cells.pop("time")])}
    cells.pop("action", None)
    return found | {name: np.array([float(c or "nan") for c in cells[name]]) for name in cells}


def configure(plot, columns, with_crop):
    """What a grower would know, which does not include the field capacity."""
    model = {key: plot[key] for key in ("texture", "latitude", "longitude", "elevation")}
    roots = plot["root_depth_cm"] / 100
    model |= {"kind": "soil", "root_depth": roots, "depth": max(1.5, roots + 0.5)}
    model["allowed_depletion"] = plot["allowed_depletion"]
    if with_crop:
        model |= {"crop": plot["crop"]} | ({"planted": p} if (p := plot["planting"]) else {})
    sensors = {q: {"quantity": q, "unit": "mm"} for q in (*WATER, "reference_et") if q in columns}
    for cm in plot["two_probes_cm"]:
        sensors[f"sm{cm:g}"] = {"quantity": "water_content", "unit": "m3/m3", "depth": cm / 100}
    return SiteSettings(model=model, sensors=sensors, stale_after=plot["stale_after"])


def run(site, path):
    with read_files(site, [path]) as loaded:
        found = estimates(site, loaded.readings)
    values = [estimate["values"] for estimate in found.values()]
    names = "depletion", "hours_to_stress", "evapotranspiration"
    return {
        "time": np.array(list(found)) / SECOND,
        "sd": np.array([each["depletion"]["sd"] for each in values]),
        **{name: np.array([each[name]["value"] for each in values]) for name in names},
    }


def arithmetic(plot, readings):
    """The wettest storage that the two probes have held for two days, less their storage now."""
    depths, roots = plot["two_probes_cm"], plot["root_depth_cm"]
    upper = min(np.mean(depths), roots)
    storage = 10 * np.dot([upper, roots - upper], [readings[f"sm{cm:g}"] for cm in depths])
    times, storage = readings["time"][np.isfinite(storage)], storage[np.isfinite(storage)]
    held = np.array([storage[(times >= t - HELD) & (times <= t)].min() for t in times])
    if np.median(np.diff(times)) < DAY:
        held[times < times[0] + HELD] = 0
    return {"time": times, "depletion": np.maximum.accumulate(held) - storage}


def as_of(series, times):
    rows = series["time"].searchsorted(times, "right") - 1
    return {name: column[rows] for name, column in series.items()}


def depletion_errors(plot, ours, plain, truth):
    scored = np.isfinite(truth["depletion_mm"]) & (truth["time"] >= plain["time"][0] + UNSCORED)
    true = truth["depletion_mm"][scored]
    either = [true, truth.get("depletion_other_fc_mm", truth["depletion_mm"])[scored]]
    least, most = np.min(either, axis=0), np.max(either, axis=0)
    ours, plain = (as_of(series, truth["time"][scored]) for series in (ours, plain))
    found = {}
    for prefix, guess in ("", ours["depletion"]), ("arithmetic_", plain["depletion"]):
        found[f"{prefix}shape"] = guess - true - (guess - true).mean()
        found[f"{prefix}error"] = guess - guess.clip(least, most)
    if plot.get("field_capacity_doubtful"):
        return {name: errors for name, errors in found.items() if name.endswith("shape")}
    available = 10 * plot["root_depth_cm"] * (plot["field_capacity"] - plot["wilting_point"])
    allowed, hours = plot["allowed_depletion"] * available, ours["hours_to_stress"]
    return found | {
        "cover": np.abs(found["error"]) <= 1.96 * ours["sd"],
        "missed": hours[least >= allowed] > 72,
        "false_alarms": hours[most < allowed / 2] <= 0,
    }


def water_use_error(ours, readings, truth, start):
    """The season's evapotranspiration over the measured one, less 1, or nothing if none was."""
    days = np.diff(ours["time"], prepend=ours["time"][0]) / DAY
    total = np.cumsum(ours["evapotranspiration"] * days)

    def used(since, until):
        return np.sum(np.interp(until, ours["time"], total) - np.interp(since, ours["time"], total))

    if "et_mm" in truth:
        rows = np.isfinite(truth["et_mm"]) & (truth["time"] >= start + UNSCORED)
        both = [truth["et_mm"][rows], truth.get("et_closed_mm", truth["et_mm"])[rows]]
        ends = truth["time"][rows]
        return [used(ends - DAY, ends) / np.nanmean(both, axis=0).sum() - 1]
    if "profile_storage_mm" not in truth or np.ptp(truth["time"]) >= 300 * DAY:
        return []  # what drains in a winter would pass for evapotranspiration
    rows = np.flatnonzero(np.isfinite(truth["profile_storage_mm"]))[[0, -1]]
    (since, until), (gained,) = truth["time"][rows], np.diff(truth["profile_storage_mm"][rows])
    within = (since < readings["time"]) & (readings["time"] <= until)
    supplied = np.nansum([readings[name][within] for name in WATER if name in readings])
    return [used(since, until) / (supplied - gained) - 1]


def score(folder, with_crop):
    plot = json.loads(require(folder / "meta.json").read_text())
    readings, truth = table(folder / "readings.csv"), table(folder / "truth.csv")
    ours = run(configure(plot, readings, with_crop), folder / "readings.csv")
    plain = arithmetic(plot, readings)
    found = {"et": water_use_error(ours, readings, truth, plain["time"][0])}
    return found | (depletion_errors(plot, ours, plain, truth) if "depletion_mm" in truth else {})


def summary(name, scores):
    if name.endswith(("error", "shape")):
        return round(rms(scores), 2)
    if name in ("cover", "et"):
        return round(float(np.mean(scores)), 3)
    return f"{sum(scores)} of {len(scores)}"


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--no-crop", action="store_true", help="do not tell the sites their crop")
    options = parser.parse_args()
    pooled, ratios = defaultdict(lambda: defaultdict(list)), []
    for folder in sorted(require(options.folder / "irrigated").glob("*/")):
        for name, scores in score(folder, not options.no_crop).items():
            pooled["-".join(folder.name.split("-")[:2])][name].extend(scores)
    for experiment, found in pooled.items():
        figures = {name: summary(name, scores) for name, scores in found.items() if scores}
        print(json.dumps({"name": experiment, **figures}))
        if found["error"]:
            ratios.append(rms(found["error"]) / rms(found["arithmetic_error"]))
    if ratios:
        mean, worst = round(float(np.mean(ratios)), 2), round(max(ratios), 2)
        print(json.dumps({"name": "over arithmetic", "mean": mean, "worst": worst}))


if __name__ == "__main__":
    main()
