"""What a site's retained topics should hold."""

from typing import NamedTuple

from edge_estimator.service.latest import Latest
from edge_estimator.service.mirror.home_assistant import Device, entities
from edge_estimator.service.mirror.numbers import flag, plain_numbers
from edge_estimator.service.mirror.register import Topics
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.estimate import encode


class View(NamedTuple):
    messages: dict[str, bytes]
    """In the order in which they must go."""
    topics: Topics


def view(
    mqtt: MqttSettings, name: str, site: SiteSettings, latest: Latest, valid: bool, earlier: Topics
) -> View:
    """``valid`` falls before the numbers change, and rises after."""
    topic, messages, announced = f"{mqtt.prefix}/site/{name}", {}, {}
    if mqtt.home_assistant:
        status = "stale" if not valid and latest.status not in (None, "failed") else latest.status
        device, present = Device(mqtt, name), entities(site, latest.estimate, status)
        config = device.config(site.model.kind, present, earlier.get(device.config_topic, {}))
        messages[device.state_topic] = encode({entity.key: entity.state for entity in present})
        messages[device.config_topic] = encode(config)
        announced[device.config_topic] = {k: c["platform"] for k, c in config["components"].items()}
    if mqtt.plain_numbers and latest.estimate:
        messages |= plain_numbers(topic, latest.estimate, valid)
    verdict = {f"{topic}/valid": flag(valid)}
    messages = messages | verdict if valid else verdict | messages
    return View(messages, {topic: announced.get(topic, {}) for topic in messages})
