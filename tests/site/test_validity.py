"""The decision in each estimate, on models of a user's own."""

from typing import ClassVar

import numpy as np
import pytest

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.protocol import NOTHING, Model
from edge_estimator.models.review import Event, Review
from edge_estimator.models.terms import Gaussian, Output, Quantity, Variable
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.output.messages import encode
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import START, at, kinds, level, settings, tank
from tests.support.toys import Tank

RING = 20


def codes(outcome):
    return [reason["code"] for reason in outcome.estimate["reasons"]]


def series(config, hours, **columns):
    """Replay hourly readings, each column a function of the hour. None is no reading."""
    rows = ({name: read(h) for name, read in columns.items()} for h in range(hours))
    known = ({name: v for name, v in row.items() if v is not None} for row in rows)
    return list(replay("pond", config, [r for h, row in enumerate(known) for r in at(h, **row)]))


def lorenz_96(x, dt=0.05):
    def rate(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    a = rate(x)
    b = rate(x + dt / 2 * a)
    c = rate(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + rate(x + dt * c))


class Ring(Model):
    """Lorenz-96 with no process noise, on which an EKF grows ever surer and loses the truth."""

    quantities: ClassVar = {"x": Quantity("1", noise=1.0)}
    variables = tuple(Variable(f"x{k}", "1") for k in range(RING))
    outputs: ClassVar = {f"x{k}": Output("1") for k in range(RING)}

    def prior(self, readings):
        return Gaussian(np.nan_to_num(readings), np.eye(RING) * 4.0)

    def advance(self, states, step, learnt=NOTHING):
        return lorenz_96(states)

    def process_noise(self, state, step):
        return np.zeros((RING, RING))

    def observe(self, states, learnt=NOTHING):
        return states

    def derive(self, states, step, learnt=NOTHING):
        return {f"x{k}": states[:, k] for k in range(RING)}


def test_a_filter_that_has_lost_the_truth_says_so_and_finds_it_again():
    sensors = {f"s{k:02}": {"quantity": "x"} for k in range(RING)}
    rng, truths = np.random.default_rng(0), [np.linspace(0, 8, RING)]
    for _ in range(1000):
        truths.append(lorenz_96(truths[-1]))
    truths = np.array(truths[200:])
    readings = [
        Reading(name, START + k * SECOND, value)
        for k, row in enumerate(rng.normal(truths, 1.0).tolist())
        for name, value in zip(sensors, row, strict=True)
    ]
    outcomes = list(replay("ring", settings(model=f"{__name__}:Ring", sensors=sensors), readings))
    values = np.array([[v["value"] for v in o.estimate["values"].values()] for o in outcomes])
    errors = np.sqrt(np.mean((values - truths) ** 2, axis=1))
    valid = np.array([o.estimate["valid"] for o in outcomes])
    assert errors.max() > 3
    assert errors[valid].max() < 3.5
    assert (errors[valid] > 2.5).mean() < 0.03
    assert valid[errors < 1].mean() > 0.95
    assert "diverged" in codes(outcomes[errors.argmax()])
    assert errors[kinds(outcomes).index("reset") :].min() < 0.5


def test_a_filter_that_fits_stays_valid_and_soon_settles():
    noise = np.random.default_rng(0).normal(size=(2, 2000))
    truth = noise[0].cumsum()
    outcomes = series(tank(), 2000, level=lambda h: truth[h] + noise[1, h])
    assert all(o.estimate["valid"] for o in outcomes)
    assert [o.estimate["settled"] for o in outcomes] == [False] * 9 + [True] * 1991
    assert codes(outcomes[-1]) == []
    ratios = [o.estimate["sensors"]["level"]["test_ratio"] for o in outcomes]
    assert np.mean(ratios) == pytest.approx(1 / 25, rel=0.1)


@pytest.mark.parametrize("fault", [None, 1e9])
def test_nothing_is_valid_while_nothing_measures_it(fault):
    def gauge(hour):
        return fault if 20 <= hour < 260 else 0.0

    outcomes = series(tank("rain"), 262, level=gauge, rain=lambda h: 0.0)
    first = 26 if fault is None else 20
    assert [h for h, o in enumerate(outcomes) if not o.estimate["valid"]] == [*range(first, 260)]
    assert codes(outcomes[100]) == ["unmeasured", "sensor_left_out"]


def test_one_of_three_like_sensors_that_dissents_is_left_out_until_it_returns():
    config = tank(sensors={name: {"quantity": "level"} for name in "abc"})
    outcomes = series(
        config, 60, a=lambda h: 5.0, b=lambda h: 5.0 + 30 * (20 <= h < 40), c=lambda h: 5.0
    )
    statuses = [o.estimate["sensors"]["b"]["status"] for o in outcomes]
    assert statuses == ["ok"] * 20 + ["disagrees"] * 20 + ["ok"] * 20
    assert outcomes[30].estimate["sensors"]["b"]["test_ratio"] > 1
    assert kinds(outcomes) == ["sensor_fault", "sensor_recovered"]
    assert all(o.estimate["valid"] and abs(level(o) - 5) < 0.1 for o in outcomes)


def test_like_sensors_that_all_jump_are_believed():
    config = tank(sensors={name: {"quantity": "level"} for name in "ab"})
    outcomes = series(config, 50, **dict.fromkeys("ab", lambda h: 100.0 * (h >= 20)))
    assert {s["status"] for o in outcomes for s in o.estimate["sensors"].values()} == {"ok"}
    assert level(outcomes[-1]) == pytest.approx(100, abs=1)
    assert outcomes[-1].estimate["valid"]


def on_change():
    """A level that is reported when it has moved by 2 mm: often by day, and never at night."""
    hours = [24 * day + hour for day in range(10) for hour in (8, 10, 11, 12, 13, 15, 18)]
    return {hour: -2.0 * count for count, hour in enumerate(hours)}.get


@pytest.mark.parametrize(
    "gauge", [lambda h: None if h % 12 else 0.0, lambda h: None if h % 24 else 0.0, on_change()]
)
def test_a_sensor_that_reports_seldom_is_not_faulty_once_its_rhythm_is_known(gauge):
    outcomes = series(tank("rain"), 230, level=gauge, rain=lambda h: 0.0)[60:]
    assert kinds(outcomes) == []
    assert all(o.estimate["valid"] and o.estimate["status"] == "ok" for o in outcomes)


def test_a_seldom_sensor_that_stops_is_still_missed():
    outcomes = series(
        tank("rain"), 150, level=lambda h: None if h % 12 or h > 96 else 0.0, rain=lambda h: 0.0
    )
    assert [o.estimate["valid"] for o in outcomes[96:]] == [True] * 26 + [False] * 28


def test_outages_of_an_hourly_sensor_are_not_taken_for_its_rhythm():
    outcomes = series(
        tank("rain"), 500, level=lambda h: None if h % 168 >= 96 else 0.0, rain=lambda h: 0.0
    )
    assert [h for h in range(430, 445) if outcomes[h].estimate["valid"]] == [*range(430, 438)]


def test_a_meter_that_reports_only_while_it_runs_is_no_fault():
    def meter(hour):
        return hour * 1e-3 if hour % 100 > 97 else None

    outcomes = series(tank("rain_total"), 300, level=lambda h: 0.0, rain_total=meter)
    assert kinds(outcomes) == []
    assert {o.estimate["status"] for o in outcomes} == {"ok"}
    assert (codes(outcomes[50]), codes(outcomes[150])) == (["sensor_waiting"], [])


def test_a_gauge_that_reports_dry_hours_is_missed_when_it_stops():
    outcomes = series(tank("rain"), 30, level=lambda h: 0.0, rain=lambda h: 0.0 if h < 9 else None)
    assert kinds(outcomes) == ["sensor_fault"]
    assert (outcomes[-1].estimate["valid"], codes(outcomes[-1])) == (True, ["sensor_left_out"])


class Careless(Tank):
    """A tank that gives NumPy's types, and above 100 mm something that JSON has no form for."""

    def review(self, evidence):
        high = np.float32(evidence.readings["level"]) > 10
        odd = {"odd": object()} if evidence.readings["level"] > 100 else {}
        events = [Event("high", "it is high", values={"flag": high})] if high else []
        return Review(evidence.step.inputs, {"high": high}, events, {}, {"high": high, **odd})


def test_numpys_types_are_published_and_saved_as_plain_ones():
    site = Timeline("pond", config := tank(model={"kind": f"{__name__}:Careless"}, late_window=0))
    *_, outcome = site.add([r for hour in range(20) for r in at(hour, level=11.0)])
    assert outcome.estimate["conditions"]["high"] is True
    assert b'"flag":true' in encode(outcome.events[0])
    assert restore("pond", config, unpack(save(site)))[0].samples[0].state.model_state["high"]


def test_what_json_cannot_hold_is_reported_and_the_site_goes_on():
    config = tank(model={"kind": f"{__name__}:Careless"})
    outcomes = series(config, 3, level=lambda h: 200.0 if h == 1 else 0.0)
    assert [o.estimate["valid"] for o in outcomes] == [True, False, True]
    assert "JSON has no form for" in outcomes[1].events[0]["message"]
    assert all(encode(o.estimate) for o in outcomes)
