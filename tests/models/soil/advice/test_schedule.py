"""The dose, the flag and the outlook, as a site publishes them."""

import numpy as np
import pytest

from edge_estimator.models.soil.advice import adviser
from edge_estimator.models.terms import lead_key
from edge_estimator.settings.problems import Problems
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.answer import answer_of
from tests.models.soil.advice.fields import FULL, SENSORS, Bucket, site, value
from tests.support.sites import at

KNOWN = {"field_capacity": FULL, "wilting_point": FULL - 0.15}  # stress at 45 mm, refill at 40.5
SYSTEM = {"flow": "20 m3/h", "area": "0.5 ha", "efficiency": "80 %", "largest_dose": "30 mm"}
FORECAST = SENSORS | {"coming": {"quantity": "rain_forecast"}}


def now(estimate):
    return estimate["conditions"]["irrigate_now"]


def forecast(*days):
    return {"coming": days[0], **{lead_key("coming", 86400 * d): mm for d, mm in enumerate(days)}}


@pytest.mark.parametrize(("depletion", "dose"), [(15.375, 20), (45, 30)])
def test_the_dose_covers_the_losses_up_to_the_largest(depletion, dose):
    estimate = Bucket(site(**KNOWN, irrigation=SYSTEM), depletion).step()
    given = value(estimate, "irrigation_dose")
    assert given == pytest.approx(dose, abs=1)
    assert value(estimate, "irrigation_volume") == pytest.approx(given * 5000)
    assert value(estimate, "run_time") == pytest.approx(given / 4 * 60)


def test_the_answer_has_the_litres_and_the_run_time():
    timeline = site(**KNOWN, irrigation=SYSTEM)
    answer = answer_of(timeline.settings.built_model, Bucket(timeline, 45).step())
    assert answer.headline.startswith("Irrigate 30 mm now")
    assert answer.detail.startswith("That is 150,000 L. Run for 7 h 30 min.")
    us = answer_of(
        timeline.settings.built_model, Bucket(site(**KNOWN, irrigation=SYSTEM), 45).step(), "us"
    )
    assert us.headline.startswith("Irrigate 1.2 in now")
    assert us.detail.startswith("That is 39,626 gal. Run for 7 h 30 min.")


def test_the_flag_rises_at_the_published_refill_line():
    field = Bucket(site(**KNOWN), 30)
    while not now(estimate := field.step()):
        assert value(estimate, "depletion") < value(estimate, "refill_depletion")
    assert value(estimate, "refill_depletion") == pytest.approx(40.5)
    assert value(estimate, "depletion") == pytest.approx(40.5, abs=1)


def test_the_daily_use_is_that_of_a_whole_day_also_at_night():
    timeline, shares = site(crop="grass", latitude=45), [0, 0, 0.1, 0.4, 0.4, 0.1, 0, 0]
    estimates = [
        timeline.add(at(3 * k, top=FULL, reference_et=5 * shares[k % 8]))[-1].estimate
        for k in range(25)
    ]
    hourly = [value(estimate, "evapotranspiration") for estimate in estimates[17:]]
    assert hourly[-1] == 0
    assert value(estimates[-1], "daily_water_use") == pytest.approx(np.mean(hourly), rel=0.02)
    assert all(5 < value(estimate, "daily_water_use") < 6.5 for estimate in estimates)


@pytest.mark.parametrize(("year", "advised"), [(2026, True), (2025, False)])
def test_a_dry_field_with_last_years_sowing_date_says_why_it_gives_no_advice(year, advised):
    timeline = site(**KNOWN, crop="maize", planted=f"{year}-03-01", root_depth=0.6)
    estimate = Bucket(timeline, 70).step()
    assert estimate["conditions"]["in_season"] == now(estimate) == advised
    headline = answer_of(timeline.settings.built_model, estimate).headline
    assert headline.startswith("Irrigate" if advised else "No advice: the crop is out of season")


def test_columns_that_only_a_file_has_count_in_the_past_and_are_no_fault_once_it_ends():
    live = {name: SENSORS[name] | {"topic": "probe"} for name in ("top", "deep")}
    timeline = site(SENSORS | live, **KNOWN, irrigation={"rate": "6 mm/h"})
    field = Bucket(timeline, 20)
    past = [field.step(rain=10.0 * (step == 5)) for step in range(8)]
    assert value(past[5], "depletion") < value(past[4], "depletion") - 5
    for hour in range(25, 80):
        result = timeline.add(at(hour, top=0.27 - hour / 1e4, deep=0.27 - hour / 1e4))[-1]
        assert "sensor_fault" not in [event["kind"] for event in result.events]
    assert (result.estimate["status"], result.estimate["valid"]) == ("ok", True)
    assert timeline.settings.built_model.read_note("ran 2 h", 0).amount == pytest.approx(12)


def test_drip_needs_only_what_the_wetted_ground_lacks():
    whole, third = (
        Bucket(site(**KNOWN, irrigation={"wetted_fraction": share}), 30).step()
        for share in (1.0, 1 / 3)
    )
    assert value(third, "irrigation_dose") == pytest.approx(value(whole, "irrigation_dose") / 3)


def test_a_valve_that_follows_the_flag_gives_whole_doses_and_the_crop_no_stress():
    field, on, flags, worst = Bucket(site(**KNOWN)), False, [], 0
    for _ in range(8 * 40):
        flags.append(on := now(field.step(irrigation=9.0 * on)))
        worst = max(worst, field.depletion)
    runs = "".join("x" if flag else " " for flag in flags).split()
    assert set(runs[:-1]) == {"xxxxx"}
    assert len(runs) == pytest.approx(40 * 5 / 45, abs=1)
    assert worst < 45


def test_the_flag_stays_up_until_somebody_waters():
    field = Bucket(site(**KNOWN), 33)
    flags = [now(field.step()) for _ in range(30)]
    assert flags == sorted(flags)
    assert 0 < sum(flags) < 30


def test_the_flag_is_down_while_the_estimate_is_not_valid():
    field = Bucket(site(**KNOWN), 50)
    assert now(field.step())
    for hour in range(6, 40, 3):
        estimate = field.site.add(at(hour, rain=0.0))[-1].estimate
    assert not estimate["valid"]
    assert not now(estimate)


@pytest.mark.parametrize("planted", ["2025-10-01", "2026-07-01"])
def test_no_water_is_advised_outside_the_season(planted):
    estimate = Bucket(site(**KNOWN, crop="maize", planted=planted, root_depth=0.6), 70).step()
    assert value(estimate, "depletion") > 60
    assert value(estimate, "irrigation_need") == value(estimate, "irrigation_dose") == 0
    assert value(estimate, "hours_to_stress") == value(estimate, "hours_to_irrigation") == 720
    assert not now(estimate)


@pytest.mark.parametrize("texture", ["sandy loam", "clay"])
def test_with_a_threshold_water_is_advised_only_while_the_sensors_are_drier(texture):
    sensor = {"quantity": "pressure_head", "depth": 0.3}
    timeline = site({"t": sensor}, texture=texture, irrigation={"threshold": "30 kPa"})
    rng, flags = np.random.default_rng(0), []
    for hour in range(200):
        kpa = 20 + hour / 10 + rng.normal(0, 0.3)
        estimate = timeline.add(at(hour, t=-kpa / 9.80665))[-1].estimate
        flags.append(now(estimate))
        assert (value(estimate, "irrigation_dose") > 0) == (kpa >= 30)
        assert kpa >= 30 or not (flags[-1] or value(estimate, "irrigation_need"))
    assert np.diff(flags).sum() <= 3
    assert all(flags[125:])


def test_the_outlook_counts_the_days_to_the_refill_line():
    estimate = Bucket(site(**KNOWN, crop_cover=1), 9.375).step()
    outlook = estimate["outlook"]
    assert outlook["depletion"][:6] == pytest.approx([15, 20, 25, 30, 35, 40], abs=1)
    assert outlook["depletion_sd"] == sorted(outlook["depletion_sd"])
    assert value(estimate, "hours_to_irrigation") == pytest.approx(24 * 30.5 / 5, abs=5)


def test_forecast_rain_puts_off_a_watering_until_the_forecast_is_stale():
    field = Bucket(site(FORECAST, **KNOWN), 32)
    estimate = field.step(**forecast(0.0, 30.0, 0.0, 40.0, 0.0))
    assert estimate["outlook"]["rain"] == [0, 30, 0, 40, 0, 0, 0]
    assert estimate["conditions"] == {"irrigate_now": False, "wait_for_rain": True}
    assert value(estimate, "hours_to_irrigation") > 168 > value(estimate, "hours_to_stress")
    field.site, *_ = restore("field", field.site.settings, unpack(save(field.site)))
    assert field.step()["outlook"]["rain"][:2] == pytest.approx([3.75, 26.25], abs=0.06)
    *_, estimate = (field.step() for _ in range(16))
    assert not any(estimate["outlook"]["rain"])
    assert now(estimate)
    assert field.events == ["forecast_stale"]


def test_a_crop_that_is_well_into_stress_does_not_wait_for_rain():
    assert now(Bucket(site(FORECAST, **KNOWN), 60).step(**forecast(0.0, 80.0)))


def test_the_outlook_is_computed_once_an_hour(monkeypatch):
    times, compute = set(), adviser.outlook
    monkeypatch.setattr(
        adviser, "outlook", lambda b, t, *rest: times.add(t) or compute(b, t, *rest)
    )
    timeline = site()
    for minute in range(0, 181, 5):
        timeline.add(at(minute / 60, top=0.25, deep=0.25))
    assert np.diff(sorted(times)).tolist() == [3600] * 3


@pytest.mark.parametrize(
    ("quantity", "unit", "sent", "mm"),
    [
        ("irrigation", "L", 5000, 1),
        ("irrigation_total", "m3", 10, 2),
        ("irrigation_rate", "L/min", 250, 3),
    ],
)
def test_a_meter_may_count_a_volume(quantity, unit, sent, mm):
    sensors = SENSORS | {"irrigation": {"quantity": quantity, "unit": unit}}
    meter = site(sensors, irrigation=SYSTEM).settings.sources["irrigation"]
    assert meter.convert(sent) == pytest.approx(mm)
    with pytest.raises(Problems, match=r"irrigation\.area"):
        site(sensors)


@pytest.mark.parametrize(
    ("system", "fix"),
    [
        ({"rate": 5}, "mm/h"),
        ({"flow": "3 L/s"}, "area"),
        ({"flow": "3 L/s", "area": 1e3, "rate": "5 mm/h"}, "not both"),
        ({"largest_dose": 25}, "25 mm"),
        ({"threshold": 30}, "30 kPa"),
        ({"threshold": "30 kPa"}, "pressure_head"),
    ],
)
def test_a_system_that_cannot_be_meant_is_refused_with_the_fix(system, fix):
    with pytest.raises(Problems, match=fix):
        site(irrigation=system)
