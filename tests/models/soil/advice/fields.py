"""A simulated field that is a plain bucket, so that its depletion is known exactly."""

import numpy as np

from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, settings

SIZE, FULL, USE = 600.0, 0.3, 5.0  # mm of root zone, m3/m3, mm a day
SENSORS = {
    "top": {"quantity": "water_content", "depth": 0.15},
    "deep": {"quantity": "water_content", "depth": 0.45},
    **{name: {"quantity": name} for name in ("rain", "irrigation", "reference_et")},
}


def site(sensors=SENSORS, **options):
    options = {"kind": "soil", "texture": "silt loam", "reference_et": "5 mm/day", **options}
    return Timeline("field", settings(model=options, sensors=sensors))


def value(estimate, name):
    return estimate["values"][name]["value"]


class Bucket:
    """Loses 5 mm a day, and what it cannot hold within a day or so. A step is three hours."""

    def __init__(self, timeline, depletion=0.0, offset=0.0, gain=1.0):
        self.site, self.depletion, self.offset, self._gain = timeline, depletion, offset, gain
        self.hour, self.events, self._rng = 0, [], np.random.default_rng(0)

    def step(self, rain=0.0, irrigation=0.0, **more):
        self.hour += 3
        self.depletion += USE / 8 - rain - irrigation
        self.depletion -= 0.15 * min(self.depletion, 0.0)
        water = FULL + self.offset - self._gain * self.depletion / SIZE
        top, deep = self._rng.normal(water, 0.001, 2).tolist()
        amounts = {"rain": rain, "irrigation": irrigation, "reference_et": USE / 8}
        results = self.site.add(at(self.hour, top=top, deep=deep, **amounts, **more))
        self.events += [event["kind"] for result in results for event in result.events]
        return results[-1].estimate

    def weeks(self, count):
        """Yield the estimates of some weeks, each of which ends with 45 mm of rain."""
        for step in range(1, 56 * count + 1):
            yield self.step(rain=45.0 * (step % 56 == 0))
