import numpy as np
import pytest

from edge_estimator.models.soil import Soil
from edge_estimator.models.terms import Role
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.soil import SoilPlant

DAY = 86400


def simulate(interval=3600, seed=0, days=5):
    sensors = {
        name: {"quantity": name} | ({"depth": 0.1} if quantity.at_depth else {})
        for name, quantity in Soil.quantities.items()
    }
    site = SiteSettings(model={"kind": "soil", "texture": "loam"}, sensors=sensors)
    times = range(20000 * DAY, (20000 + days) * DAY + 1, interval)
    return list(SoilPlant(site).run(times, np.random.default_rng(seed)))


def series(truths, name):
    return np.array([truth.readings[name] for truth in truths])


def test_every_quantity_varies_within_its_limits():
    truths = simulate()
    for name, quantity in Soil.quantities.items():
        if quantity.role is Role.FORECAST:
            continue
        values = series(truths, name)
        assert quantity.limits[0] <= values.min() < values.max() <= quantity.limits[1], name


@pytest.mark.parametrize("name", ["rain", "irrigation"])
def test_amounts_counters_and_rates_tell_of_the_same_water(name):
    truths = simulate(interval=1800)
    assert series(truths, f"{name}_total") == pytest.approx(series(truths, name).cumsum())
    assert series(truths, f"{name}_rate") == pytest.approx(2 * series(truths, name))


def test_the_root_zone_gains_from_rain_and_loses_without_it():
    truths = simulate()
    gain = np.diff([truth.values["root_zone_storage"] for truth in truths])
    water = (series(truths, "rain") + series(truths, "irrigation"))[1:]
    assert gain[water > 1].min() > 0
    assert gain[water == 0].max() < 0


def test_the_field_depends_on_its_seed_and_not_on_how_often_it_is_sampled():
    daily = simulate(DAY)[-1].values
    assert simulate(900)[-1].values == pytest.approx(daily)
    assert simulate(DAY, seed=1)[-1].values != pytest.approx(daily)
