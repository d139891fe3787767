"""What the status page's history costs, for a simulated field and a simulated ship."""

import time
from itertools import islice

import numpy as np

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.service.history.buffer import HistoryBuffer
from edge_estimator.service.storage.chunks import pack
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import encode
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import measure, plant_for
from edge_estimator.studies.simulation.scenarios import SHIP

CHECKPOINT, DAY = 300 * SECOND, 86400 * SECOND
FIELD = SiteSettings(
    model={"kind": "soil", "texture": "sandy loam", "latitude": 20, "longitude": 5},
    sensors={
        "shallow": {"quantity": "water_content", "depth": 0.1},
        "deep": {"quantity": "water_content", "depth": 0.4},
        **{name: {"quantity": name} for name in ("rain", "air_temperature", "solar_radiation")},
    },
)


def main() -> None:
    print("site               interval  us a sample  kB a day")
    for name, site, interval, count in ("field", FIELD, 900, 480), ("ship", SHIP, 5, 1500):
        rng = np.random.default_rng(0)
        truths = plant_for(site).run([1_778_738_400 + k * interval for k in range(count)], rng)
        readings = [
            Reading(sensor, round(record.truth.time * SECOND), value)
            for record in measure(site, truths, rng)
            for sensor, value in record.shown.items()
        ]
        samples = iter([(o, encode(o.estimate)) for o in replay(name, site, readings)])
        buffer, stored, began = HistoryBuffer(name, site), 0, time.process_time()
        while batch := list(islice(samples, max(CHECKPOINT // (interval * SECOND), 1))):
            for result, encoded in batch:
                buffer.add(result, encoded, 10**6)
            stored += sum(len(water) + len(data) for *_, water, data in map(pack, buffer.chunks()))
            buffer.clear()
        each = 1e6 * (time.process_time() - began) / count
        daily = stored / 1000 * DAY / (count * interval * SECOND)
        print(f"{name:18} {interval:6} s {each:12.0f} {daily:9.0f}")


if __name__ == "__main__":
    main()
