import numpy as np
import pytest

from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.simulation.hopper.plant import HopperPlant, Load, Ship
from edge_estimator.studies.simulation.hopper.trips import DISCHARGED, DISCHARGING, TRIP, TripPlant

QUANTITIES = {
    "volume": "hopper_volume",
    "mass": "hopper_mass",
    "port": "inflow",
    "starboard": "inflow",
    "density": "inflow_density",
}


def simulate(times, ship=None, seed=0, plant=HopperPlant, **options):
    sensors = {name: {"quantity": quantity} for name, quantity in QUANTITIES.items()}
    site = SiteSettings(model={"kind": "hopper", **options}, sensors=sensors)
    truths = list(plant(site, ship).run(times, np.random.default_rng(seed)))
    assert truths[0].values.keys() <= site.built_estimator.model.outputs.keys()
    rows = [{**truth.readings, **truth.values} for truth in truths]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("overflow", ["free", "full"])
def test_a_load_fills_overflows_and_conserves_volume_and_solids(overflow):
    run = simulate(range(5400), Ship(overflow))
    inflow = (run["port"] + run["starboard"])[:-1]
    np.testing.assert_allclose(
        np.diff(run["volume"]), inflow - run["overflow_rate"][:-1], atol=1e-9
    )
    pumped = inflow @ (run["density"][:-1] - 1024) * 2650 / 1626 / 1e3
    assert run["solids_aboard"][-1] + run["solids_lost"][-1] == pytest.approx(pumped)
    assert not run["overflow_rate"][:600].any()
    assert run["overflow_rate"][1500:].min() > 5
    assert run["overflow_density"][1200] == 1024
    assert run["overflow_density"][-600:].mean() > 1200


def test_the_overflow_laws_are_a_weir_and_an_orifice():
    low, high = Load(10_100, 0), Load(10_400, 0)
    for law, ratio in (("free", 8), ("full", 2)):
        ship = Ship(law)
        assert ship.overflow_rate(high, 10) / ship.overflow_rate(low, 10) == pytest.approx(ratio)
        assert ship.overflow_rate(low, 11) == 0


@pytest.mark.parametrize("density", [1100, 1400, 1700])
def test_the_density_profile_averages_to_the_mixtures_density(density):
    ship, bed = Ship(), 4000 * 1950
    heights = 4 + 6 * (np.arange(2000) + 0.5) / 2000
    profile = [ship.overflow_density(Load(10e3, bed + 6000 * density, bed), h) for h in heights]
    assert np.mean(profile) == pytest.approx(density, rel=1e-5)


def test_scour_slows_the_bed_and_then_stops_it():
    ship, load = Ship(), Load(3000, 3000 * 1300)
    still = 1000 * 1950 * 0.011 * (276 / 650) * (1350 / 1626) ** 4
    rates = [ship.sedimentation(load, rate) for rate in (0, 6, 11)]
    np.testing.assert_allclose(rates, [still, still * (1 - 36 / (12 * 9)), 0])


def test_the_ship_comes_to_rest_after_its_load_however_long_the_run():
    run = simulate([0, 0.001, 5400, 86400, 1e9])
    assert run["port"][-1] == 0
    assert run["overflow_rate"][-1] < 0.01
    assert run["solids_aboard"][-1] > 0.9 * run["solids_aboard"][2]


def test_the_plant_floats_in_the_sites_water():
    run = simulate([0], water_density=1000)
    assert run["mass"][0] == 1000 * run["volume"][0]


def test_a_seed_fixes_the_run():
    first, again, other = (simulate([0, 60], seed=seed)["mass"][-1] for seed in (1, 1, 2))
    assert first == again != other


def test_trips_conserve_solids_and_restart_their_totals_at_each_discharge():
    run = simulate(range(0, 2 * TRIP, 30), plant=TripPlant)
    aboard, kept = run["solids_aboard"], run["solids_pumped"] - run["solids_lost"]
    for start in (0, TRIP):
        loading = slice(start // 30, (start + DISCHARGING) // 30)
        np.testing.assert_allclose(aboard[loading], kept[loading], atol=1e-6)
        assert run["solids_lost"][loading][-1] > 5000
        assert run["solids_lost"][(start + DISCHARGED) // 30] == 0
    assert aboard[-1] == pytest.approx(0.2 * aboard[(TRIP + DISCHARGING) // 30 - 1], rel=1e-3)
