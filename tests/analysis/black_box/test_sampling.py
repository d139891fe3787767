import numpy as np
import pytest

from edge_estimator.analysis.black_box.sampling import sample
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.settings.site import SiteSettings

NAN = np.nan


def sampled(quantity, readings, interval=None, hours=range(9)):
    """Readings by hour, beside a probe that reads a hundredth of its hour."""
    sensors = {
        "probe": {"quantity": "water_content", "depth": 0.1},
        "cause": {"quantity": quantity},
    }
    model = {"kind": "soil", "texture": "loam", "latitude": 52, "longitude": 5}
    series = {"probe": {hour: hour / 100 for hour in hours}, "cause": readings}
    every = [
        Reading(name, round(hour * 3600 * SECOND), value)
        for name, values in series.items()
        for hour, value in values.items()
    ]
    return sample(SiteSettings(model=model, sensors=sensors), every, "probe", ["cause"], interval)


def same(signal, expected):
    np.testing.assert_allclose(signal.values, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("quantity", "values"),
    [
        ("rain", [0, 2, 0, 6, 0]),
        ("rain_total", [50, 52, 52, 58, 58]),
        ("rain_rate", [0, 1, 0, 3, 0]),
    ],
)
def test_rain_is_spread_over_the_time_in_which_it_fell(quantity, values):
    found = sampled(quantity, dict(zip(range(0, 9, 2), values, strict=True)))
    same(found.inputs[0], [NAN, 1, 1, 0, 0, 3, 3, 0, 0])


def test_a_gauge_that_is_silent_leaves_a_gap_and_not_a_dry_spell():
    found = sampled("rain", {0: 0, 1: 1, 2: 0, 7: 4, 8: 2})
    same(found.inputs[0], [NAN, 1, 0, NAN, NAN, NAN, NAN, NAN, 2])


def test_a_longer_interval_sums_amounts_and_averages_levels_up_to_the_same_time():
    found = sampled("rain", {hour: hour for hour in range(9)}, interval=7200)
    same(found.inputs[0], [NAN, 3, 7, 11, 15])
    same(found.response, [0, 0.015, 0.035, 0.055, 0.075])


def test_a_slower_level_holds_its_last_reading():
    found = sampled("air_temperature", {1: 10, 4: 13, 7: 16})
    same(found.inputs[0], [NAN, 10, 10, 10, 13, 13, 13, 16, 16])


def test_an_impossible_reading_is_a_gap_and_is_reported():
    found = sampled("air_temperature", dict.fromkeys(range(9), 5) | {3: 850})
    same(found.inputs[0], [5, 5, 5, NAN, 5, 5, 5, 5, 5])
    assert "cause outside -70 to 65 degC" in found.notes[0]


def test_stamps_that_jitter_keep_one_sample_each():
    hours = np.arange(90) + np.random.default_rng(0).uniform(-0.1, 0.1, 90)
    same(sampled("rain", {}, hours=hours).response, hours / 100)
