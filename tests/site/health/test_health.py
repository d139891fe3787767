"""Spikes and stuck probes, on made-up series and on the public records."""

from collections import Counter

import numpy as np
import pytest

from edge_estimator.models.terms import Step
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.health import check_sensors
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import HOUR, START, at, kinds, settings, tank
from tests.support.stations import READERS, STATIONS, screen, station

LOAM = {"kind": "soil", "texture": "loam"}


def check(values, rain=None, hours=1, **probe):
    """The statuses of a probe's readings, and the kinds of event. ``rain`` is mm by sample."""
    probe = {"quantity": "water_content", "depth": 0.1, **probe}
    config, health, statuses, found = settings(model=LOAM, sensors={"p": probe}), {}, [], []
    for k, value in enumerate(values):
        step = Step(0.0, 3600.0 * hours, {"rain": (rain or {}).get(k, 0.0) / 3600 / hours})
        readings = {} if value is None else {"p": value}
        health, events = check_sensors(config, health, START + k * hours * HOUR, step, readings)
        statuses.append(health["p"].status)
        found += [event.kind for event in events]
    return statuses, found


def left_out(*arguments, **keywords):
    return [k for k, status in enumerate(check(*arguments, **keywords)[0]) if status != "ok"]


@pytest.mark.parametrize("wrong", [[0.45], [0.0], [0.0, 0.03], [0.5, 0.0, 0.5]])
def test_a_spike_is_left_out_and_reported_once(wrong):
    statuses, events = check([0.2, 0.2, *wrong, 0.21, 0.2])
    assert statuses == ["ok"] * 2 + ["spike"] * len(wrong) + ["ok"] * 2
    assert events == ["sensor_spike"]


def test_a_probe_that_keeps_spiking_is_news_again_only_after_a_quiet_day():
    values = [0.2, 0.5] * 40 + [0.2] * 30 + [0.5, 0.2]
    assert check(values)[1] == ["sensor_spike"] * 2


@pytest.mark.parametrize("front", [[0.35, 0.35, 0.34], [0.27, 0.36, 0.38], [0.4, 0.3, 0.28]])
def test_a_front_is_accepted_by_its_second_reading_and_is_no_fault(front):
    assert check([0.15, *front]) == (["ok", "spike", "ok", "ok"], [])


def test_rain_excuses_a_rise_for_some_hours_and_never_a_fall():
    assert left_out([0.15, 0.35, 0.35], {1: 5.0}) == []
    assert left_out([0.15, None, None, 0.35], {1: 5.0}) == []
    assert left_out([0.15] * 3 + [0.35], {1: 5.0}) == []
    assert left_out([0.15] * 9 + [0.35], {1: 5.0}) == [9]
    assert left_out([0.35, 0.15, 0.35], {1: 5.0}) == [1]


def test_the_return_from_a_spike_that_rain_excused_is_accepted():
    assert left_out([0.2, 0.5, 0.2, 0.2], {1: 1.0}) == []


def test_a_lasting_fall_is_accepted_by_its_third_reading():
    assert left_out([0.4, 0.2, 0.2, 0.2, 0.2]) == [1, 2]


@pytest.mark.parametrize("hop", [0.35, 0.19])
def test_a_probe_that_starts_on_a_hop_is_not_locked_out_of_its_true_level(hop):
    values = [hop, 0.27, 0.27] * 10
    assert [k for k in left_out(values) if k > 6] == list(range(9, 30, 3))


def test_slow_and_noisy_probes_may_move_further():
    drying = [0.38, 0.3, 0.23]
    assert left_out(drying) == [1, 2]
    assert left_out(drying, hours=24) == left_out(drying, noise=0.03) == []


def test_a_head_jumps_by_a_factor():
    assert left_out([-40.0, -60.0, -45.0, -0.1, -50.0], quantity="pressure_head") == [3]


def test_a_model_whose_quantities_do_not_ask_gets_no_checks():
    values = [0.0, 9.0, 0.0] + [5.0] * 80
    readings = [r for h, v in enumerate(values) for r in at(h, level=v, rain=50.0)]
    outcomes = replay("pond", tank("rain"), readings)
    assert {o.estimate["sensors"]["level"]["status"] for o in outcomes} == {"ok"}


def test_a_deep_probe_may_read_the_same_for_months_of_showers():
    coarse = np.repeat([0.3, 0.29, 0.3], 1000).tolist()
    assert left_out(coarse, dict.fromkeys(range(0, 3000, 120), 25.0), depth=0.8) == []


def test_a_shallow_probe_that_ignores_a_storm_is_stuck_until_it_moves():
    statuses, events = check([0.2] * 100 + [0.31, 0.3], {10: 20.0, 11: 20.0})
    assert statuses == ["ok"] * 59 + ["stuck"] * 41 + ["ok"] * 2
    assert events == ["sensor_fault", "sensor_recovered"]


def test_a_lively_probe_that_hangs_is_stuck_each_time_without_any_rain():
    lively = np.random.default_rng(0).normal(0.3, 0.002, 300).round(3).tolist()
    statuses, events = check((lively + [0.305] * 120) * 2, depth=1.0)
    assert "stuck" not in statuses[:348] + statuses[420:768]
    assert events == ["sensor_fault", "sensor_recovered", "sensor_fault"]


def test_health_frost_and_weather_go_on_after_a_restart_as_they_would_have():
    sensors = {"air": {"quantity": "air_temperature"}, "rain": {"quantity": "rain"}}
    for name, depth in (("top", 0.05), ("hung", 0.1)):
        sensors[name] = {"quantity": "water_content", "depth": depth}
    config = settings(model={**LOAM, "latitude": 50}, estimator="ekf", sensors=sensors)
    steady, restarted, seen = Timeline("field", config), Timeline("field", config), set()
    for k in range(40):
        top = 0.5 if k == 8 else 0.3 - 0.002 * k - 0.04 * (k > 30)
        air = (8.0 if k < 24 else -9.0) + k % 5
        readings = at(3 * k, top=top, hung=0.25, air=air, rain=40.0 * (k == 2))
        restarted, *_ = restore("field", config, unpack(save(restarted)))
        outcomes = steady.add(readings)
        assert restarted.add(readings) == outcomes
        seen |= set(kinds(outcomes))
        seen |= {sensor["status"] for sensor in outcomes[-1].estimate["sensors"].values()}
    assert seen >= {"spike", "stuck", "frozen", "sensor_spike", "sensor_fault", "soil_frozen"}


def test_the_hobos_dead_probe_is_left_out_and_reported_once():
    statuses, events = screen("hobo")
    assert set(statuses[0.3]) == {"out_of_range"}
    assert events.count("sensor_fault") == 1


def test_the_campbell_loggers_dropouts_are_left_out():
    statuses, _ = screen("campbell")
    for column in statuses.values():
        assert np.flatnonzero(column == "spike").tolist() == [1185, 2378, 2379]


def test_fort_assiniboine_keeps_its_readings_after_april():
    may = station("fort-assiniboine").times >= 1_367_395_200
    counts = Counter(s for v in screen("fort-assiniboine")[0].values() for s in v[may] if s)
    assert counts["ok"] > 0.99 * counts.total() > 15000


@pytest.mark.parametrize("name", [*READERS, *STATIONS])
@pytest.mark.long
def test_working_probes_are_seldom_left_out_and_never_taken_for_moved(name):
    statuses, events = screen(name)
    counts = Counter(status for column in statuses.values() for status in column if status)
    del counts["frozen"], counts["out_of_range"]  # the HOBO's dead probe
    assert counts["stuck"] == 0
    assert counts["ok"] > 0.998 * counts.total()
    assert "sensor_moved" not in events


if __name__ == "__main__":  # the figures in docs/results/field-soil.md
    for name in *READERS, *STATIONS:
        full, by_air = (
            np.concatenate(list(screen(name, without)[0].values()))
            for without in ((), ("soil_temperature",))
        )
        print(name, dict(Counter(filter(None, full))))
        print(
            "  frozen by the air, by status with thermometers:",
            dict(Counter(full[by_air == "frozen"])),
        )
