"""The entities that Home Assistant shows for a site: their keys, names, units and states.

A key is part of an entity's unique id, so it never changes. A name may: Home Assistant makes an
entity id of it only when it first sees the entity.
"""

import re
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edge_estimator.models.terms import Sensor
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.labels import label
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

_INTERNAL = frozenset({
    "irrigation_need", "hours_to_stress", "depletion", "refill_depletion", "stress_depletion",
    "root_zone_storage", "column_storage", "evapotranspiration", "drainage", "runoff",
    "field_capacity", "wilting_point", "in_season",
    "overflow_rate", "overflow_density", "solids_pumped", "solids_overflowed", "solids_diverted",
    "hopper_volume", "hopper_mass", "totals_complete",
})  # fmt: skip
"""The values and conditions that explain the advice, and that nobody acts on."""
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_LONGEST_STATE = 255
"""Home Assistant takes a longer state as unknown."""


class Entity(NamedTuple):
    """One of a device's entities: its key, its state and its discovery options."""

    key: str
    state: object
    config: Document
    needs_valid: bool = True
    """Whether it is unavailable while the site is not valid. The others tell why."""
    attributes: Document | None = None


def entities(site: SiteStatus, estimate: Document, units: Units, note_topic: str) -> list[Entity]:
    """Return the advice and the verdicts on it, then each value, measuring sensor and condition.

    ``estimate`` is the last good one, and ``note_topic`` is empty if the site takes no notes.
    """
    return [
        *(entity._replace(needs_valid=False) for entity in _verdicts(site, units, note_topic)),
        *_numbers(site.settings, estimate),
        *_conditions(estimate.get("conditions", {})),
    ]


def _verdicts(site: SiteStatus, units: Units, note_topic: str) -> Iterator[Entity]:
    answer, problems, decision = site.answer(units), site.problems(), site.decision_now()
    advice = _text("advice", answer.headline, {"name": "Advice", "icon": "mdi:message-text"})
    yield advice._replace(attributes={"detail": answer.detail, "urgent": answer.urgent})
    # The blueprint reads both attributes here, where they last while the site is not valid.
    problem = _flag("problem", bool(problems), {"name": "Problem", "device_class": "problem"})
    yield problem._replace(attributes={"detail": "; ".join(problems), "note_topic": note_topic})
    status = "stale" if site.stale and site.status not in (None, "failed") else site.status
    yield Entity("status", status, {"name": "Status", **_DIAGNOSTIC})
    yield _flag("valid", decision["valid"], {"name": "Valid", **_DIAGNOSTIC})
    yield _flag("settled", decision["settled"], {"name": "Settled", **_DIAGNOSTIC})
    why = "; ".join(reason["message"] for reason in decision["reasons"])
    yield _text("reasons", why, {"name": "Reasons", **_DIAGNOSTIC})


def _numbers(site: SiteSettings, estimate: Document) -> Iterator[Entity]:
    model = site.built_estimator.model
    outputs = {name: out for name, out in model.outputs.items() if out.section == "values"}
    for name, output in outputs.items():
        result = estimate.get("values", {}).get(name, {})
        value = result.get("value") if result.get("observed", True) else None
        yield _number(f"value_{name}", value, output.unit, _named(name))
    for sensor in model.measuring:
        value = estimate.get("sensors", {}).get(sensor.name, {}).get("estimate")
        quantity = site.sources[sensor.name].quantity
        config = {"name": _sensor_name(sensor, sensor.quantity in outputs)}
        config |= {"device_class": quantity.device_class} if quantity.device_class else {}
        yield _number(f"sensor_{sensor.name}", value, quantity.unit, config)


def _conditions(conditions: Mapping[str, str | bool]) -> Iterator[Entity]:
    for name, state in conditions.items():
        if isinstance(state, bool):
            yield _flag(f"flag_{name}", state, _named(name))
        else:
            yield Entity(slug(f"word_{name}"), state, _named(name))


def _number(key: str, value: float | None, unit: str, config: Document) -> Entity:
    spelling, factor, device_class, decimals = _UNITS.get(unit, (unit, 1, None, 2))
    config = {
        "unit_of_measurement": spelling,
        "device_class": device_class,
        "state_class": "measurement",
        "suggested_display_precision": decimals,
        **config,
    }
    state = None if value is None else float(f"{factor * value:.7g}")
    return Entity(slug(key), state, {k: v for k, v in config.items() if v is not None})


def _flag(key: str, on: bool | None, config: Document) -> Entity:
    return Entity(slug(key), "ON" if on else "OFF", {"platform": "binary_sensor", **config})


def _text(key: str, text: str, config: Document) -> Entity:
    return Entity(key, text[:_LONGEST_STATE], config)


def _named(name: str) -> Document:
    """Return the options that name a value or a condition, and set an internal one aside."""
    return {"name": label(name), **(_DIAGNOSTIC if name in _INTERNAL else {})}


def _sensor_name(sensor: Sensor, also_a_value: bool) -> str:
    """Return the quantity's label, with those words of the sensor's name that add to it."""
    quantity = label(sensor.quantity)
    said = re.split(r"[\W_]+", f"{quantity} {sensor.quantity}".lower())
    own = " ".join(word for word in sensor.name.split("_") if word.lower() not in said)
    own = own or "sensor" * also_a_value
    return f"{quantity} ({own})" if own else quantity


def slug(name: str) -> str:
    """Return a name in the letters that ids may have, keeping different names different."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode()):08x}"
