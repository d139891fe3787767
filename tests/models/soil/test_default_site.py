"""A site that names only its texture and sensors, on simulated fields."""

import numpy as np
import pytest

from edge_estimator.models.soil.weather.snow import through_snow
from edge_estimator.models.terms import Step
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.models.soil.columns import DAY, HOUR, at_head, probe, result, soil, step
from tests.support.sites import at, kinds, settings

DEPTHS = {"top": 0.1, "low": 0.4}


def field(hours, wetting, **options):
    """What the probes read each hour, and the last state, under 4 mm of demand a day."""
    model = soil(*map(probe, DEPTHS.values()), **options)
    state, readings = at_head(model, -2.0), []
    for hour in range(hours):
        state = model.advance(state, step(HOUR, rain=wetting(hour), et=4))
        readings.append(model.observe(state)[0])
    return np.array(readings), result(model, state, "root_zone_storage")


def follow(readings, rain=None, **table):
    sensors = {name: {"quantity": "water_content", "depth": z} for name, z in DEPTHS.items()}
    sensors |= {"rain": {"quantity": "rain"}} if rain else {}
    model = {"kind": "soil", "texture": "loam", "reference_et": "4 mm/day"}
    sent = [
        reading
        for hour, row in enumerate(readings.tolist())
        for reading in at(
            hour,
            **{name: value for name, value in zip(DEPTHS, row, strict=True) if value == value},
            **({"rain": rain(hour)} if rain else {}),
        )
    ]
    return list(replay("field", settings(model=model, sensors=sensors, **table), sent))


def expected(outcomes):
    return np.array(
        [[o.estimate["sensors"][name]["estimate"] for name in DEPTHS] for o in outcomes]
    )


def noisy(readings):
    return np.random.default_rng(0).normal(readings, 0.002)


def test_a_learnt_soil_bridges_an_outage_that_a_textbook_soil_cannot():
    def showers(hour):
        return 5.0 * (20 <= hour % 144 < 25)

    true, storage = field(650, showers, texture="silt loam", crop_coefficient=0.7)
    # The upper probe reads high, and swings with the warmth of the day.
    true[:, 0] += 0.03 + 0.005 * np.sin(2 * np.pi * np.arange(650) / 24)
    sent = noisy(true)
    sent[578:] = np.nan
    learnt, textbook = follow(sent, showers), follow(sent, showers, estimator="ekf")

    def error(estimates):
        return np.sqrt(np.mean((estimates - true)[578:] ** 2))

    assert error(expected(learnt)) < 0.5 * min(error(expected(textbook)), error(true[577]))
    last = learnt[-1].estimate
    assert last["parameters"]["crop_coefficient"]["value"] == pytest.approx(0.7, abs=0.15)
    found = last["values"]["root_zone_storage"]
    offset = 0.03 * 250  # mm: the upper probe's offset counts as water, fading to the lower one
    assert found["value"] == pytest.approx(storage + offset, abs=2 * found["sd"])
    assert "unmetered_wetting" not in kinds(learnt)


@pytest.mark.parametrize("gauge", [None, lambda hour: 0.0])
def test_unmetered_water_is_tracked_within_two_samples(gauge):
    true, _ = field(130, lambda hour: 12.0 * (100 <= hour < 103))
    outcomes = follow(noisy(true), gauge)
    front = np.flatnonzero(true[100:, 0] > true[99, 0] + 0.02)[0] + 100
    assert true[:, 0].max() > true[99, 0] + 0.15
    assert np.abs(expected(outcomes) - true)[front + 1 :].max() < 0.01
    needs = [o.estimate["values"]["irrigation_need"]["value"] for o in outcomes]
    assert needs[99] - needs[115] == pytest.approx(36, rel=0.5)
    assert kinds(outcomes) == ["unmetered_wetting"] * bool(gauge)


def test_published_results_stay_physical_and_keep_their_uncertainty():
    soaked, parched = (follow(np.full((3, 2), water))[-1].estimate for water in (0.42, 0.03))
    assert soaked["values"]["depletion"]["value"] < 0
    assert soaked["values"]["irrigation_need"]["value"] == 0
    assert soaked["values"]["irrigation_need"]["sd"] > 1
    assert soaked["values"]["available_fraction"]["value"] == 1
    assert parched["values"]["hours_to_stress"]["value"] == 0
    assert parched["values"]["available_fraction"]["value"] == 0
    depths, sds = (np.array(parched["profile"][key]) for key in ("depth", "water_content_sd"))
    assert np.interp(0.1, depths, sds) < 0.6 * np.interp(0.25, depths, sds)


def test_a_storage_is_no_surer_than_the_soil_between_the_probes():
    storage = follow(np.full((3, 2), 0.25))[-1].estimate["values"]["column_storage"]
    # A metre lies below the deeper probe, in patches of 0.04 m3/m3 that are alike over 0.2 m.
    assert storage["sd"] > 1000 * 0.04 * np.sqrt(2 * 0.2 * 0.8)
    assert soil(probe(0.1), probe(0.4)).outputs["column_storage"].unexplained[0] == pytest.approx(
        1000 * 0.04 * np.sqrt(2 * 0.2 * 1.1), rel=0.15
    )


def test_a_fraction_read_as_per_cent_is_doubted_once():
    outcomes = follow(np.tile([0.0024, 0.25], (4, 1)))
    assert [(e["kind"], e["sensor"]) for o in outcomes for e in o.events] == [
        ("sensor_doubted", "top")
    ]


def test_snow_reaches_the_soil_when_it_melts_and_none_is_lost():
    pack, arrived = 0.0, []
    for air, fallen in [(-5, 10), (-1, 2), (2, 0), (10, 1), (10, 0)]:
        inputs = {"rain": fallen / DAY, "air_temperature": air}
        changed, pack = through_snow(Step(0.0, DAY, inputs), pack)
        arrived.append(changed["rain"] * DAY)
    assert arrived == pytest.approx([0, 0, 8, 5, 0])


@pytest.mark.parametrize(
    ("own", "warned"), [({}, 0), ({"n": 1.4}, 1), ({"n": 1.4, "air_entry": 0}, 0)]
)
def test_the_default_air_entry_is_reported_where_it_bends_a_users_own_curve(own, warned):
    sensors = {"top": {"quantity": "water_content", "depth": 0.1}}
    site = Timeline(
        "field", settings(model={"kind": "soil", "texture": "loam", **own}, sensors=sensors)
    )
    outcomes = [*site.add(at(0, top=0.2)), *site.add(at(1, top=0.2))]
    assert kinds(outcomes) == ["option_doubted"] * warned
