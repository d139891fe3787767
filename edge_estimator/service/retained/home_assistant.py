"""A site as a Home Assistant device: its discovery message and its state."""

import re
import zlib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

from edge_estimator.settings.daemon import MqttSettings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document

_UNITS: dict[str, tuple[str | None, float, str | None, int]] = {
    "m3/m3": ("%", 100, None, 1),
    "1": (None, 1, None, 2),
    "mm": ("mm", 1, "precipitation", 1),
    "mm/d": ("mm/d", 1, "precipitation_intensity", 1),
    "h": ("h", 1, "duration", 0),
    "min": ("min", 1, "duration", 0),
    "L": ("L", 1, "volume_storage", 0),
    "m": ("m", 1, "distance", 2),
    "m3": ("m³", 1, "volume_storage", 1),
    "m3/s": ("m³/s", 1, "volume_flow_rate", 2),
    "L/s": ("L/s", 1, "volume_flow_rate", 2),
    "kg": ("kg", 1, "weight", 1),
    "kg/m3": ("kg/m³", 1, None, 0),
    "degC": ("°C", 1, "temperature", 1),
}
"""Home Assistant's spelling, the factor to it, a device class that allows it, and decimals."""

_ABOUT = ("status", "valid", "settled", "reasons")
"""The entities that tell why the others are unavailable, and so stay available themselves."""
_LONGEST_STATE = 255
"""Home Assistant takes a longer state as unknown."""

_version = cache(version)


class Entity(NamedTuple):
    """One of a device's entities: its key, its state and its discovery options."""

    key: str
    state: object
    config: Document


def entities(
    site: SiteSettings, estimate: Document, status: str | None, decision: Document
) -> list[Entity]:
    """Return the entities of ``_ABOUT``, then each result, measuring sensor and condition."""
    why = "; ".join(reason["message"] for reason in decision["reasons"])
    flag = {"platform": "binary_sensor", "entity_category": "diagnostic"}
    return [
        Entity("status", status, {"name": "Status", "entity_category": "diagnostic"}),
        Entity("valid", "ON" if decision["valid"] else "OFF", {"name": "Valid", **flag}),
        Entity("settled", "ON" if decision["settled"] else "OFF", {"name": "Settled", **flag}),
        Entity(
            "reasons", why[:_LONGEST_STATE], {"name": "Reasons", "entity_category": "diagnostic"}
        ),
        *_numbers(site, estimate),
        *_conditions(estimate.get("conditions", {})),
    ]


def _numbers(site: SiteSettings, estimate: Document) -> Iterator[Entity]:
    model = site.built_estimator.model
    for name, output in model.outputs.items():
        if output.section == "values":
            result = estimate.get("values", {}).get(name, {})
            value = result.get("value") if result.get("observed", True) else None
            yield _number(f"value_{name}", _label(name), value, output.unit)
    for sensor in model.measuring:
        value = estimate.get("sensors", {}).get(sensor.name, {}).get("estimate")
        label = f"{_label(sensor.quantity)} at {sensor.name}"
        quantity = site.sources[sensor.name].quantity
        yield _number(f"sensor_{sensor.name}", label, value, quantity.unit, quantity.device_class)


def _number(
    key: str, label: str, value: float | None, unit: str, device_class: str | None = None
) -> Entity:
    spelling, factor, usual_class, decimals = _UNITS.get(unit, (unit, 1, None, 2))
    config = {
        "name": label,
        "unit_of_measurement": spelling,
        "device_class": device_class or usual_class,
        "state_class": "measurement",
        "suggested_display_precision": decimals,
    }
    state = None if value is None else float(f"{factor * value:.7g}")
    return Entity(_slug(key), state, {k: v for k, v in config.items() if v is not None})


def _conditions(conditions: Mapping[str, str | bool]) -> Iterator[Entity]:
    for name, state in conditions.items():
        if isinstance(state, bool):
            config = {"platform": "binary_sensor", "name": _label(name)}
            yield Entity(_slug(f"flag_{name}"), "ON" if state else "OFF", config)
        else:
            yield Entity(_slug(f"word_{name}"), state, {"name": _label(name)})


class Device:
    """A site's device, named after the prefix and the site so that it outlives its gateway."""

    def __init__(self, mqtt: MqttSettings, name: str) -> None:
        self._name, self._id = name, _slug(f"{mqtt.prefix}_{name}")
        self.config_topic = f"{mqtt.home_assistant_prefix}/device/{self._id}/config"
        self.state_topic = f"{mqtt.prefix}/site/{name}/home-assistant"
        self._online = {"topic": f"{mqtt.prefix}/daemon/{mqtt.client_id}/status"}
        self._valid = {
            "topic": f"{mqtt.prefix}/site/{name}/valid",
            "payload_available": "1",
            "payload_not_available": "0",
        }

    def config(self, model: str, present: list[Entity], earlier: Mapping[str, str]) -> Document:
        """Return the discovery message. ``earlier`` has the platform of each former entity."""
        # An entity that is merely left out stays in Home Assistant; a bare platform removes it.
        components: Document = {key: {"platform": platform} for key, platform in earlier.items()}
        for key, _, config in present:
            components[key] = {
                "platform": "sensor",
                "unique_id": f"{self._id}:{key}",
                "value_template": f"{{{{ value_json.get('{key}') }}}}",  # "None" means unknown
                **config,
            }
        for key in _ABOUT:
            components[key]["availability"] = [self._online]
        return {
            "device": {"identifiers": [self._id], "name": self._name, "model": model},
            "origin": {"name": "edge-estimator", "sw_version": _version("edge-estimator")},
            "state_topic": self.state_topic,
            "availability": [self._online, self._valid],
            "availability_mode": "all",
            "components": components,
        }


def _label(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _slug(name: str) -> str:
    """Return a name in the letters that ids may have, keeping different names different."""
    slug = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return slug if slug == name else f"{slug}_{zlib.crc32(name.encode()):08x}"
