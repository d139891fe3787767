"""What a site's retained topics should hold."""

from typing import NamedTuple

from edge_estimator.service.retained.home_assistant import Device, entities
from edge_estimator.service.retained.plain_values import flag, plain_numbers
from edge_estimator.service.retained.topic_index import Topics
from edge_estimator.service.runtime.status import LatestEstimate
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import encode


class DesiredTopics(NamedTuple):
    messages: dict[str, bytes]
    """In the order in which they must go."""
    topics: Topics


def desired_topics(
    mqtt: MqttSettings,
    name: str,
    site: SiteSettings,
    latest: LatestEstimate,
    valid: bool,
    earlier: Topics,
) -> DesiredTopics:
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
    return DesiredTopics(messages, {topic: announced.get(topic, {}) for topic in messages})
