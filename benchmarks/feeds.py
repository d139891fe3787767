"""Simulated fields that report every 15 min: their configuration, and their messages in order."""

import json
import math
from itertools import count

import numpy as np

from edge_estimator.ingest.reading import iso
from tests.support.sites import DAY, MINUTE, START

DEPTHS = {"a": 0.1, "b": 0.2, "c": 0.4, "d": 0.8}
_BEGIN = START - 365 * DAY
_WEATHER = {
    "air": 'quantity = "air_temperature", unit = "degC"',
    "humidity": 'quantity = "relative_humidity", unit = "%"',
    "wind": 'quantity = "wind_speed"',
    "sun": 'quantity = "solar_radiation"',
}


class Fields:
    """Loam with four probes and a rain gauge, which all report in one message."""

    messages_a_sample = 1

    def __init__(self, sites, estimator=None):
        self.sites, self._estimator, self._rng = sites, estimator, np.random.default_rng(0)

    def config(self):
        lines = []
        for site in range(self.sites):
            lines += [f"[sites.f{site}]", f'model = {{ kind = "soil", {self._model(site)} }}']
            lines += [f'estimator = "{self._estimator}"'] if self._estimator else []
            lines += [
                f'sensors.{name} = {{ {options}, topic = "{self._topic(site, device)}" }}'
                for device, sensors in self._devices().items()
                for name, options in sensors.items()
            ]
        return "\n".join(lines)

    def messages(self):
        """Topics and payloads without end. A kind of device reports for all fields at once."""
        for sample in count():
            rows = [self.row(sample, site) for site in range(self.sites)]
            payloads = {}
            for device, sensors in self._devices().items():
                for site, row in enumerate(rows):
                    payload = payloads.setdefault(self._topic(site, device), {"time": row["time"]})
                    payload |= {name: row[name] for name in sensors}
            yield from ((topic, json.dumps(payload)) for topic, payload in payloads.items())

    def row(self, sample, site=0):
        water = self._rng.normal(0.27 + 0.02 * np.cos(sample / 200), 0.001, 4).round(4)
        return {
            "time": iso(_BEGIN + 15 * MINUTE * sample),
            "rain": 1.0 * ((sample + site) % 50 == 49),
            **dict(zip(DEPTHS, water.tolist(), strict=True)),
        }

    def _model(self, site):
        return 'texture = "loam"'

    def _devices(self):
        probes = {name: f'quantity = "water_content", depth = {z}' for name, z in DEPTHS.items()}
        return {"rain": {"rain": 'quantity = "rain"'}, "probes": probes}

    def _topic(self, site, device):
        return f"in/f{site}"


class Crops(Fields):
    """Maize, with a weather station, a rain gauge and the probes each on a topic of its own.

    No two fields have the same options, so none can share its model with another.
    """

    messages_a_sample = 3

    def row(self, sample, site=0):
        hour = (_BEGIN % DAY / MINUTE / 60 + sample / 4) % 24
        sun, noise = math.cos((hour - 12) * math.pi / 12), self._rng.normal(size=3).tolist()
        return super().row(sample, site) | {
            "air": round(16 + 6 * sun + 0.2 * noise[0], 1),
            "humidity": round(65 - 20 * sun + noise[1], 1),
            "wind": round(2 + 0.3 * noise[2], 2),
            "sun": round(max(600 * sun, 0)),
        }

    def _model(self, site):
        place = f"latitude = {45 + site / 1000}, longitude = 0"
        planted = iso(_BEGIN - 30 * DAY)[:10]
        return f'texture = "loam", {place}, crop = "maize", planted = {planted}'

    def _devices(self):
        return {"weather": _WEATHER, **super()._devices()}

    def _topic(self, site, device):
        return f"in/f{site}-{device}"
