"""Forecasts in the shapes that Open-Meteo and Home Assistant give them."""

import json

import numpy as np
import pytest

from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.models.terms import split_lead
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import measure, plant_for
from tests.support.sites import START, settings

OPEN_METEO = {
    "timezone": "GMT",
    "daily_units": {"time": "iso8601", "precipitation_sum": "mm"},
    "daily": {
        "time": ["2026-05-14", "2026-05-15", "2026-05-16"],
        "precipitation_sum": [0, 12, None],
    },
}
DAILY = {"records": "daily", "field": "precipitation_sum"}
HOME_ASSISTANT = {
    "weather.home": {
        "forecast": [
            {"datetime": "2026-05-14T00:00:00+00:00", "precipitation": 0.0},
            {"datetime": "2026-05-15T00:00:00+00:00", "precipitation": 12.0},
        ]
    }
}
ENTITY = {"records": "*.forecast[]", "field": "precipitation", "time_field": "datetime"}


def site(keys):
    probe = {"quantity": "water_content", "depth": 0.2}
    sensors = {"probe": probe, "rain@home": {"quantity": "rain_forecast", "topic": "f", **keys}}
    return settings(model={"kind": "soil", "texture": "loam"}, sensors=sensors)


def read(keys, body, arrival=START, retained=False):
    return MessageReader(site(keys)).read(
        Message("f", json.dumps(body).encode(), arrival, retained)
    )


@pytest.mark.parametrize(("keys", "body"), [(DAILY, OPEN_METEO), (ENTITY, HOME_ASSISTANT)])
def test_periods_become_readings_of_the_time_of_issue(keys, body):
    readings, skipped = read(keys, body)
    assert not skipped
    assert {reading.time for reading in readings} == {START}
    leads = {split_lead(reading.sensor)[1]: reading.value for reading in readings}
    assert leads == {None: 0, -6 * 3600: 0, 18 * 3600: 12}


def test_a_retained_forecast_is_used_only_if_it_says_when_it_was_issued():
    assert [skip.reason for skip in read(DAILY, OPEN_METEO, retained=True).skipped] == ["retained"]
    readings, _ = read(DAILY, {"time": "2026-05-14T06:00:00Z", **OPEN_METEO}, 2 * START, True)
    assert {reading.time for reading in readings} == {START}


def test_a_forecast_of_the_past_or_without_times_is_reported():
    old = read(DAILY, {"time": "2026-06-01T00:00:00Z", **OPEN_METEO})
    bare = read({"field": "mm"}, {"mm": 12})
    for readings, skipped in old, bare:
        assert not readings
        assert [skip.reason for skip in skipped] == ["bad_time"]


@pytest.mark.parametrize("given", [True, False])
def test_a_file_of_forecasts_is_replayed_beside_the_loggers(tmp_path, given):
    (log := tmp_path / "log.csv").write_text("time,probe\n2026-05-14T07:00Z,0.2\n")
    issued = tmp_path / "forecasts.jsonl"
    issued.write_text(json.dumps({"time": "2026-05-14T06:00:00Z", **OPEN_METEO}) + "\n")
    with read_files(config := site(DAILY), [log, issued] if given else [log]) as loaded:
        *_, last = replay("field", config, loaded.readings)
    assert last.estimate["outlook"]["rain"][:3] == ([3.5, 8.5, 0] if given else [0, 0, 0])
    assert given or loaded.notes == ["sensor rain@home has no readings"]


def test_a_simulation_leaves_the_forecast_out():
    config, rng = site(DAILY), np.random.default_rng(0)
    samples = measure(config, plant_for(config).run([0.0, 900.0], rng), rng)
    assert [list(sample.shown) for sample in samples] == [["probe"]] * 2


def test_a_period_whose_date_has_two_meanings_is_reported(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,probe\n2026-05-05T07:00Z,0.2\n")
    days = {"time": ["05/05/2026", "06/05/2026"], "precipitation_sum": [1, 2]}
    (issued := tmp_path / "f.jsonl").write_text(json.dumps({"time": "2026-05-05", "daily": days}))
    with read_files(site(DAILY), [log, issued]) as loaded:
        assert "date_order" in repr(vars(loaded.skipped))
