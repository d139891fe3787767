"""The options for metered links."""

import json
import time

import pytest

from edge_estimator.models.terms import Step
from edge_estimator.service.runtime.outgoing import Announcer
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.site.output.messages import SampleResult, encode
from tests.support.live import wait_for
from tests.support.ponds import messages, pond, replayed

EVENT = {"site": "north", "kind": "gap", "sensor": None, "time": "then", "message": "a gap"}


def sample(number, events=(), valid=True, irrigate=False):
    estimate = {"time": number, "valid": valid, "conditions": {"irrigate_now": irrigate}}
    estimate |= {"profile": {"depth": [0.1]}, "sensors": {}}
    return SampleResult(number, estimate, events, {}, Step(0.0, 0.0), {}), encode(estimate)


def times(outgoing):
    return [json.loads(message.payload)["time"] for message in outgoing]


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return (now := [0.0])


def test_an_interval_holds_estimates_back_and_then_gives_the_newest(clock):
    announcer = Announcer(MqttSettings(publish_interval="1 min"), "north")
    assert times(announcer.samples([sample(1)])) == [1]
    assert times(announcer.samples([sample(2), sample(3, [EVENT])])) == ["then"]
    assert (announcer.release(), announcer.due) == ([], 60)
    clock[0] = 60
    assert (times(announcer.release()), announcer.release()) == ([3], [])
    clock[0] = 200
    assert announcer.samples([sample(0)], retain=False) == []


@pytest.mark.parametrize("change", [{"valid": False}, {"irrigate": True}])
def test_a_change_that_moves_a_valve_does_not_wait(clock, change):
    announcer = Announcer(MqttSettings(publish_interval="1 h"), "north")
    given = sample(1), sample(2, **change), sample(3, **change), sample(4)
    assert [times(announcer.samples([one])) for one in given] == [[1], [2], [], [4]]


def test_the_profile_can_be_left_out_of_the_message_alone():
    result, encoded = sample(1)
    (message,) = Announcer(MqttSettings(publish_profile=False), "north").samples(
        [(result, encoded)]
    )
    assert json.loads(message.payload) | {"profile": result.estimate["profile"]} == result.estimate
    assert b"profile" not in message.payload


def test_the_daemon_sends_the_last_estimate_although_no_message_follows(daemon, client):
    daemon.configure(pond(), mqtt="publish_interval = '2 s'\nplain_numbers = true").start()
    client.send("in/pond", *messages(0, 200))
    wait_for(lambda: client.estimates("pond")[-1:] == replayed(200)[-1:])
    last = replayed(200)[-1]["values"]["level"]["value"]
    wait_for(lambda: last in map(float, client.on("pond/value/level")))
    assert len(client.estimates("pond")) < 10
