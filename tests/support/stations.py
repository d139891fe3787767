"""The public field records as plain columns, read without the product's own readers."""

import csv
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.review import Evidence
from edge_estimator.models.terms import Step
from edge_estimator.site.health import check_sensors, finding_of
from edge_estimator.site.health.findings import with_review
from tests.support.shared import shared
from tests.support.sites import settings

_SCREENED = ("water_content", "soil_temperature", "air_temperature", "solar_radiation", "rain")


class Record(NamedTuple):
    times: np.ndarray
    """Unix seconds."""
    columns: dict
    """By (quantity, depth in m or None), in the quantity's unit; NaN where missing."""
    place: dict


def _rows(name):
    with shared(f"data/{name}").open(encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def _numbers(rows, first):
    return np.array([[float(cell or "nan") for cell in row[first:]] for row in rows]).T


def _iso(rows, zone):
    return np.array([datetime.fromisoformat(row[0] + zone).timestamp() for row in rows])


def _profile(quantity, depths, columns):
    return {(quantity, depth): column for depth, column in zip(depths, columns, strict=True)}


def _uscrn(name, elevation):
    text = shared(f"data/soil/CRNH0203-{name}.txt").read_text()
    rows = [line.replace(",", " ").split() for line in text.splitlines()]
    table = np.array([[row[i] for i in (12, 9, 13, 26, *range(28, 38))] for row in rows], float).T
    table[table <= -99] = np.nan
    start = datetime.strptime(rows[0][1] + rows[0][2], "%Y%m%d%H%M").replace(tzinfo=UTC)
    depths = (0.05, 0.1, 0.2, 0.5, 1.0)
    weather = ("rain", "air_temperature", "solar_radiation", "relative_humidity")
    columns = {(quantity, None): table[at] for at, quantity in enumerate(weather)}
    columns |= _profile("water_content", depths, table[4:9])
    columns |= _profile("soil_temperature", depths, table[9:])
    place = {"latitude": float(rows[0][7]), "longitude": float(rows[0][6]), "elevation": elevation}
    return Record(start.timestamp() + 3600 * np.arange(len(rows)), columns, place)


def _scan(name, zone, **place):
    rows = _rows(f"soil/forcing_data_{name}_raw.csv")[1:]
    table, depths = _numbers(rows, 3), (0.05, 0.1, 0.2, 0.51, 1.02)
    columns = {
        ("rain", None): table[0] * 25.4,
        ("air_temperature", None): (table[2] - 32) / 1.8,
        ("relative_humidity", None): table[15],
        ("solar_radiation", None): table[16],
        **_profile("water_content", depths, table[5:10] / 100),
        **_profile("soil_temperature", depths, (table[10:15] - 32) / 1.8),
    }
    return Record(_iso(rows, zone), columns, place)


def _forest(site):
    header, *rows = _rows("soil/soilmoisture.csv")
    columns = {
        ("water_content", int(name.split("_")[-1]) / 100): column / 100
        for name, column in zip(header[1:], _numbers(rows, 1), strict=True)
        if name.startswith(site)
    }
    return Record(_iso(rows, "Z"), columns, {})


def _campbell():
    rows = _rows("loggers/CR300_RCSM2_avg_July2021.dat")[4:]
    table, depths = _numbers(rows, 2), (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0)
    columns = _profile("water_content", depths, table[::4])
    return Record(_iso(rows, "Z"), columns | _profile("soil_temperature", depths, table[2::4]), {})


def _hobo():
    rows = _rows("loggers/CM1SM_July2021.csv")[2:]
    times = [datetime.strptime(f"{row[1]} -0800", "%m/%d/%y %I:%M:%S %p %z") for row in rows]
    columns = _profile("water_content", (1.0, 0.3, 0.1), _numbers(rows, 2))
    return Record(np.array([time.timestamp() for time in times]), columns, {})


# Elevations are approximate.
READERS = {
    "fort-assiniboine": lambda: _scan(
        "Fort_Assiniboine", "-08:00", latitude=48.48, longitude=-109.8, elevation=830
    ),
    "bushland": lambda: _scan(
        "Bushland", "-06:00", latitude=35.17, longitude=-102.1, elevation=1160
    ),
    "dinosaur": lambda: _uscrn("2013-CO_Dinosaur_2_E", 1850),
    "socorro": lambda: _uscrn("2021-NM_Socorro_20_N", 1480),
    "forest-sand": lambda: _forest("Sand"),
    "forest-slate": lambda: _forest("Slate"),
    "campbell": _campbell,
    "hobo": _hobo,
}


STATIONS = (
    *(f"de-hamburg-{number}" for number in (3, 4, 5, 7, 9, 14)),
    *("it-domef", "it-domes", "it-dopas", "it-matsch", "us-batesville"),
)


def _station(name):
    about = next(row for row in _rows("stations/stations.csv") if row[0] == name)
    header, *rows = _rows(f"stations/{name}.csv")
    table, depths = _numbers(rows, 1), [int(column[6:-2]) / 100 for column in header[4:]]
    weather = ("rain", "air_temperature", "solar_radiation")
    columns = {(quantity, None): table[at] for at, quantity in enumerate(weather)}
    place = {"texture": about[1], "latitude": float(about[3]), "longitude": float(about[4])}
    return Record(_iso(rows, ""), columns | _profile("water_content", depths, table[3:]), place)


@cache
def station(name):
    return _station(name) if name in STATIONS else READERS[name]()


@cache
def screen(name, without=()):
    """The status of each reading by probe depth (None if missing), and every event's kind.

    The record goes through the site's checks and the soil's, but through no estimator.
    """
    record = station(name)
    keys = [key for key in record.columns if key[0] in _SCREENED and key[0] not in without]
    sensors = {f"s{at}": {"quantity": q, "depth": depth} for at, (q, depth) in enumerate(keys)}
    config = settings(
        model={"kind": "soil", "texture": "loam", "depth": 3} | record.place, sensors=sensors
    )
    probes = {n: s["depth"] for n, s in sensors.items() if s["quantity"] == "water_content"}
    statuses, kinds, health, notes = {depth: [] for depth in probes.values()}, [], {}, {}
    rows = np.column_stack([record.columns[key] for key in keys]).tolist()
    spans = np.diff(record.times, prepend=record.times[0] - 3600).tolist()
    for time, dt, row in zip(record.times.tolist(), spans, rows, strict=True):
        readings = {n: value for n, value in zip(sensors, row, strict=True) if value == value}
        inputs = {sensors[n]["quantity"]: value for n, value in readings.items()}
        step = Step(time, dt, inputs | {"rain": inputs.get("rain", 0.0) / dt})
        health, faults = check_sensors(config, health, round(time * SECOND), step, readings)
        trusted = {n: value for n, value in readings.items() if health[n].status == "ok"}
        review = config.built_model.review(Evidence(step, trusted, notes))
        own = {name: finding_of(config.sources[name], health[name]) for name in probes}
        findings, notes = with_review(own, review), review.notes
        kinds += [e.kind for e in (*faults, *review.events) if e.sensor in (None, *probes)]
        for n, depth in probes.items():
            statuses[depth].append(findings[n].status if n in readings else None)
    return {depth: np.array(column, object) for depth, column in statuses.items()}, kinds


def field(name, hours, silent=(), **model):
    """A station's site and readings, and the probes' whole table ``[hours, probes]``."""
    record = station(name)
    sensors = {
        f"{q}{round(100 * (z or 0)):03}": {"quantity": q, "depth": z} for q, z in record.columns
    }
    site = settings(model={"kind": "soil", **record.place, **model}, sensors=sensors)
    table = np.column_stack(list(record.columns.values()))[:hours]
    readings = [
        Reading(sensor, round(record.times[hour]) * SECOND, value)
        for hour, row in enumerate(table.tolist())
        for sensor, value in zip(sensors, row, strict=True)
        if value == value and not (hour in silent and sensor.startswith("water"))
    ]
    return site, readings, table[:, 3:]
