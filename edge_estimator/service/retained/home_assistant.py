"""A site as a Home Assistant device: its discovery message and its state."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

from edge_estimator.service.retained.entities import Entity, slug
from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.site.output.messages import Document

_version = cache(version)


class Device:
    """A site's device, named after the prefix and the site so that it outlives its gateway."""

    def __init__(self, mqtt: MqttSettings, name: str) -> None:
        self._name, self._id = name, slug(f"{mqtt.prefix}_{name}")
        self.config_topic = f"{mqtt.home_assistant_prefix}/device/{self._id}/config"
        self.state_topic = f"{mqtt.prefix}/site/{name}/home-assistant"
        self._online = {"topic": f"{mqtt.prefix}/daemon/{mqtt.client_id}/status"}
        self._valid = {
            "topic": f"{mqtt.prefix}/site/{name}/valid",
            "payload_available": "1",
            "payload_not_available": "0",
        }

    def state(self, present: list[Entity]) -> Document:
        """Return the one message that has every entity's state and attributes."""
        attributes = {f"{e.key}_attributes": e.attributes for e in present if e.attributes}
        return {entity.key: entity.state for entity in present} | attributes

    def config(self, model: str, present: list[Entity], earlier: Mapping[str, str]) -> Document:
        """Return the discovery message. ``earlier`` has the platform of each former entity."""
        # An entity that is merely left out stays in Home Assistant; a bare platform removes it.
        removed = {key: {"platform": platform} for key, platform in earlier.items()}
        return {
            "device": {"identifiers": [self._id], "name": self._name, "model": model},
            "origin": {"name": "edge-estimator", "sw_version": _version("edge-estimator")},
            "state_topic": self.state_topic,
            "availability": [self._online, self._valid],
            "availability_mode": "all",
            "components": removed | {entity.key: self._component(entity) for entity in present},
        }

    def _component(self, entity: Entity) -> Document:
        component = {
            "platform": "sensor",
            "unique_id": f"{self._id}:{entity.key}",
            "value_template": f"{{{{ value_json.get('{entity.key}') }}}}",  # "None" means unknown
            **entity.config,
        }
        if not entity.needs_valid:
            component["availability"] = [self._online]
        if entity.attributes:
            template = f"{{{{ value_json.get('{entity.key}_attributes', {{}}) | tojson }}}}"
            component["json_attributes_topic"] = self.state_topic
            component["json_attributes_template"] = template
        return component
