"""Broken probes in a simulated field, whose soil is not the one that the site is told of."""

from functools import cache

import numpy as np
import pytest

from edge_estimator.models.soil import Soil
from edge_estimator.models.terms import Step
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.timeline import Timeline
from tests.models.soil.columns import at_head, probe, soil, tensiometer
from tests.support.sites import at, kinds, settings

HOURS, FAULT = 330, 200
STORMS = (60, 8.0), (61, 12.0), (290, 10.0), (291, 15.0)
SENSORS = {
    "top": {"quantity": "water_content", "depth": 0.1},
    "deep": {"quantity": "water_content", "depth": 0.4},
    "rain": {"quantity": "rain"},
    "et": {"quantity": "reference_et"},
}
TENSION = SENSORS | {"top": {"quantity": "pressure_head", "depth": 0.1}}


@cache
def field(texture="silt loam", storms=STORMS, tension=False):
    """Hourly readings by sensor, with noise."""
    model = soil((tensiometer if tension else probe)(0.1), probe(0.4), texture=texture)
    states, rows = at_head(model, -0.8), []
    for hour in range(HOURS):
        rain, et = dict(storms).get(hour, 0.0), 0.4 * max(np.sin(hour * np.pi / 12), 0.0)
        inputs = {"rain": rain / 3600, "reference_et": et / 3600}
        states = model.advance(states, Step(0.0, 3600.0, inputs))
        rows.append([*model.observe(states)[0], rain, et])
    table = np.array(rows).T
    table[:2] += np.random.default_rng(0).normal(0, 0.001, (2, HOURS))
    return dict(zip(SENSORS, table, strict=True))


def config(sensors=SENSORS, texture="loam"):
    return settings(model={"kind": "soil", "texture": texture}, sensors=sensors)


def run(columns, site=None, hours=range(HOURS)):
    site, final = site or Timeline("field", config()), {}
    for hour in hours:
        row = {n: float(columns[n][hour]) for n in site.settings.sensors}
        for outcome in site.add(at(hour, **{n: v for n, v in row.items() if v == v})):
            earlier = final[outcome.time].events if outcome.time in final else []
            final[outcome.time] = outcome._replace(events=earlier + outcome.events)
    return list(final.values())[-len(hours) :]


@cache
def before_the_fault():
    run(field(), site := Timeline("field", config()), range(FAULT))
    return save(site)


def broken(fault, name="top", until=HOURS):
    """The outcomes from the fault's start on, with what ``fault`` makes of the true readings."""
    columns = {key: column.copy() for key, column in field().items()}
    columns[name][FAULT:until] = fault(columns[name][FAULT:until])
    site, *_ = restore("field", config(), unpack(before_the_fault()))
    return run(columns, site, range(FAULT, HOURS))


@cache
def healthy():
    return broken(lambda true: true)


def column(outcomes, name="depletion", section="values"):
    return np.array([outcome.estimate[section][name]["value"] for outcome in outcomes])


def statuses(outcomes, name="top"):
    return [outcome.estimate["sensors"][name]["status"] for outcome in outcomes]


def noise(true, sd):
    return np.random.default_rng(1).normal(0, sd, len(true))


def test_working_probes_are_all_used_and_the_site_settles_after_its_first_wetting():
    outcomes = run(field())
    assert all(o.estimate["valid"] for o in outcomes)
    assert set(statuses(outcomes) + statuses(outcomes, "deep")) == {"ok"}
    settled = [o.estimate["settled"] for o in outcomes]
    assert settled == sorted(settled)
    assert 108 <= settled.index(True) <= 114
    assert "a watering that reaches a probe" in outcomes[55].estimate["reasons"][0]["message"]


@pytest.mark.parametrize(
    ("fault", "status", "advice"),
    [
        (lambda true: 0.02 + noise(true, 0.002), "too_dry", "in the ground"),
        (lambda true: true / 10, "too_dry", "its unit"),
        (lambda true: 0.68 + noise(true, 0.01), "too_wet", "water in its housing"),
        (lambda true: true * np.exp(-np.arange(len(true)) / 3), "too_dry", "in the ground"),
        (lambda true: true + 0.02 * (-1) ** np.arange(len(true)), "erratic", "wiring"),
    ],
)
def test_a_broken_probe_counts_as_silent_and_is_taken_back_when_it_returns(fault, status, advice):
    outcomes = broken(fault, until=FAULT + 60)
    silent = broken(lambda true: np.nan * true, until=FAULT + 60)
    valid = [o.estimate["valid"] for o in outcomes]
    assert all(valid[12:])
    assert np.abs(column(outcomes) - column(silent))[3:60][valid[3:60]].max() < 4
    (reason,) = outcomes[59].estimate["reasons"]
    assert (reason["code"], statuses(outcomes)[59]) == ("sensor_left_out", status)
    assert advice in reason["message"]
    assert outcomes[59].estimate["sensors"]["top"]["test_ratio"] > 1
    # A loose contact can work for a day, so an erratic probe must prove itself for two.
    assert set(statuses(outcomes)[115 if status == "erratic" else 95 :]) == {"ok"}
    assert [k for k in kinds(outcomes) if k != "sensor_spike"] == [
        "sensor_fault",
        "sensor_recovered",
    ]


def test_a_site_whose_only_probe_is_pulled_out_is_not_valid():
    columns = field() | {"top": np.where(np.arange(HOURS) < 100, field()["top"], 0.01)}
    site = Timeline("field", config({n: SENSORS[n] for n in ("top", "rain")}))
    outcomes = run(columns, site, range(110))
    assert [o.estimate["valid"] for o in outcomes] == [True] * 102 + [False] * 8
    assert np.ptp(column(outcomes)[99:]) < 3


@pytest.mark.parametrize(("name", "step"), [("top", -0.1), ("top", -0.04), ("deep", 0.07)])
def test_a_moved_probe_gets_an_offset_and_still_shows_the_next_storm(name, step):
    outcomes = broken(lambda true: true + step, name)
    sensor = outcomes[-1].estimate["sensors"][name]
    assert sensor["offset"] == pytest.approx(step, abs=0.006)
    assert sensor["estimate"] == pytest.approx(sensor["reading"], abs=0.005)
    assert kinds(outcomes) == ["sensor_fault", "sensor_moved", "sensor_recovered"]
    assert set(statuses(outcomes, name)[16:]) == {"ok"}
    assert np.abs(column(outcomes) - column(healthy())).max() < 5
    assert [o.estimate["settled"] for o in outcomes[20::100]] == [False, True]


def test_a_probe_that_is_put_back_loses_its_offset():
    outcomes = broken(lambda true: true - 0.1, until=FAULT + 50)
    assert "offset" in outcomes[49].estimate["sensors"]["top"]
    assert "offset" not in outcomes[52].estimate["sensors"]["top"]
    assert np.abs(column(outcomes) - column(healthy())).max() < 5


def test_frost_that_no_thermometer_saw_leaves_no_offset_after_the_thaw():
    hours = np.arange(HOURS)
    top = np.interp(hours, [0, 99, 100, 150, 190, HOURS], [0.3, 0.29, 0.18, 0.18, 0.35, 0.32])
    outcomes = run(field(storms=()) | {"top": top + noise(top, 0.001)}, hours=range(220))
    assert outcomes[140].estimate["sensors"]["top"]["offset"] < -0.1
    assert "offset" not in outcomes[-1].estimate["sensors"]["top"]


def test_a_loose_wire_is_one_fault_and_not_many():
    outcomes = broken(lambda true: np.where(np.arange(len(true)) % 12 < 5, 0.0, true))
    assert [kind for kind in kinds(outcomes) if kind != "sensor_spike"] == [
        *("sensor_fault", "sensor_recovered", "sensor_fault")
    ]


def test_a_probe_that_is_coarse_from_the_start_is_used():
    top = (field()["top"] + noise(field()["top"], 0.01)).round(2)
    outcomes = run(field() | {"top": top})
    assert statuses(outcomes).count("ok") > 0.98 * HOURS
    assert np.mean([o.estimate["valid"] for o in outcomes]) > 0.95


def test_a_front_that_no_gauge_saw_is_believed():
    outcomes = run(field() | {"rain": np.zeros(HOURS)})
    assert statuses(outcomes).count("ok") >= HOURS - 2
    assert column(outcomes)[289] - column(outcomes)[296] > 12
    assert "sensor_moved" not in kinds(outcomes)


@pytest.mark.parametrize("texture", ["sand", "loamy sand"])
@pytest.mark.parametrize("metered", [True, False])
def test_sand_that_empties_after_a_day_of_watering_has_not_moved_its_probe(texture, metered):
    columns = field(texture, tuple((hour, 25.0) for hour in range(100, 124)))
    outcomes = run(columns | {"rain": columns["rain"] * metered}, hours=range(150))
    assert columns["top"][123] - columns["top"][124] > 0.06
    assert "sensor_moved" not in kinds(outcomes)
    assert set(statuses(outcomes)[130:]) == {"ok"}


def test_what_a_stuck_probe_taught_in_a_storm_is_undone():
    columns = field(storms=(*STORMS, (210, 20.0), (211, 20.0)))
    stuck, silent = (
        run(
            columns | {"top": np.where(np.arange(HOURS) < 205, columns["top"], value)},
            hours=range(270),
        )
        for value in (columns["top"][204], np.nan)
    )
    assert statuses(stuck)[-1] == "stuck"
    assert not any(o.estimate["valid"] for o in stuck[213:258])
    assert column(stuck)[-1] == pytest.approx(column(silent)[-1], abs=1)
    catch = column(stuck, "rain_catch", "parameters")
    assert catch[230] != pytest.approx(catch[205], rel=0.05)
    assert catch[-1] == pytest.approx(catch[205], rel=0.01)


def test_nothing_is_learnt_from_new_probes():
    outcomes = run(field(), hours=range(70))
    for name in "alpha", "crop_coefficient":
        learnt = column(outcomes, name, "parameters")
        assert len(set(learnt[:48])) == 1 < len(set(learnt[48:]))


def test_no_single_storm_moves_a_parameter_far(monkeypatch):
    def largest_move():
        """In sd of the first guess, after a storm that passed the field by."""
        rain = np.where(np.arange(HOURS) // 3 == 17, 20.0, 0.0)
        outcomes = run(field(storms=()) | {"rain": rain}, hours=range(90))
        spreads = {"rain_catch": 0.3, "alpha": 0.4, "saturated_conductivity": 1.0}
        logs = {name: np.log(column(outcomes, name, "parameters")) for name in spreads}
        return max(np.abs(logs[name] - logs[name][0]).max() / sd for name, sd in spreads.items())

    assert largest_move() < 1
    monkeypatch.setattr(Soil, "episode", 0.0)
    assert largest_move() > 1.5


def test_a_tension_sensor_that_jumps_is_left_out_and_then_taken_as_it_reads():
    columns = field(tension=True)
    top = np.where(np.arange(HOURS) < 150, columns["top"], -60.0 + noise(columns["top"], 0.05))
    outcomes = run(columns | {"top": top}, Timeline("field", config(TENSION)), range(250))
    assert set(statuses(outcomes)[152:222]) == {"jumped"}
    assert np.ptp(column(outcomes)[149:160]) < 4
    sensor = outcomes[-1].estimate["sensors"]["top"]
    assert (sensor["status"], "offset" in sensor) == ("ok", False)
    assert sensor["estimate"] == pytest.approx(-60, rel=0.05)
    for name in "alpha", "n":
        learnt = column(outcomes, name, "parameters")
        assert learnt[-1] == pytest.approx(learnt[149], rel=0.15)


def test_faults_are_followed_alike_through_restarts():
    columns = {name: values.copy() for name, values in field().items()}
    columns["top"][FAULT:] *= np.maximum(np.exp(-np.arange(HOURS - FAULT) / 6), 0.4)
    columns["deep"][FAULT:] = columns["deep"][FAULT]
    steady, restarted = (restore("field", config(), unpack(before_the_fault()))[0] for _ in "ab")
    seen = set()
    for hour in range(FAULT, FAULT + 40):
        restarted, *_ = restore("field", config(), unpack(save(restarted)))
        (outcome,) = run(columns, steady, [hour])
        assert run(columns, restarted, [hour]) == [outcome]
        seen |= {
            outcome.estimate["sensors"]["top"]["status"],
            bool(steady.samples[0].state.fallback),
        }
    assert seen >= {"jumped", True}


def test_rates_add_up_to_the_water_that_moved():
    outcomes = run(field())
    use = column(outcomes, "evapotranspiration")[120:280].sum() / 24
    assert use == pytest.approx(field()["et"][120:280].sum(), rel=0.25)
    assert column(outcomes, "runoff").sum() / 24 <= field()["rain"].sum()


def test_two_samples_a_moment_apart_give_no_torrent():
    site = Timeline("field", config(texture="clay"))
    run(field(), site, range(20))
    *_, last = site.add(at(19 + 1e-6, rain=30.0, et=0.3, top=0.4))
    assert 0 < last.estimate["values"]["runoff"]["value"] <= 30 * 24
    (later,) = site.add(at(20, top=0.4))
    assert later.estimate["values"]["evapotranspiration"]["value"] < 20
