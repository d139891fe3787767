"""Reference evapotranspiration against FAO-56's worked examples and the refet package."""

import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
import refet

from edge_estimator.models.review import Evidence
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.soil.weather import fao56
from edge_estimator.models.soil.weather.evapotranspiration import ReferenceET
from edge_estimator.models.soil.weather.fao56 import extraterrestrial
from edge_estimator.models.terms import DAY, Sensor, Step
from tests.support.stations import station

HOUR = 3600
AIR, SUN, DAMP, WIND = "air_temperature", "solar_radiation", "relative_humidity", "wind_speed"
PLAIN = {"latitude": 40.0, "longitude": 0.0, "elevation": 1200.0}


def unix(month, day, hour=0):
    return datetime(2021, month, day, hour, tzinfo=UTC).timestamp()


def depths(times, series, dt, **options):
    """The mm of each step. The notes pass through JSON, as they do in a checkpoint."""
    sensors = [Sensor(quantity, quantity, 0.0) for quantity in series]
    weather, notes, found = ReferenceET(SoilOptions(texture="loam", **options), sensors), {}, []
    for at, time in enumerate(times):
        inputs = {key: float(v[at]) for key, v in series.items() if not math.isnan(v[at])}
        rate, notes = weather.review(Evidence(Step(time, dt, inputs), {}), notes)
        notes = json.loads(json.dumps(notes)) if at % 50 == 0 else notes
        found.append(rate * dt)
    return np.array(found)


def july(dt, *quantities):
    """Three simulated clear days from 15 to 31 degC, as means over steps."""
    hours = (np.arange(3 * 1440) + 0.5) / 60
    air = 23 + 8 * np.cos((hours - 15) * np.pi / 12)
    series = {
        AIR: air,
        SUN: 900 * np.maximum(np.cos((hours % 24 - 12) * np.pi / 14.5), 0),
        DAMP: 100 * 1.3 / refet.calcs.sat_vapor_pressure(air),
        WIND: 3 + np.cos((hours - 14) * np.pi / 12),
    }
    means = {key: series[key].reshape(-1, int(dt) // 60).mean(axis=1) for key in quantities}
    return unix(7, 1) + dt * np.arange(1, 3 * DAY / dt + 1), means


def last_day(dt, *quantities, **options):
    return depths(*july(dt, *quantities), dt, **options)[-int(DAY / dt) :]


def test_the_sun_matches_examples_8_and_19():
    assert extraterrestrial(-20, None, unix(9, 4), DAY) * DAY == pytest.approx(32.2e6, rel=0.005)
    # The example's clock is that of 15 degrees west.
    hour = extraterrestrial(16.22, -16.25, unix(10, 1, 16), HOUR) * HOUR
    assert hour == pytest.approx(3.543e6, rel=0.003)


@pytest.mark.parametrize("latitude", [-90, -70, 0, 52, 70, 90])
def test_the_hours_of_sun_add_up_to_the_day_anywhere(latitude):
    hours = [extraterrestrial(latitude, 170, unix(6, 21) + HOUR * h, HOUR) for h in range(1, 25)]
    day = refet.calcs.ra_daily(math.radians(latitude), 172) * 1e6 / DAY
    assert np.mean(hours) == pytest.approx(day, rel=0.003, abs=1e-9)


@pytest.mark.parametrize(
    ("temperature", "humidity", "wind", "megajoules", "clearness", "net", "mm"),
    [(38, 0.52, 3.3, 2.45, 0.922, 1.749, 0.63), (28, 0.9, 1.9, 0, 0.8, -0.100, 0.0)],
)
def test_an_hour_matches_example_19(temperature, humidity, wind, megajoules, clearness, net, mm):
    vapour, gamma = humidity * fao56.saturation(temperature), fao56.psychrometric(8)
    kept = fao56.net_radiation(megajoules * 1e6 / HOUR, temperature, vapour, clearness)
    rate = fao56.penman_monteith(kept, temperature, vapour, wind, gamma, daily=False)
    assert kept * HOUR / 1e6 == pytest.approx(net, abs=0.002)
    assert rate * 1000 * HOUR == pytest.approx(mm, abs=0.005)


def test_a_day_from_its_means_comes_near_example_18():
    """The example has the day's extremes, which raise the deficit of vapour a little."""
    series = {AIR: [16.9], SUN: [22.07e6 / DAY], DAMP: [73.5], WIND: [2.78]}
    (found,) = depths([unix(7, 7)], series, DAY, latitude=50.8, elevation=100, wind_height=10)
    assert found == pytest.approx(3.88, rel=0.05)


def test_hargreaves_matches_example_20():
    above = extraterrestrial(45.72, None, unix(7, 16), DAY)
    assert fao56.hargreaves(above, 20.7, 11.8) * 1000 * DAY == pytest.approx(5.0, abs=0.05)


def test_a_daily_step_matches_refet():
    series = {AIR: [24.0], SUN: [300.0], DAMP: [40.0], WIND: [4.0]}
    (found,) = depths([unix(7, 2)], series, DAY, wind_height="10 m", **PLAIN)
    vapour = 0.4 * refet.calcs.sat_vapor_pressure(24.0)
    day = refet.Daily(24.0, 24.0, rs=25.92, uz=4.0, zw=10, elev=1200, lat=40.0, doy=182, ea=vapour)
    assert found == pytest.approx(day.eto()[0], rel=0.002)


@pytest.mark.parametrize("quantities", [(AIR, SUN, DAMP, WIND), (AIR, SUN), (AIR, DAMP), (AIR,)])
def test_the_length_of_a_step_hardly_changes_the_days_total(quantities):
    hourly = last_day(HOUR, *quantities, **PLAIN).sum()
    assert last_day(300, *quantities, **PLAIN).sum() == pytest.approx(hourly, rel=0.01)
    assert last_day(3 * HOUR, *quantities, **PLAIN).sum() == pytest.approx(hourly, rel=0.05)
    assert last_day(DAY, *quantities, **PLAIN).sum() == pytest.approx(hourly, rel=0.25)


def test_temperature_alone_is_spread_over_daylight_if_noon_is_known():
    expected = 0.0023 * (23 + 17.8) * 4 * 0.408 * refet.calcs.ra_daily(math.radians(40), 184)
    placed, even = last_day(HOUR, AIR, **PLAIN), last_day(HOUR, AIR, latitude=40)
    assert [placed.sum(), even.sum()] == pytest.approx([expected] * 2, rel=0.01)
    assert placed.argmax() == 12
    assert placed[:4].sum() + placed[20:].sum() == pytest.approx(0)
    assert even.min() == pytest.approx(even.max(), rel=0.01)


def test_each_step_takes_what_it_has():
    nan = math.nan
    series = {"reference_et": [2e-5, -1e-6, nan, nan], AIR: [20, 20, 20, nan], SUN: [300] * 4}
    found = depths([unix(7, 1, h) for h in range(4)], series, HOUR, reference_et="2.4 mm/day")
    assert found == pytest.approx([0.072, 0, 1000 * HOUR * fao56.makkink(300, 20), 0.1], rel=0.01)


def test_the_polar_night_and_deep_cold_give_no_negative_rate():
    for series in ({AIR: [-40.0] * 30}, {AIR: [-40.0] * 30, SUN: [-5.0] * 30, DAMP: [105] * 30}):
        times = unix(12, 21) + HOUR * np.arange(30)
        assert not depths(times, series, HOUR, latitude=80, longitude=0).any()


def against_refet(name, quantities, placed=True):
    """Our daily mm, and refet's from temperature, sunshine, humidity and a wind of 2 m/s."""
    record = station(name)
    days = len(record.times) // 24
    series = {key: record.columns[key, None][: 24 * days] for key in (AIR, SUN, DAMP)}
    place = record.place if placed else {}
    ours = depths(
        record.times[: 24 * days], {key: series[key] for key in quantities}, HOUR, **place
    )
    air, sun, damp = (column.reshape(days, 24) for column in series.values())
    dates = [datetime.fromtimestamp(time, UTC) for time in record.times[12::24]]
    theirs = refet.Daily(
        air.min(axis=1),
        air.max(axis=1),
        rs=sun.mean(axis=1) * DAY / 1e6,
        ea=(refet.calcs.sat_vapor_pressure(air) * damp / 100).mean(axis=1),
        uz=2.0,
        zw=2.0,
        elev=record.place["elevation"],
        lat=record.place["latitude"],
        doy=np.array([date.timetuple().tm_yday for date in dates]),
    ).eto()
    known = np.isfinite(theirs)
    return ours.reshape(days, 24).sum(axis=1)[known], theirs[known]


@pytest.mark.parametrize(
    ("quantities", "within"), [((AIR, SUN, DAMP), 0.05), ((AIR, SUN), 0.1), ((AIR,), 0.15)]
)
def test_a_real_season_comes_near_refet(quantities, within):
    ours, theirs = against_refet("fort-assiniboine", quantities)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=within)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.85


def test_temperature_beats_the_constant_even_without_a_latitude():
    ours, theirs = against_refet("fort-assiniboine", [AIR], placed=False)
    assert np.mean((ours - theirs) ** 2) < 0.7 * np.mean((3.0 - theirs) ** 2)


if __name__ == "__main__":  # the table in docs/results/field-soil.md
    rows = [[(AIR, SUN, DAMP)], [(AIR, DAMP)], [(AIR, SUN)], [(AIR,)], [(AIR,), False], [()]]
    for row in rows:
        print(*row)
        for name in ("fort-assiniboine", "bushland", "dinosaur", "socorro"):
            ours, theirs = against_refet(name, *row)
            error = np.sqrt(np.mean((ours - theirs) ** 2))
            print(f"  {name}: {ours.sum() / theirs.sum() - 1:+.0%}, {error:.2f}")
