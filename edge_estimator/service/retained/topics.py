"""Works out a site's retained topics, and keeps an index of them so that they can be cleared."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json

from edge_estimator.service.logs import log
from edge_estimator.service.mqtt.router import note_topic
from edge_estimator.service.retained.entities import entities
from edge_estimator.service.retained.home_assistant import Device
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.daemon import MqttSettings, Units
from edge_estimator.site.output.messages import Document, encode

_NO_LEVELS = str.maketrans("/+# ", "____")
FILE = "retained.json"

Topics = dict[str, dict[str, str]]
"""A site's topics. A discovery topic has the platform of each entity that it ever announced."""


class DesiredTopics(NamedTuple):
    """A site's payloads by topic, in the order in which they must go, and its index entry."""

    messages: dict[str, bytes]
    topics: Topics


def desired_topics(
    mqtt: MqttSettings, name: str, site: SiteStatus, earlier: Topics, units: Units = "metric"
) -> DesiredTopics:
    """Return a site's retained topics. ``valid`` falls before numbers change, and rises after."""
    topic, messages, announced = f"{mqtt.prefix}/site/{name}", {}, {}
    estimate, valid = from_json(site.last_good), site.valid
    if mqtt.home_assistant:
        device = Device(mqtt, name)
        present = entities(
            site, estimate, units, note_topic(mqtt.prefix, name) if mqtt.notes else ""
        )
        model = site.settings.model.kind
        config = device.config(model, present, earlier.get(device.config_topic, {}))
        messages[device.state_topic] = encode(device.state(present))
        messages[device.config_topic] = encode(config)
        announced[device.config_topic] = {k: c["platform"] for k, c in config["components"].items()}
    if mqtt.plain_numbers and estimate:
        messages |= plain_numbers(topic, estimate, valid)
    verdict = {f"{topic}/valid": _flag(valid)}
    messages = messages | verdict if valid else verdict | messages
    return DesiredTopics(messages, {topic: announced.get(topic, {}) for topic in messages})


def plain_numbers(topic: str, estimate: Document, valid: bool) -> dict[str, bytes]:
    """Return one number per topic, for PLCs. No flag is raised before its number has been sent."""
    numbers = {name: _decimal(result["value"]) for name, result in estimate["values"].items()}
    conditions = estimate.get("conditions", {})
    numbers |= {name: _flag(on) for name, on in conditions.items() if isinstance(on, bool)}
    messages: dict[str, bytes] = {}
    for name, payload in numbers.items():
        own = f"{topic}/value/{name.translate(_NO_LEVELS)}"
        usable = valid and estimate["values"].get(name, {}).get("observed", True)
        pair = [(f"{own}/valid", _flag(usable)), (own, payload)]
        messages.update(reversed(pair) if usable else pair)
    messages[f"{topic}/time"] = b"%d" % datetime.fromisoformat(estimate["time"]).timestamp()
    return messages


def _flag(value: bool) -> bytes:
    return b"1" if value else b"0"


def _decimal(number: float) -> bytes:
    """Write a number without an exponent, which small controllers misread."""
    return np.format_float_positional(number, trim="-").encode()


def read_index(folder: Path) -> dict[str, Topics]:
    """Return the topics by site. If the file is lost, old topics are merely not cleared."""
    try:
        text = (folder / FILE).read_bytes()
        return TypeAdapter(dict[str, Topics]).validate_json(text)
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        log.warning("cannot read which topics are retained", file=str(folder / FILE))
        return {}


def write_index(folder: Path, sites: dict[str, Topics]) -> None:
    """Replace the file atomically. This blocks."""
    if not sites:
        (folder / FILE).unlink(missing_ok=True)
        return
    with (temp := folder / f"{FILE}.new").open("w") as file:
        json.dump(sites, file)
        file.flush()
        os.fsync(file.fileno())
    temp.replace(folder / FILE)
