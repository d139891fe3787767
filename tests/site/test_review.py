from edge_estimator.site import checkpoint
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, kinds, level, tank
from tests.support.toys import LOGBOOK


def logbook(**table):
    return Timeline("pond", tank(model={"kind": LOGBOOK}, **table))


def test_an_event_can_carry_the_previous_estimates_values():
    site = logbook()
    first, second = site.add([*at(0, level=5.0), *at(1, level=7.0)])
    assert (first.estimate["conditions"], first.events) == ({"record": False}, [])
    assert second.events[0]["values"] == first.estimate["values"]
    assert second.step.inputs == {"highest": 7.0}


def test_notes_are_rewound_with_the_belief():
    site = logbook()
    site.add([*at(0, level=5.0), *at(2, level=7.0)])
    late, again = site.add(at(1, level=9.0))
    assert kinds([late]) == ["record"]
    assert again.estimate["conditions"] == {"record": False}


def test_notes_survive_a_checkpoint():
    site = logbook(late_window=0)
    site.add([reading for hour in range(30) for reading in at(hour, level=50.0 - hour)])
    restored, *_ = checkpoint.restore("pond", site.settings, unpack(checkpoint.save(site)))
    assert restored.samples[0].time > site.samples[-1].began
    (outcome,) = restored.add(at(30, level=40.0))
    assert outcome.step.inputs == {"highest": 50.0}
    assert [outcome] == site.add(at(30, level=40.0))


def test_a_reading_that_the_model_distrusts_is_left_out_and_reported():
    first, second = logbook().add([*at(0, level=5.0), *at(1, level=2000.0)])
    assert level(second) == level(first)
    assert second.estimate["status"] == "degraded"
    assert second.estimate["sensors"]["level"]["status"] == "flooded"
    assert second.estimate["values"]["level"]["observed"] is False
    assert "observed" not in first.estimate["values"]["level"]
