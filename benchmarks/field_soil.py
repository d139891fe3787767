"""The soil site on public field records, beside what a grower can do without it.

    python -m benchmarks.field_soil DATA_FOLDER [--estimator KIND] [--whole] [--tuned] [STATION ...]

DATA_FOLDER holds the files that STATIONS names, unchanged, under soil/ and loggers/.
--tuned also needs stations/, whose layout --help of benchmarks.hindsight gives.
docs/results/field-soil.md has the method, and says where to get them.
"""

import csv
import json
from collections import Counter
from datetime import datetime
from typing import NamedTuple

import numpy as np

from benchmarks.data import parser_of, require
from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.reading import SECOND
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.replay import replay

DAY = 86400 * SECOND
UNSCORED, EVERY, SILENT = 21 * DAY, 7 * DAY, 3 * DAY
WEATHER = {"rain": "mm", "air_temperature": "degC", "solar_radiation": "W/m2"}


class Station(NamedTuple):
    files: tuple
    model: dict
    probes: dict
    """Each probe's column by its depth in m."""
    weather: dict
    unit: str = "m3/m3"
    timezone: str = "UTC"
    season: tuple = ("1970-01-01T00", "2100-01-01T00")
    """What is scored, in UTC: the months without frozen soil."""


def scan(name, texture, latitude, longitude, timezone):
    inches = {0.05: 2, 0.1: 4, 0.2: 8, 0.51: 20, 1.02: 40}
    return Station(
        (f"soil/forcing_data_{name}_raw.csv",),
        {"texture": texture, "latitude": latitude, "longitude": longitude},
        {depth: f"Moisture Percent -{label}in" for depth, label in inches.items()},
        {
            "rain": ("Precipitation", "in"),
            "air_temperature": ("Air Temperature Average", "degF"),
            "solar_radiation": ("Solar", "W/m2"),
        },
        "%",
        timezone,
    )


def uscrn(name, texture, latitude, longitude, season):
    return Station(
        (f"soil/CRNH0203-{name}.txt",),
        {"texture": texture, "latitude": latitude, "longitude": longitude},
        {cm / 100: f"SOIL_MOISTURE_{cm}" for cm in (5, 10, 20, 50, 100)},
        {
            "rain": ("P_CALC", "mm"),
            "air_temperature": ("T_HR_AVG", "degC"),
            "solar_radiation": ("SOLARAD", "W/m2"),
        },
        season=season,
    )


def forest(name, texture):
    return Station(
        ("soil/soilmoisture.csv", "soil/precip_radiation.csv"),
        {"texture": texture},
        {cm / 100: f"{name}_SM_{cm}" for cm in (10, 30, 50, 70, 90)},
        {"rain": (f"{name}_Precip", "mm")},
        "%",
    )


# Textures are guesses, as a user's would be.
STATIONS = {
    "fort-assiniboine": scan("Fort_Assiniboine", "clay loam", 48.48, -109.8, "-08:00"),
    "socorro": uscrn(
        "2021-NM_Socorro_20_N", "sandy loam", 34.36, -106.89, ("2021-02-28T09", "2100-01-01T00")
    ),
    "dinosaur": uscrn(
        "2013-CO_Dinosaur_2_E", "loam", 40.24, -108.97, ("2013-04-01T01", "2013-11-17T21")
    ),
    "bushland": scan("Bushland", "clay loam", 35.17, -102.1, "-06:00"),
    "forest-sand": forest("Sand", "loamy sand"),
    "forest-slate": forest("Slate", "silt loam"),
    "meadow-campbell": Station(
        ("loggers/CR300_RCSM2_avg_July2021.dat",),
        {"texture": "loam"},
        {cm / 100: f"VWC_{cm}cm" for cm in (5, 10, 20, 30, 40, 50, 60, 75, 100)},
        {},
    ),
    "meadow-hobo": Station(
        ("loggers/CM1SM_July2021.csv",),
        {"texture": "loam"},
        {0.1: "10 cm", 0.3: "30 cm", 1.0: "1 meter"},
        {},
    ),
}


def further_stations(folder):
    """The name and the station of each record under stations/."""
    with require(folder / "stations/stations.csv").open() as index:
        for row in csv.DictReader(index):
            with require(folder / (file := f"stations/{row['name']}.csv")).open() as table:
                probes = {int(name[6:-2]) / 100: name for name in next(csv.reader(table))[4:]}
            model = {key: float(row[key]) for key in ("latitude", "longitude")}
            weather = {quantity: (quantity, unit) for quantity, unit in WEATHER.items()}
            yield (
                row["name"],
                Station((file,), model | {"texture": row["texture"]}, probes, weather),
            )


def configure(station, depths, estimator=None):
    sensors = {q: {"quantity": q, "column": c, "unit": u} for q, (c, u) in station.weather.items()}
    probe = {"quantity": "water_content", "unit": station.unit}
    sensors |= {str(z): probe | {"depth": z, "column": station.probes[z]} for z in depths}
    model = {"kind": "soil", **station.model}
    chosen = {"estimator": estimator} if estimator else {}
    return SiteSettings(model=model, timezone=station.timezone, sensors=sensors, **chosen)


def load(folder, station):
    files = [require(folder / name) for name in station.files]
    with read_files(configure(station, station.probes), files) as loaded:
        return list(loaded.readings)


def estimates(site, readings):
    """By time, for those of the readings that the site has a sensor for."""
    known = (reading for reading in readings if reading.sensor in site.sensors)
    return {outcome.time: outcome.estimate for outcome in replay("field", site, known)}


def root_mean_square(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def in_outage(time, first, last):
    """Whether the probes are silent at a time of a record. No outage runs to the record's end."""
    since = time - first - UNSCORED
    return since >= 0 and since % EVERY < SILENT < last - time + since % EVERY


def outage(station, readings, estimator):
    first, last, probes = readings[0].time, readings[-1].time, set(map(str, station.probes))
    shown, hidden, held = [], [], {}
    for reading in readings:
        if in_outage(reading.time, first, last) and reading.sensor in probes:
            time, value = held.get(reading.sensor, (0, 0.0))
            if reading.time - time <= SILENT:
                hidden.append((reading, value))
        else:
            shown.append(reading)
            held[reading.sensor] = reading.time, reading.value
    # Where the weather has other times than the probes, the latest estimate stands.
    found = estimates(configure(station, station.probes, estimator), shown)
    times, rows = np.array(list(found)), []
    for reading, value in hidden:
        ours = found[times[times.searchsorted(reading.time, "right") - 1]]["sensors"][
            reading.sensor
        ]
        rows.append((ours["estimate"] - reading.value, value - reading.value, ours["sd"]))
    errors, holding, sds = np.array(rows).T
    return {
        "outage_rmse": root_mean_square(errors),
        "holding_rmse": root_mean_square(holding),
        "outage": root_mean_square(errors) / root_mean_square(holding),
        "cover": np.mean(np.abs(errors) <= 1.96 * sds),
    }


def between(station, readings, estimator):
    depths, rows, table = sorted(station.probes), [], {}
    given, withheld = depths[::2], depths[1::2]
    for sensor, time, value in readings:
        table.setdefault(time, {})[sensor] = value
    for time, estimate in estimates(configure(station, given, estimator), readings).items():
        if time - readings[0].time >= UNSCORED and set(map(str, depths)) <= table[time].keys():
            true, profile = np.array([table[time][str(z)] for z in depths]), estimate["profile"]
            ours, sd = (
                np.interp(withheld, profile["depth"], profile[key])
                for key in ("water_content", "water_content_sd")
            )
            rows.append((ours - true[1::2], np.interp(withheld, given, true[::2]) - true[1::2], sd))
    errors, ruler, sds = np.swapaxes(rows, 0, 1)
    ours, theirs = (root_mean_square(part.std(axis=0)) for part in (errors, ruler))
    return {
        "between_rmse": ours,
        "ruler_rmse": theirs,
        "between": ours / theirs,
        "between_cover": np.mean(np.abs(errors) <= 1.96 * sds),
    }


def whole(station, readings, estimator):
    """Whether every estimate of the whole record is physical, and what was left out."""
    found = estimates(configure(station, station.probes, estimator), readings).values()
    water = np.array([estimate["profile"]["water_content"] for estimate in found])
    statuses = Counter(
        sensor["status"]
        for estimate in found
        for sensor in estimate["sensors"].values()
        if sensor["reading"] is not None
    )

    def extremes(name):
        values = [estimate["values"][name]["value"] for estimate in found]
        return [round(min(values), 1), round(max(values), 1)]

    return {
        "samples": len(found),
        "resets": sum(estimate["status"] in ("reset", "failed") for estimate in found),
        "water_content": [water.min(), water.max()],
        **{name: extremes(name) for name in ("depletion", "evapotranspiration", "drainage")},
        "readings": dict(statuses),
    }


def main():
    parser = parser_of(__doc__)
    parser.add_argument("stations", nargs="*")
    parser.add_argument("--estimator", help="run this one on the textbook soil instead")
    parser.add_argument("--whole", action="store_true", help="only run each record end to end")
    parser.add_argument(
        "--tuned", action="store_true", help="take the 14 on which the defaults were chosen"
    )
    options, known, scored = parser.parse_intermixed_args(), STATIONS, []
    if options.tuned:
        known = {name: STATIONS[name] for name in ("fort-assiniboine", "socorro", "dinosaur")}
        known |= further_stations(options.folder)
    if unknown := set(options.stations) - set(known):
        parser.error(f"there is no station {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in options.stations or known:
        station, figures = known[name], {}
        readings = load(options.folder, station)
        if options.whole:
            figures = whole(station, readings, options.estimator)
        elif station.weather:
            start, end = (datetime.fromisoformat(f"{t}Z").timestamp() for t in station.season)
            readings = [reading for reading in readings if start <= reading.time / SECOND < end]
            for test in outage, between:
                scores = test(station, readings, options.estimator)
                figures |= {key: round(value, 4) for key, value in scores.items()}
            scored.append(figures)
        if figures:
            print(json.dumps({"name": name, **figures}), flush=True)
    if scored:
        keys = "outage", "cover", "between"
        means = {key: round(np.mean([row[key] for row in scored]), 4) for key in keys}
        print(json.dumps({"name": "mean", **means}))


if __name__ == "__main__":
    main()
