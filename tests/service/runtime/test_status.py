import json
import time
from types import SimpleNamespace

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.service.process import Process
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.runtime.status import SiteStatus, silence_events
from edge_estimator.service.storage.store import JournalEntry, SitePosition
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.site.health import SensorHealth
from tests.support.ponds import messages, replayed
from tests.support.sites import START, tank

SITE = tank(sensors={"level": {"quantity": "level", "topic": "in"}})
AFRESH = SitePosition(0, 0, None)


def queued(payloads, arrival, saved=AFRESH):
    runner = SiteRunner("pond", SITE, saved, MqttSettings(prefix="e"))
    for position, payload in enumerate(payloads, start=1):
        message = Message("in", json.dumps(payload).encode(), arrival)
        runner.queue.append(JournalEntry(position, message))
    return runner


def status_after(result):
    status = SiteStatus(SITE)
    status.update(result)
    return status


def test_after_a_crash_the_replay_of_the_journal_is_marked():
    runner = queued(messages(0, 4), 2 * START, SitePosition(0, 3, None))
    results = [runner.run_batch(0, False) for _ in range(4)]
    assert [result.replaying for result in results] == [True, True, False, False]
    assert [len(result.published) for result in results] == [0, 0, 0, 1]
    assert json.loads(status_after(results[-1]).latest) == replayed(4)[-1]


def test_a_silent_sensor_is_a_problem_unless_only_files_have_it():
    gauge = {"quantity": "level"}
    status = SiteStatus(tank(sensors={"live": gauge | {"topic": "in"}, "logged": gauge}))
    status.sensors = dict.fromkeys(("live", "logged"), SensorHealth("silent", 0))
    assert status.problems() == ["live is silent"]


def test_a_restart_brings_back_the_latest_estimate_without_publishing_it():
    before = queued(messages(0, 4), 2 * START).run_batch(9, checkpoint=True)
    after = queued([], 0, SitePosition(4, 4, before.checkpoint)).run_batch(9, False)
    assert after.outgoing == []
    assert json.loads(status_after(after).latest) == replayed(4)[-1]
    assert status_after(after).time == status_after(before).time


def test_an_old_reading_that_has_just_arrived_is_stale_but_the_site_is_not_silent():
    now = int(time.time()) * SECOND
    old = {"time": iso(now - round(2 * SITE.stale_seconds) * SECOND), "level": 1}
    status = status_after(queued([old], now).run_batch(9, False))
    assert (status.stale, status.valid, status.silent) == (True, False, False)


def test_a_clock_that_is_ahead_does_not_keep_a_site_fresh():
    arrival = int(time.time() - SITE.stale_seconds - 10) * SECOND
    ahead = {"time": iso(arrival + 50 * SECOND), "level": 1}
    assert not status_after(queued([ahead], arrival).run_batch(9, False)).valid


def test_silence_and_its_end_are_each_announced_once():
    sites = {"pond": (status := SiteStatus(SITE))}
    assert silence_events(sites) == []
    status.heard -= SITE.stale_seconds + 1
    assert [event["kind"] for event in silence_events(sites) + silence_events(sites)] == ["stale"]
    status.update(queued(messages(0, 1), START).run_batch(9, False))
    assert [event["kind"] for event in silence_events(sites) + silence_events(sites)] == ["resumed"]


def test_a_revised_sample_counts_once_in_the_innovations():
    straight = queued(messages(0, 4), 2 * START).run_batch(9, False)
    status = status_after(straight)
    counted = dict(status.innovations)
    status.update(straight)
    assert status.innovations == counted != {}


def test_a_site_that_reports_twice_a_day_is_not_stale_between_unless_its_user_says_so():
    payloads = [{"time": iso(START + 12 * k * 3600 * SECOND), "level": 0} for k in range(3)]
    status = status_after(queued(payloads, 2 * START).run_batch(9, False))
    status.time, status.heard = time.time() - 13 * 3600, time.monotonic() - 13 * 3600
    assert status.valid
    status.settings = tank(stale_after="6 h")
    assert not status.valid
    assert status.decision_now()["reasons"][0]["code"] == "stale"


def test_a_turn_that_fails_anywhere_is_reported_and_the_site_goes_on(monkeypatch):
    runner = queued(messages(0, 3), 2 * START)
    status = status_after(runner.run_batch(0, False))
    with monkeypatch.context() as patch:
        patch.setattr("edge_estimator.service.runtime.runner.encode", lambda _: 1 / 0)
        status.update(result := runner.run_batch(0, False))
    status.time = time.time()
    process = SimpleNamespace(statuses={"pond": status}, client=SimpleNamespace(problems=list))
    assert (result.failures, status.valid) == (1, False)
    assert Process.problems(process) == ["site pond fails: ZeroDivisionError: division by zero"]
    status.update(runner.run_batch(0, False))
    assert json.loads(status.latest) == replayed(3)[-1]
    assert Process.problems(process) == []
