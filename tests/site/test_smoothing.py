"""The smoother, against one exact solution for a whole record, and on real outages."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import block_diag

from edge_estimator.ingest.reading import NOTE, Reading
from edge_estimator.site import smoothing
from edge_estimator.site.replay import replay
from edge_estimator.site.smoothing import UNSMOOTHED, smoothed
from tests.support.sites import DAY, HOUR, START, settings
from tests.support.stations import field

USUAL = {"bod": 3.0, "oxygen": 8.0, "upstream_bod": 4.0, "flow": 1.0, "water_temperature": 15.0}
SENSORS = {quantity: {"quantity": quantity} for quantity in USUAL}


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(smoothing, "_BLOCK", 7)


def river(estimator):
    """A linear model, since its unknown source is added to it."""
    model, learn = {"kind": "river", "volume": 150_000}, {"parameters": {"source": {"drift": 0}}}
    return settings(model=model, sensors=SENSORS, estimator=estimator, learn=learn)


def summer(days):
    rng = np.random.default_rng(0)
    return [
        Reading(name, START + day * DAY, value + rng.normal(0, 0.2))
        for day in days
        for name, value in USUAL.items()
        if not (name in ("bod", "oxygen") and (8 <= day < 19 or rng.random() < 0.2 * bool(day)))
    ]


def exact(site, results):
    """The mean and covariance of all states given all readings, by conditioning them at once."""
    model = site.built_estimator.model
    read = np.array(
        [[r.estimate["sensors"][s.name]["reading"] for s in model.measuring] for r in results],
        float,
    )
    prior = model.prior(read[0])
    n, means, noises = len(prior.mean), [prior.mean], [prior.covariance]
    effects = [np.eye(n, n * len(results))]
    for k, result in enumerate(results[1:], 1):
        noises.append(model.process_noise(means[-1], result.step))
        mean, F = model.linearize_advance(means[-1], result.step)
        means.append(mean)
        effects.append(F @ effects[-1] + np.eye(n, n * len(results), n * k))
    x, P = np.concatenate(means), np.vstack(effects) @ block_diag(*noises) @ np.vstack(effects).T
    H = block_diag(*[model.linearize_observe(prior.mean)[1]] * len(results))
    R, seen = np.tile([s.noise**2 for s in model.measuring], len(read)), ~np.isnan(read.ravel())
    K = np.linalg.solve(H[seen] @ P @ H[seen].T + np.diag(R[seen]), H[seen] @ P).T
    x, P = x + K @ (read.ravel() - H @ x)[seen], P - K @ H[seen] @ P
    return (H @ x).reshape(read.shape), np.sqrt((H @ P @ H.T).diagonal() + R).reshape(read.shape)


@pytest.mark.parametrize("estimator", ["kf", "ukf", "mhe"])
@pytest.mark.parametrize("days", [1, 7, 30])
def test_it_equals_the_exact_smoother_of_a_linear_model(estimator, days):
    site, drops = river(estimator), Counter()
    results = list(smoothed("reach", site, summer(range(days)), drops))
    for key, expected in zip(("estimate", "sd"), exact(site, results), strict=True):
        found = [[sensor[key] for sensor in r.estimate["sensors"].values()] for r in results]
        np.testing.assert_allclose(found, expected, rtol=2e-6)  # estimates have seven digits
    assert (len(results), +drops) == (days, {})


def test_nothing_passes_back_over_a_fresh_start_and_the_events_stay():
    site, readings = river("kf"), summer([*range(6), *range(400, 406)])
    whole = list(smoothed("reach", site, readings, Counter()))
    first = smoothed("reach", site, [r for r in readings if r.time < START + 9 * DAY], Counter())
    assert [r.estimate for r in whole[:6]] == [r.estimate for r in first]
    assert [r.events for r in whole] == [r.events for r in replay("reach", site, readings)]
    assert "gap" in [event["kind"] for event in whole[6].events]


def test_an_empty_record_has_no_estimates():
    assert list(smoothed("reach", river("kf"), [], Counter())) == []


@pytest.mark.long
def test_it_beats_a_straight_line_across_a_real_stations_outages():
    outages = [range(start, start + 72) for start in range(504, 900, 168)]
    site, readings, water = field("it-matsch", 1000, {hour for span in outages for hour in span})
    drops, ours, line = Counter(), [], []
    results = list(smoothed("field", site, readings, drops))
    for span in outages:
        ends = np.linspace(water[span.start - 1], water[span.stop], 74)[1:-1]
        sensors = [results[hour].estimate["sensors"].values() for hour in span]
        ours.append([[sensor["estimate"] for sensor in row] for row in sensors] - water[span])
        line.append(ends - water[span])
    assert np.nanmean(np.square(ours)) < 0.8**2 * np.nanmean(np.square(line))
    assert not drops[UNSMOOTHED]


def test_the_water_account_is_revised_and_the_advice_is_not_also_over_a_new_crop():
    site, readings, _ = field("de-hamburg-4", 200, range(100, 150), crop="grass")
    readings.append(Reading(f"{NOTE}planted maize", readings[0].time + 60 * HOUR, 1.0))
    readings.sort(key=lambda reading: reading.time)
    filtered = [result.estimate for result in replay("field", site, readings)]
    revised = [result.estimate for result in smoothed("field", site, readings, Counter())]
    old, new = filtered[140]["values"], revised[140]["values"]
    for name in ("depletion", "root_zone_storage"):
        assert new[name]["sd"] < old[name]["sd"]
    for name in ("irrigation_need", "hours_to_irrigation"):
        assert new[name] == old[name]
    assert revised[-1]["values"]["depletion"] == filtered[-1]["values"]["depletion"]
