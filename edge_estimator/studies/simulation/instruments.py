"""Simulated instruments: a plant's truth, with noise, in the units and shapes that a site reads."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.registry import load_class
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import PLANTS, Plant, Truth


class Record(NamedTuple):
    """What the instruments show at one time, each in its own unit, and the truth behind it."""

    time: str
    shown: Mapping[str, float]
    truth: Truth


def plant_for(site: SiteSettings) -> Plant:
    """The simulation of a site's model."""
    if site.model.kind not in PLANTS:
        raise InputError(f"{site.model.kind} has no simulated plant; these do: {', '.join(PLANTS)}")
    plant: Plant = load_class(site.model.kind, PLANTS)(site)
    return plant


def measure(
    site: SiteSettings, truths: Iterable[Truth], rng: np.random.Generator
) -> Iterator[Record]:
    """Add each sensor's noise, within what the sensor can show."""
    for truth in truths:
        shown = {}
        for name in site.sensors:
            source = site.sources[name]
            noisy = np.clip(
                rng.normal(truth.readings[name], source.sensor.noise), *source.quantity.limits
            )
            shown[name] = float(f"{source.convert.inverse(noisy):.7g}")
        yield Record(iso(round(truth.time * SECOND)), shown, truth)


def document(site: SiteSettings, record: Record, sensors: Iterable[str]) -> dict[str, Any]:
    """A JSON object with each value and its time where the site's settings look for them."""
    root: dict[str, Any] = {}
    for name in sensors:
        given = site.sensors[name]
        _put(root, _keys(name, given.time_field) if given.time_field else ["time"], record.time)
        _put(root, _keys(name, given.field) if given.field else [name], record.shown[name])
    return root


def messages(site: SiteSettings, record: Record) -> Iterator[tuple[str, bytes]]:
    """One message for each topic of the site."""
    topics: dict[str, list[str]] = {}
    for name, given in site.sensors.items():
        if given.topic and given.format != "json":
            raise InputError(f"sensors.{name}: only JSON can be published; write to a file")
        if given.topic:
            topics.setdefault(given.topic.replace("+", "x").replace("#", "x"), []).append(name)
    if not topics:
        raise InputError("no sensor has a topic to publish on; add one, or write to a file")
    for topic, sensors in topics.items():
        yield topic, json.dumps(document(site, record, sensors)).encode()


def _keys(sensor: str, path: str) -> list[str]:
    keys = path.split(".")
    if not all(key.isidentifier() for key in keys):
        raise InputError(
            f"sensors.{sensor}: only fields like a or a.b can be simulated, not {path}"
        )
    return keys


def _put(root: dict[str, Any], keys: list[str], value: object) -> None:
    for key in keys[:-1]:
        root = root.setdefault(key, {})
    root[keys[-1]] = value
