"""Collects the fields of a broker's messages, for ``init --listen``."""

import re
import signal
import sys
import time
from threading import Event

from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.messages import MessageSurvey
from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.service.mqtt.router import own_topics
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError

_PROGRESS_INTERVAL, _MAX_TOPICS = 10.0, 10_000
_DAEMON = re.compile(r"(.+)/daemon/[^/]+/(status|metrics)")


def survey_broker(settings: MqttSettings, topic: str, seconds: float) -> list[Field]:
    """Listen to a broker, and return the fields of its messages. Raises InputError."""
    survey = MessageSurvey()
    with BlockingClient(settings) as client:
        client.subscribe(topic)
        topics = _listen(client, survey, topic, seconds, own_topics(settings.prefix))
    for note in survey.notes.values():
        _report(f"note: {note}")
    # A daemon with another prefix gives that away by its status.
    daemons = filter(None, map(_DAEMON.fullmatch, topics))
    own = tuple(start for daemon in daemons for start in own_topics(daemon[1]))
    fields = [each for each in survey.fields if not str(each.keys.get("topic")).startswith(own)]
    if not fields:
        what = "no message held a reading" if topics else "no message came"
        raise InputError(
            f"{what} on {topic}; listen for longer than the devices' interval, as with "
            '--for "1 h", and check that this user may read their topics'
        )
    return fields


def _listen(
    client: BlockingClient,
    survey: MessageSurvey,
    topic: str,
    seconds: float,
    ignored: tuple[str, ...],
) -> set[str]:
    """Add messages to the survey until the time is up or Ctrl-C comes. Return their topics."""
    stop, began = Event(), time.monotonic()
    previous_handler = signal.signal(signal.SIGINT, lambda *_: stop.set())
    _report(f"listening to {topic} on {client.broker} for {seconds:g} s; Ctrl-C goes on sooner")
    count, due, topics = 0, _PROGRESS_INTERVAL, set[str]()

    def progress() -> None:
        _report(f"{time.monotonic() - began:.0f} s: messages: {count:,}; topics: {len(topics):,}")

    try:
        while (elapsed := time.monotonic() - began) < seconds:
            if (message := client.receive(0.2)) and not message[0].startswith(ignored):
                survey.add(*message)
                count += 1
                if len(topics) < _MAX_TOPICS:
                    topics.add(message[0])
            if stop.is_set():
                break
            if elapsed >= due:
                due = elapsed + max(_PROGRESS_INTERVAL, seconds / 60)
                progress()
    except InputError:
        _report("note: the broker closed the connection; drafting from what came before")
    finally:
        signal.signal(signal.SIGINT, previous_handler)
    progress()
    return topics


def _report(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
