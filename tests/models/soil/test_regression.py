"""What stands in for a silent probe."""

import numpy as np

from edge_estimator.site.timeline import Timeline
from tests.support.sites import at, settings


def test_a_probe_that_rain_passes_by_stays_within_its_band_while_it_is_silent():
    sensors = {"top": {"quantity": "water_content", "depth": 0.05}, "rain": {"quantity": "rain"}}
    site = Timeline("field", settings(model={"kind": "soil", "texture": "loam"}, sensors=sensors))
    rng, water, errors, sds = np.random.default_rng(0), 0.2, [], []
    for step in range(400):
        # Cracks take all but a tenth of what the soil should get.
        rain = 15.0 * (step % 40 == 25)
        water += 0.0007 * rain - 0.03 * (water - 0.2)
        read = {"top": water + rng.normal(0, 0.001)} if step < 380 else {}
        sensor = site.add(at(3 * step, rain=rain, **read))[-1].estimate["sensors"]["top"]
        errors.append(sensor["estimate"] - water)
        sds.append(sensor["sd"])
    assert np.abs(errors[380:]).max() < 0.04
    assert (np.abs(errors[380:]) < 2 * np.array(sds[380:])).all()
    assert sds[386] > 2 * sds[384]
