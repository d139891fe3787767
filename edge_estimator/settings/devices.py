"""The keys that ``device = "..."`` fills in, from devices.toml."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from edge_estimator.models.registry import suggest
from edge_estimator.settings.problems import KeyProblem

_NETWORKS = {"v3": "ttn", "application": "chirpstack"}
"""The format that goes with the first level of a LoRaWAN server's topics."""


@cache
def devices() -> dict[str, dict[str, dict[str, Any]]]:
    """Return the preset sensor keys, by device and quantity."""
    return tomllib.loads(files(__package__).joinpath("devices.toml").read_text("utf-8"))


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a sensor's table, with its device's presets for the keys that it leaves out."""
    name, quantity = str(given["device"]).lower(), str(given["quantity"])
    if name not in devices():
        raise KeyProblem(("device",), f'"{name}" is unknown; {suggest(name, devices())}')
    if quantity not in (offers := devices()[name]):
        fix = f"choose from: {', '.join(offers)}"
        raise KeyProblem(("quantity",), f'{name} reports no "{quantity}"; {fix}')
    preset = dict(offers[quantity])
    for key in preset.pop("needs", ()):
        if key not in given:
            raise KeyProblem((key,), f"is required for the {quantity} of {name}; add it")
    if network := _NETWORKS.get(str(given.get("topic")).partition("/")[0]):
        preset["format"] = network
    if isinstance(given.get("calibration"), str):
        preset.pop("unit", None)  # a named curve has its own
    return {**preset, **given}
