"""The smoother beside a straight line across outages, and the model's health, on real stations.

    python -m benchmarks.hindsight DATA_FOLDER [STATION ...]

DATA_FOLDER/stations/stations.csv has the columns name, texture, texture_basis (any text), latitude
and longitude. The stations are de-hamburg-3, -4, -5, -7, -9 and -14, it-domef, it-domes, it-dopas,
it-matsch and us-batesville. Each stations/NAME.csv has hourly rows of time (ISO 8601 with a zone),
rain (mm), air_temperature (degC), solar_radiation (W/m2) and columns like water_5cm (m3/m3), in
that order. docs/results/field-soil.md has the method, and says where to get the records.
"""

import json
from collections import Counter, defaultdict

import numpy as np

from benchmarks.data import parser_of
from benchmarks.field_soil import WEATHER, configure, further_stations, in_outage, load
from benchmarks.field_soil import root_mean_square as rms
from edge_estimator.service.runtime.model_check import ModelCheck
from edge_estimator.site.replay import replay
from edge_estimator.site.smoothing import smoothed


def outage(site, readings):
    first, last = readings[0].time, readings[-1].time
    shown, hidden, known = [], [], defaultdict(list)
    for reading in readings:
        if in_outage(reading.time, first, last) and reading.sensor not in WEATHER:
            hidden.append(reading)
        else:
            shown.append(reading)
            known[reading.sensor].append(reading[1:])
    lines = {sensor: np.transpose(points) for sensor, points in known.items()}
    filtered, revised = (
        {result.time: result.estimate["sensors"] for result in run("field", site, shown, Counter())}
        for run in (replay, smoothed)
    )
    rows = [
        (
            revised[time][sensor]["estimate"] - value,
            filtered[time][sensor]["estimate"] - value,
            np.interp(time, *lines[sensor]) - value,
            revised[time][sensor]["sd"],
        )
        for sensor, time, value in hidden
        if time in revised
    ]
    ours, forward, line, sd = np.transpose(rows)
    return {
        "line_rmse": rms(line),
        "filter": rms(forward) / rms(line),
        "smoother": rms(ours) / rms(line),
        "cover": np.mean(np.abs(ours) <= 1.96 * sd),
    }


def health(site, readings):
    check = ModelCheck("field", site)
    reports = (check.take([result]) for result in replay("field", site, readings))
    verdicts = [report["verdict"] for report in reports if report]
    return {"windows": len(verdicts), "inadequate": verdicts.count("inadequate")}


def main():
    parser = parser_of(__doc__)
    parser.add_argument("stations", nargs="*")
    options = parser.parse_args()
    for name, station in further_stations(options.folder):
        if name in (options.stations or [name]):
            site, readings = configure(station, station.probes), load(options.folder, station)
            figures = outage(site, readings) | health(site, readings)
            print(
                json.dumps({"name": name} | {k: round(v, 4) for k, v in figures.items()}),
                flush=True,
            )


if __name__ == "__main__":
    main()
