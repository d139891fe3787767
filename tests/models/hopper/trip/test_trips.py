"""Whole trips of the simulated ship, whose sedimentation the estimator knows nothing of."""

import re
from functools import cache

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.hopper.trip.state import Trip
from edge_estimator.site import checkpoint
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.timeline import Timeline
from edge_estimator.studies.simulation.hopper.trips import (
    DISCHARGING,
    DREDGING,
    LOADED,
    TRIP,
    TURNED,
)
from tests.support.sites import START, settings
from tests.support.voyages import PIPES, SHIP, altered, dropouts, sail, truths

SEEDS = range(2)
BEFORE_THE_TURN = ["sailing", "loading", "overflowing"]
HOMEWARD = ["paused", "sailing", "discharging", "sailing"]


@cache
def three_trips(seed):
    return sail(truths(seed, 3 * TRIP), seed, dropouts)


def part(start, end, step=15):
    return [t for t in truths(0, 3 * TRIP) if start <= t.time < end and t.time % step == 0]


def without(names, start, end):
    return lambda name, time: not (name in names and start <= time < end)


def cover(name):
    return np.mean([three_trips(seed).covered(name).mean() for seed in SEEDS])


@pytest.mark.parametrize(
    "name", ["overflow_rate", "overflow_density", "production_rate", "loss_rate"]
)
@pytest.mark.long
def test_the_rates_intervals_cover_the_truth_over_three_trips_with_dropouts(name):
    assert 0.90 <= cover(name) <= 0.995


@pytest.mark.parametrize(
    "name", ["solids_aboard", "solids_pumped", "solids_lost", "loss_share", "cycle_production"]
)
def test_the_totals_intervals_cover_the_truth_and_allow_little_for_calibration(name):
    assert cover(name) >= 0.90
    voyage = three_trips(0)
    last = voyage.times.searchsorted(2 * TRIP + DISCHARGING) - 1
    assert voyage.result(name, "sd")[last] < 0.025 * voyage.true(name)[last]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_phases_follow_the_trips_without_flicker(seed):
    voyage = three_trips(seed)
    # A turn may or may not outlast the overflow, and the hopper may need topping up after it.
    turn = "overflowing( paused( loading)? overflowing)?"
    trip = f" loading {turn} paused sailing discharging sailing"
    assert re.fullmatch(f"unknown sailing({trip}){{3}}", " ".join(voyage.phases()))
    minutes = sliding_window_view(voyage.true("overflow_rate"), 12)
    overflowing = voyage.condition("phase")[11:] == "overflowing"
    assert overflowing[minutes.min(axis=1) > 2].all()
    assert not overflowing[minutes.max(axis=1) < 0.2].any()


@pytest.mark.parametrize("seed", SEEDS)
def test_each_load_is_summed_up_once_and_the_totals_restart(seed):
    voyage = three_trips(seed)
    events = voyage.events("load_finished")
    assert len(events) == 3
    for trip, (at, event) in enumerate(events):
        assert 0 < voyage.times[at] - trip * TRIP - DISCHARGING < 60
        true = voyage.truths[voyage.times.searchsorted(trip * TRIP + DISCHARGING) - 1].values
        given = {name: result["value"] for name, result in event["values"].items()}
        assert given.pop("loading_time") == pytest.approx((LOADED - DREDGING) / 60, abs=0.5)
        assert given == pytest.approx({name: true[name] for name in given}, rel=0.02)
        assert voyage.result("solids_lost")[at] == voyage.result("solids_pumped")[at] == 0


def test_the_density_is_unobserved_and_stands_still_while_nothing_overflows():
    voyage = three_trips(0)
    dry = ~np.isin(voyage.condition("phase"), ["overflowing", "unknown"])
    assert not voyage.result("overflow_density", "observed")[dry].any()
    assert voyage.result("overflow_density", "observed")[~dry].mean() > 0.9
    for start, end in ((60, 1200), (LOADED + 400, DISCHARGING), (TRIP, TRIP + 1100)):
        during = (voyage.times > start) & (voyage.times < end)
        assert np.ptp(voyage.result("overflow_density")[during]) < 5
        assert voyage.result("overflow_density", "sd")[during].max() < 55


@pytest.mark.parametrize("seed", SEEDS)
def test_sailing_on_the_advice_gives_nearly_the_best_production(seed):
    voyage = three_trips(seed)
    events, production = voyage.events("loading_stopped_paying"), voyage.true("cycle_production")
    assert len(events) == 3
    for trip, (at, _) in enumerate(events):
        this = voyage.times // TRIP == trip
        no_turn_ahead = voyage.times % TRIP > TURNED + 60  # which the advice cannot foresee
        assert production[at] > 0.97 * production[this & no_turn_ahead].max()
        assert voyage.condition("loading_pays")[:at][this[:at]].all()
        assert not voyage.condition("loading_pays")[at]


def test_a_start_in_mid_load_is_owned_up_to_and_still_advised():
    voyage = sail(part(3300, TRIP + 600))
    ((_, event),), ((at, _),) = (
        voyage.events(k) for k in ("load_finished", "loading_stopped_paying")
    )
    assert voyage.phases() == ["unknown", "overflowing", *HOMEWARD, "loading"]
    assert event["values"]["solids_lost"]["observed"] is False
    assert "observed" not in event["values"]["solids_aboard"]
    assert voyage.condition("totals_complete")[[at, -1]].tolist() == [False, True]
    assert voyage.true("cycle_production")[at] > 0.97 * voyage.true("cycle_production").max()


def test_solids_lost_while_the_pipes_are_silent_are_made_up():
    voyage = sail(part(3600, 5400), heard=without(PIPES, 4400, 5000))
    lost = voyage.true("solids_lost") - voyage.true("solids_lost")[0]
    missed = np.ptp(np.interp([4400, 5000], voyage.times, lost))
    assert abs(voyage.result("solids_lost")[-1] - lost[-1]) < 0.2 * missed


def test_no_loss_is_invented_when_the_pumps_stop_during_an_outage():
    voyage = sail(part(4800, DISCHARGING), heard=without(PIPES, LOADED - 100, TRIP))
    lost = voyage.result("solids_lost")[voyage.times > LOADED + 120]
    assert np.ptp(lost) < 10


def test_a_long_outage_makes_the_totals_incomplete_until_the_next_load():
    voyage = sail(part(0, TRIP + 600, 30), heard=without(PIPES, TURNED + 120, DISCHARGING))
    ((at, event),) = voyage.events("load_finished")
    assert event["values"]["loss_share"]["observed"] is False
    assert voyage.condition("totals_complete")[[0, at - 1, -1]].tolist() == [True, False, True]
    assert len(voyage.events("loading_stopped_paying")) == 1


@pytest.mark.parametrize("names", [["level"], ["displacement"], SHIP["sensors"]], ids=" ".join)
def test_a_discharge_that_gauges_miss_still_ends_the_load(names):
    voyage = sail(part(5400, TRIP + 200), heard=without(names, DISCHARGING - 100, TRIP - 100))
    ((_, event),) = voyage.events("load_finished")
    laden = part(DISCHARGING - 15, DISCHARGING)[0].values["solids_aboard"]
    assert event["values"]["solids_aboard"]["value"] == pytest.approx(laden, rel=0.005)


def test_a_gap_longer_than_the_memory_ends_the_load():
    voyage = sail(part(5400, TRIP + 900), heard=without(SHIP["sensors"], 6000, TRIP + 600))
    ((at, _),) = voyage.events("load_finished")
    assert voyage.times[at] == TRIP + 600


@pytest.mark.parametrize(
    "change",
    [
        lambda t: {"displacement": -3e6 * (t.time == 6300)},
        lambda t: {"displacement": -400e3 * (t.time > 6350)},
        lambda t: {"displacement": -1500 * 1030 * (t.time > 6350), "level": -1.5 * (t.time > 6350)},
        lambda t: {"displacement": 150e3 * np.sin(t.time), "level": 0.1 * np.sin(2 * t.time)},
    ],
    ids=["spike", "less squat", "water drained", "swell"],
)
def test_what_is_no_discharge_does_not_end_the_load(change):
    voyage = sail(part(5400, 6200, 5) + altered(part(6200, DISCHARGING, 5), change))
    assert "discharging" not in voyage.phases()
    assert np.ptp(voyage.result("solids_lost")[voyage.times >= 6200]) < 60


def test_spikes_in_the_gauges_are_not_taken_for_an_overflow():
    def spikes(truth):
        return {"displacement": -5e6 * (truth.time == 750), "level": 3.0 * (truth.time == 900)}

    voyage = sail(altered(part(300, 1140), spikes))
    assert "overflowing" not in voyage.phases()
    assert voyage.result("solids_lost")[-1] < 5


def test_a_load_that_is_pumped_ashore_past_the_meters_is_no_new_load():
    def ashore(truth):
        going = DISCHARGING < truth.time < DISCHARGING + 600
        return {"port_velocity": 15 * going, "port_density": 800 * going}

    voyage = sail(altered(part(5400, TRIP, 10), ashore))
    ((_, event),) = voyage.events("load_finished")
    before = voyage.times.searchsorted(DISCHARGING - 10)
    for name in ("solids_aboard", "solids_lost"):
        assert event["values"][name]["value"] == pytest.approx(voyage.result(name)[before], abs=40)
    assert voyage.phases()[-2:] == ["discharging", "sailing"]


def test_each_instrument_may_have_its_own_rate():
    turns = dict(
        zip(SHIP["sensors"], [(10, 0), (20, 5), (10, 5), (15, 0), (15, 5), (30, 10)], strict=True)
    )
    voyage = sail(
        part(0, 2600, 5), heard=lambda name, time: time % turns[name][0] == turns[name][1]
    )
    assert voyage.phases() == ["unknown", *BEFORE_THE_TURN]
    for name in ("solids_aboard", "solids_pumped"):
        assert voyage.result(name)[-1] == pytest.approx(voyage.true(name)[-1], rel=0.02)


@pytest.mark.parametrize(
    "estimator", ["ukf", "enkf", "pf", "cascade", {"kind": "mhe", "window": 2}], ids=str
)
def test_other_estimators_follow_a_trip(estimator):
    voyage = sail(part(0, TRIP, 30), estimator=estimator)
    ((_, event),) = voyage.events("load_finished")
    assert event["values"]["solids_lost"]["value"] == pytest.approx(
        voyage.true("solids_lost").max(), rel=0.05
    )
    assert voyage.phases()[-3:] == HOMEWARD[1:]


def test_a_restart_changes_nothing_of_the_trip():
    site, again = Timeline("ship", settings(**SHIP)), None
    for truth in part(5400, DISCHARGING + 200, 30):
        readings = [Reading(n, START + truth.time * SECOND, v) for n, v in truth.readings.items()]
        outcomes = site.add(readings)
        assert again is None or again.add(readings) == outcomes
        if truth.time % 300 == 0:
            again, *_ = checkpoint.restore("ship", site.settings, unpack(checkpoint.save(site)))


def test_every_attribute_of_a_trip_has_a_checkpoint_key():
    defaults = {k: v for k, v in vars(Trip).items() if not k.startswith("_")}
    stored = {k for k, v in defaults.items() if not (callable(v) or isinstance(v, property))}
    assert Trip({}).notes().keys() == stored
