"""Ships with faults, whose sizes the estimator is not told."""

from functools import cache

import numpy as np
import pytest

from edge_estimator.ingest.reading import NOTE, SECOND, Reading
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.hopper.trips import DISCHARGING, LOADED, TRIP
from tests.support.sites import START
from tests.support.voyages import SHIP, altered, sail, simulate, site, truths

FILLED = 1800
END = DISCHARGING + 120


@cache
def faulty(seed, estimator="ekf"):
    return sail(truths(seed, END, perfect=False), seed, estimator=estimator)


def error(voyage, name="solids_lost"):
    ((_, event),) = voyage.events("load_finished")
    return event["values"][name]["value"] / voyage.true(name)[voyage.times < DISCHARGING][-1] - 1


def misread(end, **changes):
    """A perfect ship, except that each named sensor reads a function of the truth."""
    return altered(
        truths(0, END)[: end // 5],
        lambda t: {n: change(t.readings[n]) - t.readings[n] for n, change in changes.items()},
    )


def test_the_loss_is_far_better_than_by_arithmetic_and_its_interval_holds():
    ours, plain = [], []
    for seed in range(3):
        voyage = faulty(seed)
        last = voyage.times.searchsorted(DISCHARGING) - 1
        ours.append(error(voyage))
        plain.append(voyage.arithmetic(last) / voyage.true("solids_lost")[last] - 1)
        assert voyage.covered("solids_lost").mean() > 0.9
        assert abs(error(voyage, "solids_aboard")) < 0.01
    assert np.linalg.norm(ours) < np.linalg.norm(plain) / 3
    assert max(map(abs, ours)) < 0.05


def test_the_cascade_gets_the_same_calibration():
    assert abs(error(faulty(1, "cascade")) - error(faulty(1))) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_swell_is_no_overflow_and_squat_is_no_cargo(seed):
    voyage = faulty(seed)
    filling = (voyage.times < 1100) & (voyage.true("overflow_rate") == 0)
    assert "overflowing" not in voyage.condition("phase")[filling]
    sailing = (voyage.times > LOADED + 300) & (voyage.times < DISCHARGING)
    assert np.ptp(voyage.result("solids_aboard")[sailing]) < 30
    ((at, _),) = voyage.events("load_finished")
    assert 0 < voyage.times[at] - DISCHARGING < 90


def test_the_meters_errors_are_learnt_reported_once_and_settle_the_estimate():
    flows = {f"{side}_velocity": lambda v: 1.05 * v for side in ("port", "starboard")}
    voyage = sail(misread(FILLED, **flows, port_density=lambda d: d + 9))
    assert voyage.learnt("gain_port_velocity")[-1] == pytest.approx(1.05, abs=0.006)
    zeros = [voyage.learnt(f"zero_{side}_density")[-1] for side in ("port", "starboard")]
    assert zeros[0] - zeros[1] == pytest.approx(9, abs=3)
    (event,) = [e for _, e in voyage.events("meter_needs_calibration") if "flow" in e["message"]]
    assert "port_velocity and starboard_velocity" in event["message"]
    assert event["values"]["error"]["value"] == pytest.approx(5, abs=1.5)
    assert voyage.condition("meters_in_tolerance")[[0, -1]].tolist() == [True, False]
    assert [voyage.outcomes[at].estimate["settled"] for at in (50, -1)] == [False, True]


def test_sound_meters_raise_no_event_and_the_delay_is_found():
    exact = truths(0, END)[: FILLED // 5]
    names = "port_density", "starboard_density"
    early = {
        t.time: {n: u.readings[n] - t.readings[n] for n in names}
        for t, u in zip(exact, exact[4:], strict=False)
    }
    voyage = sail(altered(exact[:-4], lambda t: early[t.time]))
    assert voyage.learnt("pipe_delay")[-1] == pytest.approx(20, abs=5)
    assert not voyage.events("meter_needs_calibration")


def test_the_calibration_outlasts_a_gap_and_a_note_reopens_one_meter():
    ship = Timeline("ship", site())

    def step(time, readings):
        return ship.add([Reading(n, START + time * SECOND, v) for n, v in readings.items()])[-1]

    run = misread(FILLED, port_velocity=lambda v: 1.06 * v, starboard_velocity=lambda v: 1.06 * v)
    for truth in run[::2]:
        step(truth.time, truth.readings)
    later = step(86400, run[0].readings).estimate["parameters"]
    assert later["gain_port_velocity"]["value"] == pytest.approx(1.06, abs=0.01)
    note = {f"{NOTE}calibrated port_velocity": 0.0}
    noted = step(86405, run[0].readings | note).estimate["parameters"]
    assert noted["gain_port_velocity"]["value"] == 1
    assert noted["gain_starboard_velocity"]["value"] == later["gain_starboard_velocity"]["value"]
    with pytest.raises(ValueError, match="port_velocity"):
        site().built_model.read_note("calibrated port_velocty", 0.0)


@pytest.mark.parametrize(("extra", "stores"), [(-400e3, -400), (150e3, 150), (900e3, 0)])
def test_the_empty_ship_is_weighed_unless_sand_was_left_aboard(extra, stores):
    voyage = sail(misread(800, displacement=lambda mass: mass + extra))
    assert voyage.learnt("empty_ship")[-1] == pytest.approx(9800 + stores, abs=20)
    sand = (extra / 1e3 - stores) * 2650 / 1626
    assert voyage.errors("solids_aboard")[-1] == pytest.approx(sand, abs=50)


def test_a_gauges_noise_follows_the_sea():
    def swell(truth):
        return {"displacement": 100e3 * np.sqrt(2) * np.sin(0.8 * truth.time) * (truth.time < 600)}

    voyage = sail(altered(truths(0, END)[:240], swell))
    sd = [voyage.outcomes[at].estimate["sensors"]["displacement"]["sd"] / 1e3 for at in (110, -1)]
    assert 80 < sd[0] < 150
    assert sd[1] < 25


def recorded(*optional):
    """A ship that logs raw draughts and levels, and these other quantities."""
    pipes = {name: given for name, given in SHIP["sensors"].items() if "pipe" in given}
    gauges = {
        "fore": {"quantity": "draught", "along": 70},
        "aft": {"quantity": "draught", "along": -40},
        **{f"level_{n}": {"quantity": "hopper_level"} for n in range(3)},
    }
    table = [["2 m", "5500 t"], ["7 m", "20300 t"], ["12 m", "36000 t"]]
    return {
        "model": SHIP["model"] | {"displacement_table": table},
        "sensors": pipes | gauges | {name: {"quantity": name} for name in optional},
    }


def test_draughts_levels_doors_and_the_lean_valve_give_the_load():
    table = recorded("doors", "lean_valve", "empty_ship", "ballast", "water_density")
    ballasted = altered(
        simulate(site(**table), 4, END),
        lambda t: {
            n: size * (t.time > 4000)
            for n, size in (("ballast", 250e3), ("fore", 0.08), ("aft", 0.08))
        },
    )
    voyage = sail(ballasted, heard=lambda name, time: name != "level_0" or time < 5000, **table)
    ((at, event),) = voyage.events("load_finished")
    assert voyage.times[at] == DISCHARGING
    assert abs(error(voyage)) < 0.04
    assert abs(error(voyage, "solids_aboard")) < 0.005
    diverted, overflowed, lost = (
        event["values"][f"solids_{n}"] for n in ("diverted", "overflowed", "lost")
    )
    assert abs(diverted["value"] - voyage.true("solids_diverted").max()) < 2 * diverted["sd"] + 10
    assert diverted["value"] + overflowed["value"] == pytest.approx(lost["value"])
    assert [e["sensor"] for _, e in voyage.events("sensor_fault")] == ["level_0"]


@pytest.mark.parametrize("told", ["lean_time", "lean_density", "nothing"])
def test_water_that_goes_overboard_is_no_overflow(told):
    timed = SHIP["sensors"] | {"timer": {"quantity": "lean_time"}}
    tables = {
        "lean_time": {"sensors": timed},
        "lean_density": {"model": SHIP["model"] | {told: 1100}},
    }
    voyage = sail(simulate(site(sensors=timed), 0, 1200, perfect=True), **tables.get(told, {}))
    loading = voyage.times > 480
    assert set(voyage.condition("phase")[loading]) == {"loading"}
    assert voyage.result("solids_overflowed")[-1] < 20


def test_a_level_that_jumps_is_not_taken_for_trim():
    table = recorded()
    run = simulate(site(**table), 0, TRIP // 6, perfect=True)
    voyage = sail(altered(run, lambda t: {"level_1": 0.9 * (t.time > 700)}), **table)
    assert voyage.outcomes[-1].estimate["sensors"]["level_1"]["status"] == "disagrees"
    assert abs(voyage.errors("hopper_volume")[-1]) < 100
