import json

from edge_estimator.ingest.messages import Message
from edge_estimator.service.runtime.runner import SiteRunner
from edge_estimator.service.storage.store import JournalEntry, SitePosition
from edge_estimator.settings.daemon import MqttSettings
from tests.ingest.instruments import THEN, uplink
from tests.ingest.station import site


def test_a_repeated_frame_counts_once_although_the_daemon_restarted_in_between():
    settings, saved, estimates = site({"level": {"format": "ttn"}}), SitePosition(0, 0, None), []
    for position, second in enumerate((10, 58), 1):
        frame = uplink({"level": 1}, f_cnt=9, received_at=f"2026-05-14T06:30:{second}Z")
        runner = SiteRunner("tank", settings, saved, MqttSettings(prefix="out"))
        message = Message("t", json.dumps(frame).encode(), THEN + second * 10**6)
        runner.queue.append(JournalEntry(position, message))
        work = runner.run_batch(1, checkpoint=True)
        saved = SitePosition(position, position, work.checkpoint)
        estimates += work.published
    assert (len(estimates), work.dropped) == (1, {"duplicate": 1})
