import pytest

from edge_estimator.site.checkpoint import is_intact, restore, save
from edge_estimator.site.site import Site
from tests.support.sites import DAY, START, at, level, settings, tank


@pytest.fixture
def learnt():
    """A tank that has learnt its leak, and its last outcome."""
    site = Site("pond", tank("rain_total"))
    readings = [r for h in range(200) for r in at(h, level=-0.5 * h, rain_total=700.0)]
    return site, site.add(readings)[-1]


def leak(outcome):
    return outcome.estimate["parameters"]["leak"]


def test_a_rain_counter_keeps_its_baseline(learnt):
    site, last = learnt
    restored, resets = restore("pond", site.settings, save(site))
    assert resets == []
    assert level(restored.add(at(200, rain_total=704.0))[0]) == pytest.approx(
        level(last) + 3.5, abs=0.01
    )


def test_readings_that_wait_for_their_clock_to_be_confirmed_are_kept():
    site = Site("pond", tank())
    assert site.add(at(0, level=1.0) + at(1, level=1.0), arrival=START - DAY) == []
    restored, _ = restore("pond", site.settings, save(site))
    assert len(restored.add(at(2, level=1.0), arrival=START - DAY)) == 3


def test_a_new_topic_and_an_added_sensor_reset_nothing(learnt):
    site, _ = learnt
    sensors = {
        "level": {"quantity": "level", "topic": "new"},
        "added": {"quantity": "level"},
        "rain_total": {"quantity": "rain_total"},
    }
    restored, resets = restore("pond", tank(sensors=sensors), save(site))
    assert resets == []
    readings = at(200, level=-100.0)
    assert leak(restored.add(readings)[0]) == leak(site.add(readings)[0])


def test_another_estimator_takes_over_the_mean_and_covariance(learnt):
    site, _ = learnt
    restored, resets = restore("pond", tank("rain_total", estimator="ukf"), save(site))
    assert resets == []
    readings = at(200, level=-100.0)
    ours, theirs = leak(restored.add(readings)[0]), leak(site.add(readings)[0])
    assert (ours["value"], ours["sd"]) == pytest.approx((theirs["value"], theirs["sd"]), rel=1e-5)


def test_what_only_the_old_estimator_held_is_reported():
    site = Site("pond", tank(estimator="ekf-rem"))
    site.add([reading for hour in range(20) for reading in at(hour, level=1.0)])
    resets = restore("pond", tank(), save(site))[1]
    assert resets == ["what ekf-rem held beyond the state's mean and covariance"]


def test_a_changed_parameter_replaces_what_was_learnt_and_says_so(learnt):
    site, last = learnt
    restored, resets = restore("pond", tank(model={"leak": 0.4}), save(site))
    assert resets == ["the history of sensor rain_total", "the variables leak"]
    (outcome,) = restored.add(at(200, level=-100.0))
    assert leak(outcome)["sd"] > 4 * leak(last)["sd"]


def test_another_model_starts_afresh(learnt):
    hopper = settings(model="hopper", sensors={"level": {"quantity": "hopper_volume"}})
    restored, resets = restore("pond", hopper, save(learnt[0]))
    assert resets[0].startswith("everything")
    assert save(restored) == save(Site("pond", hopper))


def test_damage_is_noticed(learnt):
    checkpoint = save(learnt[0])
    assert is_intact(checkpoint)
    for damaged in b"", checkpoint[:-9], checkpoint[:50] + bytes(20) + checkpoint[70:]:
        assert not is_intact(damaged)
