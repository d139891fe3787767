"""Drafts a configuration from the messages on a broker, for ``init --listen``."""

import json
import signal
import sys
import time
from pathlib import Path
from threading import Event

from pydantic import TypeAdapter

from edge_estimator.cli.arguments import parse_seconds
from edge_estimator.ingest.autoconfig.messages import MessageSurvey
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.service.mqtt.router import own_topics
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_broker
from edge_estimator.settings.names import TopicFilter

_PROGRESS_INTERVAL, _MAX_TOPICS = 10.0, 10_000
_DRAFT_HEADER = """\
# A draft. Check each line that is marked GUESS, and remove the sensors of other places. Then:
#
#   edge-estimator check site.toml    validates it
#   edge-estimator run site.toml      estimates from MQTT

"""


def draft_from_broker(config: Path | None, topic: str, duration: str) -> str:
    """Listen to a broker, and return its TOML with a drafted site. Raises InputError."""
    if (seconds := parse_seconds("--for", duration) or 0.0) <= 0:
        raise InputError('--for: must be above zero, such as "90 s" or "20 min"')
    try:
        TypeAdapter(TopicFilter).validate_python(topic)
    except ValueError:
        raise InputError('--topic: is not a topic filter; write one like "farm/#"') from None
    settings, survey = load_broker(config), MessageSurvey()
    with BlockingClient(settings) as client:
        client.subscribe(topic)
        received = _listen(client, survey, topic, seconds, own_topics(settings.prefix))
    for note in survey.notes.values():
        _report(f"note: {note}")
    if not survey.fields:
        what = "no message held a number" if received else "no message came"
        raise InputError(
            f"{what} on {topic}; listen for longer than the devices' interval, as with "
            '--for "1 h", and check that this user may read their topics'
        )
    return f"{_DRAFT_HEADER}{_broker_table(settings)}\n{draft_site(survey.fields)}"


def _listen(
    client: BlockingClient,
    survey: MessageSurvey,
    topic: str,
    seconds: float,
    ignored: tuple[str, ...],
) -> int:
    """Add messages to the survey until the time is up or Ctrl-C comes. Return their number."""
    stop, began = Event(), time.monotonic()
    previous_handler = signal.signal(signal.SIGINT, lambda *_: stop.set())
    _report(f"listening to {topic} on {client.broker} for {seconds:g} s; Ctrl-C drafts sooner")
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
    return count


def _broker_table(settings: MqttSettings) -> str:
    given = settings.model_dump(
        mode="json", exclude_unset=True, exclude_none=True, exclude={"password"}
    )
    given = {"host": settings.host, **given}
    if (tls := given.pop("tls", None)) is not None:
        given |= {f"tls.{key}": path for key, path in tls.items()} or {"tls": True}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
    if settings.password:
        lines.append("# The password is left out; put it in EDGE_ESTIMATOR_MQTT__PASSWORD.")
    return "\n".join(["[mqtt]", *lines, ""])


def _report(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
