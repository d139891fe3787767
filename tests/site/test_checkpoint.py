import json
import zlib

import pytest

from edge_estimator.ingest.stream import MessageStream
from edge_estimator.settings.errors import InputError
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import _KEYS, VERSION, pack, unpack
from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, level, settings, tank


@pytest.fixture
def learnt():
    """A tank that has learnt its leak, and its last outcome."""
    site = Timeline("pond", tank("rain_total"))
    readings = [r for h in range(200) for r in at(h, level=-0.5 * h, rain_total=700.0)]
    return site, site.add(readings)[-1]


def leak(outcome):
    return outcome.estimate["parameters"]["leak"]


def test_a_rain_counter_keeps_its_baseline(learnt):
    site, last = learnt
    restored, resets, *_ = restore("pond", site.settings, unpack(save(site)))
    assert resets == []
    assert level(restored.add(at(200, rain_total=704.0))[0]) == pytest.approx(
        level(last) + 3.5, abs=0.01
    )


@pytest.mark.parametrize("change", [{"unit": "cm"}, {"field": "other"}, {"topic": "elsewhere"}])
def test_a_counter_that_is_read_in_another_way_starts_again_without_rain(learnt, change):
    site, last = learnt
    sensors = {"level": {"quantity": "level"}, "rain_total": {"quantity": "rain_total", **change}}
    restored = restore("pond", tank(sensors=sensors), unpack(save(site)))
    assert (restored.resets, restored.reads_as_before) == (["the last total of rain_total"], False)
    first, second = restored.timeline.add(at(200, rain_total=730.0) + at(201, rain_total=733.0))
    assert level(first) == pytest.approx(level(last) - 0.5, abs=0.01)
    assert level(second) == pytest.approx(level(first) + 2.5, abs=0.01)


def test_a_new_topic_and_an_added_sensor_reset_nothing(learnt):
    site, _ = learnt
    sensors = {
        "level": {"quantity": "level", "topic": "new"},
        "added": {"quantity": "level"},
        "rain_total": {"quantity": "rain_total"},
    }
    restored, resets, *_ = restore("pond", tank(sensors=sensors), unpack(save(site)))
    assert resets == []
    readings = at(200, level=-100.0)
    assert leak(restored.add(readings)[0]) == leak(site.add(readings)[0])


def test_another_estimator_takes_over_the_mean_and_covariance(learnt):
    site, _ = learnt
    restored, resets, *_ = restore("pond", tank("rain_total", estimator="ukf"), unpack(save(site)))
    assert resets == []
    readings = at(200, level=-100.0)
    ours, theirs = leak(restored.add(readings)[0]), leak(site.add(readings)[0])
    assert (ours["value"], ours["sd"]) == pytest.approx((theirs["value"], theirs["sd"]), rel=1e-5)


def test_what_only_the_old_estimator_held_is_reported():
    site = Timeline("pond", tank(estimator="ekf-rem"))
    site.add([reading for hour in range(20) for reading in at(hour, level=1.0)])
    resets = restore("pond", tank(), unpack(save(site)))[1]
    assert resets == ["what ekf-rem held beyond the state's mean and covariance"]


def test_a_changed_parameter_replaces_what_was_learnt_and_says_so(learnt):
    site, last = learnt
    restored, resets, *_ = restore("pond", tank(model={"leak": 0.4}), unpack(save(site)))
    assert resets == ["the history of sensor rain_total", "the variables leak"]
    (outcome,) = restored.add(at(200, level=-100.0))
    assert leak(outcome)["sd"] > 4 * leak(last)["sd"]


def test_another_model_starts_afresh(learnt):
    hopper = settings(model="hopper", sensors={"level": {"quantity": "hopper_volume"}})
    restored, resets, *_ = restore("pond", hopper, unpack(save(learnt[0])))
    assert resets[0].startswith("everything")
    assert save(restored) == save(Timeline("pond", hopper))


def test_damage_is_noticed(learnt):
    checkpoint = save(learnt[0])
    for damaged in b"", checkpoint[:-9], checkpoint[:50] + bytes(20) + checkpoint[70:]:
        with pytest.raises(zlib.error):
            unpack(damaged)


def test_a_checkpoint_from_a_newer_release_is_refused(learnt):
    newer = unpack(save(learnt[0])) | {"version": VERSION + 1}
    with pytest.raises(InputError, match="from a newer edge-estimator"):
        unpack(zlib.compress(json.dumps(newer).encode()))


@pytest.mark.parametrize("kind", [kind for kind in _KEYS if issubclass(kind, tuple)])
def test_every_field_of_a_record_has_a_stored_key(kind):
    assert sorted(_KEYS[kind].values()) == sorted(kind._fields)


def test_the_lists_of_version_1_get_their_keys_and_survive_a_round_trip():
    site = Timeline("pond", tank("rain_total"))
    old = unpack(save(site)) | {
        "marks": {"rain_total": [1, 2.0, 3, 4, 5, [6.0, 7, 8.0, 9.0, 10.0]]},
        "health": {
            "level": ["ok", 1, 2, 3.0, 4.0, [5.0, 6, 7.0, 8.0], [9.0, 1, 2, 3, 4.0, 5.0, True]]
        },
        "clock": [1, [["level", 2, 3.0]], 4, True],
    }
    del old["version"], old["reading"]
    new = unpack(zlib.compress(json.dumps(old).encode()))
    counter = {"total": 6, "age": 7, "unconfirmed": 8, "rise": 9, "former": 10}
    reading = {"time": 1, "level": 2, "span": 3, "spacing": 4, "period": 5}
    assert new["marks"]["rain_total"] == reading | {"counter": counter}
    stuck = {"value": 9, "length": 1, "longest": 2, "changes": 3, "dose": 4, "suspect": 5}
    assert new["health"]["level"] == {
        "status": "ok",
        "heard": 1,
        "missed": 2,
        "input_total": 3,
        "muted": 4,
        "spike": {"value": 5, "doubts": 6, "origin": 7, "excused": 8},
        "stuck": stuck | {"stuck": True},
    }
    clocks = MessageStream(site.settings, new).clocks
    assert clocks.lead == 1
    assert ("level", 3.0) in [(r.sensor, r.value) for r in clocks.expire(clocks.due).readings]
    restored, *_ = restore("pond", site.settings, new)
    again = unpack(save(restored))
    del again["health"]["level"]["rhythm"], again["health"]["level"]["spiking"]  # these are newer
    del again["marks"]["rain_total"]["counter"]["resting"]
    del again["reading"], new["clocks"]
    assert pack(again) == pack(new)
