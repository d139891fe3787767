import json

import numpy as np
import pytest

from edge_estimator.site.output.messages import encode
from edge_estimator.site.replay import replay
from edge_estimator.site.timeline import Timeline
from tests.support.sites import HOUR, START, at, kinds, level, tank


def test_the_first_estimate_is_the_exact_posterior():
    (outcome,) = Timeline("pond", tank()).add(at(0, level=10.0))
    gain = 100**2 / (100**2 + 1)
    mean, sd = pytest.approx(10 * gain), pytest.approx(gain**0.5)
    assert json.loads(encode(outcome.estimate)) == {
        "schema": 1,
        "site": "pond",
        "time": "2026-05-14T06:00:00Z",
        "estimator": "ekf",
        "status": "ok",
        "valid": True,
        "settled": False,
        "reasons": [{"code": "starting", "message": "waiting for the first 10 readings"}],
        "values": {"level": {"value": mean, "sd": sd, "unit": "mm"}},
        "parameters": {"leak": {"value": 0, "sd": 1, "unit": "mm/h"}},
        "sensors": {
            "level": {
                "reading": 10,
                "estimate": mean,
                "sd": pytest.approx((gain + 1) ** 0.5),
                "innovation": 10,
                "test_ratio": pytest.approx(10**2 / (25 * (100**2 + 1))),
                "status": "ok",
            }
        },
    }


def test_a_sample_of_inputs_alone_gives_an_estimate_that_lists_the_silent_sensor():
    (outcome,) = Timeline("pond", tank("rain")).add(at(0, rain=1.0))
    sensor = outcome.estimate["sensors"]["level"]
    assert (sensor["reading"], sensor["innovation"], sensor["estimate"]) == (None, None, 0)
    assert (sensor["status"], outcome.estimate["valid"]) == ("waiting", False)


def test_no_readings_are_no_sample():
    assert Timeline("pond", tank()).add([]) == []


def test_readings_that_share_a_time_are_one_sample_even_from_two_messages():
    apart, together = Timeline("pond", tank("rain")), Timeline("pond", tank("rain"))
    for site in apart, together:
        site.add(at(0, level=0.0, rain=0.0))
    apart.add(at(1, level=4.0))
    assert apart.add(at(1, rain=5.0)) == together.add(at(1, level=4.0, rain=5.0))


def test_a_late_reading_gives_every_changed_estimate_again_oldest_first():
    site = Timeline("pond", tank())
    for hour in 0, 1, 2, 3:
        site.add(at(hour, level=float(hour)))
    again = site.add(at(1.5, level=9.0))
    ordered = [r for h, v in [(0, 0), (1, 1), (1.5, 9), (2, 2), (3, 3)] for r in at(h, level=v)]
    assert again == list(replay("pond", tank(), ordered))[2:]


def test_a_reading_older_than_the_window_is_counted_and_changes_nothing():
    site = Timeline("pond", tank())
    site.add(at(0, level=0.0) + at(5, level=0.0))
    assert site.add(at(2.9, level=7.0)) == []
    assert len(site.add(at(3, level=7.0))) == 2
    assert site.drops == {"late": 1}


def test_a_duplicate_changes_nothing():
    site = Timeline("pond", tank("rain"))
    site.add(at(0, level=0.0) + at(1, rain=3.0))
    assert site.add(at(1, rain=3.0)) == []
    assert site.drops == {"duplicate": 1}


def test_two_values_for_one_time_give_the_same_result_in_either_order():
    finals = []
    for values in (1.0, 2.0), (2.0, 1.0):
        site = Timeline("pond", tank())
        finals.append([o for value in values for o in site.add(at(0, level=value))][-1])
        assert site.drops == {"conflict": 1}
    assert finals[0] == finals[1]


@pytest.mark.parametrize("values", [(3.0, 1e9), (1e9, 3.0), (-1e9, 3.0)])
def test_a_value_out_of_range_never_replaces_a_good_one(values):
    site = Timeline("pond", tank())
    *_, final = [o for value in values for o in site.add(at(0, level=value))]
    assert final.estimate["sensors"]["level"]["reading"] == 3


def test_a_site_keeps_few_samples_and_fewer_states():
    site = Timeline("pond", tank())
    for minute in range(2000):
        site.add(at(minute / 60, level=0.0))
    assert len(site.samples) <= 120 + 10
    assert sum(sample.state is not None for sample in site.samples) <= 22


def test_a_gap_of_months_widens_the_state_and_keeps_what_was_learnt():
    site = Timeline("pond", tank("rain"))
    *_, before = site.add([r for h in range(100) for r in at(h, level=-0.5 * h, rain=0.0)])
    (after,) = site.add(at(24 * 200, rain=0.0))
    assert kinds([after]) == ["gap"]
    assert after.estimate["values"]["level"]["sd"] == 100
    assert after.estimate["parameters"] == before.estimate["parameters"]
    assert after.estimate["parameters"]["leak"]["value"] == pytest.approx(0.5, abs=0.01)


def test_a_failing_step_resets_the_estimator_and_keeps_what_was_learnt_the_first_time():
    fails_at = [(START + hour * HOUR) / 1e6 for hour in (50, 55)]
    readings = [r for hour in range(60) for r in at(hour, level=-0.5 * hour)]
    outcomes = list(replay("pond", tank(model={"fails_at": fails_at}), readings))
    assert [i for i, o in enumerate(outcomes) if o.estimate["status"] == "reset"] == [50, 55]
    assert "a fault in the model" in outcomes[50].events[0]["message"]
    assert outcomes[50].estimate["parameters"] == outcomes[49].estimate["parameters"]
    assert outcomes[55].estimate["parameters"]["leak"]["sd"] == 1
    assert level(outcomes[59]) == pytest.approx(-29.5, abs=0.3)


def test_a_filter_that_no_sensor_agrees_with_is_reset():
    # At a second apart the filter all but ignores its readings, so it cannot follow the jump.
    readings = [r for s in range(300) for r in at(s / 3600, level=0.0 if s < 200 else 500.0)]
    outcomes = list(replay("pond", tank(), readings))
    assert kinds(outcomes) == ["reset"]
    assert level(outcomes[210]) == pytest.approx(500, abs=1)


def test_an_overflow_never_reaches_the_json():
    site = Timeline("pond", tank("pump", model={"leak": 1e308}))
    outcomes = site.add([r for hour in range(4) for r in at(hour * 100, level=1.0)])
    for outcome in outcomes:
        json.loads(encode(outcome.estimate), parse_constant=pytest.fail)
        assert np.isfinite(level(outcome))
    assert "reset" in kinds(outcomes)


def test_an_impossible_reading_is_left_out_and_reported_once():
    values = [5.0, 1e9, 1e9, 5.0]
    outcomes = list(
        replay("pond", tank(), [r for h, v in enumerate(values) for r in at(h, level=v)])
    )
    assert kinds(outcomes) == ["sensor_fault", "sensor_recovered"]
    assert [o.estimate["status"] for o in outcomes] == ["ok", "degraded", "degraded", "ok"]
    assert outcomes[1].estimate["sensors"]["level"]["status"] == "out_of_range"
    assert level(outcomes[2]) == level(outcomes[0])


def test_a_silent_sensor_is_reported_but_a_gap_in_all_of_them_is_not():
    site = Timeline("pond", tank("rain"))
    site.add(at(0, level=0.0, rain=0.0))
    assert kinds(site.add(at(30, rain=0.0)) + site.add(at(30, level=0.0))) == []
    site.add([r for hour in range(31, 40) for r in at(hour, level=0.0, rain=0.0)])
    outcomes = site.add([r for hour in range(40, 49) for r in at(hour, rain=0.0)])
    assert [o.estimate["sensors"]["level"]["status"] for o in outcomes] == ["ok"] * 6 + [
        "silent"
    ] * 3
    assert kinds(outcomes) == ["sensor_fault"]


def test_a_rewind_does_not_repeat_an_event():
    site = Timeline("pond", tank())
    assert kinds(site.add(at(0, level=0.0) + at(1, level=1e9))) == ["sensor_fault"]
    assert kinds(site.add(at(0.5, level=0.0))) == []
