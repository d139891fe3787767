"""What the balance learns of a bucket whose capacity and depletion are known."""

import numpy as np
import pytest

from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from tests.models.soil.advice.fields import FULL, SENSORS, SIZE, Bucket, site, value
from tests.support.sites import at


@pytest.mark.parametrize(
    ("texture", "offset", "gain"),
    [("silt loam", 0, 1), ("sandy loam", 0, 1), ("clay", 0, 1), ("loam", 0.1, 1), ("loam", 0, 1.3)],
)
def test_a_wrong_texture_offset_or_gain_washes_out(texture, offset, gain):
    field = Bucket(site(texture=texture), 20.0, offset, gain)
    list(field.weeks(6))
    rows = [(e, value(e, "depletion") - field.depletion) for e in field.weeks(2)]
    assert np.sqrt(np.mean([error**2 for _, error in rows])) < 6
    capacity = [value(estimate, "field_capacity") for estimate, _ in rows]
    assert np.ptp(capacity) < 0.003
    assert (
        abs(capacity[-1] - FULL - offset) / 2 < rows[-1][0]["values"]["field_capacity"]["sd"] < 0.02
    )


@pytest.mark.parametrize("mm", [2, 10, 40, 120])
@pytest.mark.parametrize("depletion", [0, 30])
def test_rain_lowers_the_need_even_while_the_capacity_is_unknown(depletion, mm):
    wet, dry = (Bucket(site(texture="loam"), depletion) for _ in range(2))
    before = [value(field.step(), "irrigation_need") for _ in range(16) for field in (wet, dry)]
    assert value(wet.step(rain=mm), "irrigation_need") <= before[-1]
    dry.step()
    for _ in range(24):
        assert value(wet.step(), "irrigation_need") <= value(dry.step(), "irrigation_need")


def test_a_growers_own_limits_give_the_figures_of_a_hand_calculation():
    own = site(root_depth=0.5, field_capacity=0.3, wilting_point=0.1, allowed_depletion=0.4)
    estimate = own.add(at(0, top=0.24, deep=0.26))[0].estimate
    # The upper probe stands for 30 of the 50 cm.
    assert value(estimate, "depletion") == pytest.approx(300 * 0.06 + 200 * 0.04, abs=0.1)
    assert value(estimate, "stress_depletion") == pytest.approx(40)
    assert value(estimate, "hours_to_stress") == pytest.approx(24 * 14 / 5, abs=0.5)
    assert value(estimate, "wilting_point") == pytest.approx(0.1)


@pytest.mark.parametrize(("given", "reports"), [(FULL, 0), (FULL - 0.08, 1), (FULL + 0.08, 1)])
def test_a_given_field_capacity_is_used_and_reported_once_if_it_is_wrong(given, reports):
    field = Bucket(site(field_capacity=given), 20.0)
    assert value(field.step(), "depletion") == pytest.approx(20 + SIZE * (given - FULL), abs=2)
    list(field.weeks(4))
    assert field.events.count("capacity_contradicted") == reports


def test_moving_water_by_hours_or_deepening_the_column_hardly_changes_the_depletion():
    def season(shift=0, **options):
        timeline, truth = site(**options), Bucket(site())
        rows = [(e["sensors"], e["time"]) for e in truth.weeks(4)]
        for step, (sensors, _) in enumerate(rows, 1):
            probes = {name: sensors[name]["reading"] for name in ("top", "deep")}
            rain = 45.0 * (step > 9 and (step + shift) % 56 == 0)
            readings = at(3 * step, **probes, rain=rain, irrigation=0.0, reference_et=0.625)
            yield value(timeline.add(readings)[-1].estimate, "depletion")

    usual = np.array(list(season()))
    # In the step that the rain is moved to, the two rightly differ by all of it.
    others = np.arange(1, len(usual) + 1) % 56 != 55
    assert np.abs(usual - list(season(shift=1)))[others].max() < 5
    assert list(season(depth=3.0)) == pytest.approx(usual, abs=0.01)


def test_a_silent_probe_leaves_the_depletion_to_the_other_and_the_weather():
    field = Bucket(site())
    list(field.weeks(3))
    for _ in range(8):
        field.step()
    for step in range(1, 33):
        water = FULL - (field.depletion + 0.625 * step) / SIZE
        readings = at(field.hour + 3 * step, top=water, rain=0, irrigation=0, reference_et=0.625)
        estimate = field.site.add(readings)[-1].estimate
    assert value(estimate, "depletion") == pytest.approx(field.depletion + 20, abs=5)


def test_a_new_probe_keeps_the_share_of_water_that_was_left():
    field = Bucket(site())
    *_, before = (field.step() for _ in range(60))
    more = site(SENSORS | {"third": {"quantity": "water_content", "depth": 0.3}})
    field.site, *_ = restore("field", more.settings, unpack(save(field.site)))
    after = field.step(third=0.33)
    assert value(after, "depletion") == pytest.approx(value(before, "depletion"), abs=8)


def test_with_a_crop_the_evapotranspiration_is_that_of_fao_56():
    field = Bucket(site(crop="maize", planted="2026-02-20", root_depth=0.6))
    *_, estimate = (field.step() for _ in range(3))
    # In mid-season Kcb is 1.15, and the wet soil adds the 0.05 that is left up to Kc max.
    assert value(estimate, "evapotranspiration") == pytest.approx(5 * 1.2, rel=0.03)
