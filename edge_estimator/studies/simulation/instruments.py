"""Simulated instruments, which turn a plant's truth into the noisy readings that a site expects."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.registry import load_class
from edge_estimator.models.terms import Role
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.sensor import SensorSettings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.plant import PLANTS, Plant, Truth


class Measurement(NamedTuple):
    """What the instruments show at one time, each in its own unit, and the truth behind it."""

    time: str
    shown: Mapping[str, float]
    truth: Truth


def plant_for(site: SiteSettings) -> Plant:
    """Return the simulated plant for the site's kind of model."""
    if site.model.kind not in PLANTS:
        raise InputError(f"{site.model.kind} has no simulated plant; these do: {', '.join(PLANTS)}")
    plant: Plant = load_class(site.model.kind, PLANTS)(site)
    return plant


def instruments(site: SiteSettings) -> dict[str, SensorSettings]:
    """Return the sensors that can be simulated, which are all but the forecasts."""
    return {
        n: s for n, s in site.sensors.items() if site.sources[n].quantity.role is not Role.FORECAST
    }


def measure(
    site: SiteSettings, truths: Iterable[Truth], rng: np.random.Generator
) -> Iterator[Measurement]:
    """Add each sensor's noise to the truth, and clip the result to the sensor's range."""
    names = list(instruments(site))
    for truth in truths:
        shown = {}
        for name in names:
            source = site.sources[name]
            noisy = np.clip(
                rng.normal(truth.readings[name], source.sensor.noise), *source.quantity.limits
            )
            shown[name] = float(f"{source.convert.inverse(noisy):.7g}")
        yield Measurement(iso(round(truth.time * SECOND)), shown, truth)


def json_object(site: SiteSettings, sample: Measurement, sensors: Iterable[str]) -> dict[str, Any]:
    """Return a JSON object with each value and its time in the fields that the site reads."""
    root: dict[str, Any] = {}
    for name in sensors:
        given = site.sensors[name]
        _put(root, _keys(name, given.time_field) if given.time_field else ["time"], sample.time)
        _put(root, _keys(name, given.field) if given.field else [name], sample.shown[name])
    return root


def messages(site: SiteSettings, sample: Measurement) -> Iterator[tuple[str, bytes]]:
    """Yield one message, as a topic and a payload, for each topic of the site."""
    topics: dict[str, list[str]] = {}
    for name, given in instruments(site).items():
        if given.topic and given.format != "json":
            raise InputError(f"sensors.{name}: only JSON can be published; write to a file")
        if given.topic:
            topics.setdefault(given.topic.replace("+", "x").replace("#", "x"), []).append(name)
    if not topics:
        raise InputError("no sensor has a topic to publish on; add one, or write to a file")
    for topic, sensors in topics.items():
        yield topic, json.dumps(json_object(site, sample, sensors)).encode()


def _keys(sensor: str, path: str) -> list[str]:
    keys = path.split(".")
    if not all(key.isidentifier() for key in keys):
        raise InputError(f"sensors.{sensor}: cannot simulate {path}; use a field like a or a.b")
    return keys


def _put(root: dict[str, Any], keys: list[str], value: object) -> None:
    for key in keys[:-1]:
        root = root.setdefault(key, {})
    root[keys[-1]] = value
