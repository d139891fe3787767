"""The table of crops and their seasons, against FAO-56's worked example and the calendar."""

from datetime import UTC, date, datetime

import pytest

from edge_estimator.models.soil.crops import crops
from tests.models.soil.columns import DAY, soil
from tests.support.sites import settings


def time(*day):
    return datetime(*day, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(("day", "kcb"), [(12, 0.15), (37, 0.63), (65, 1.14), (90, 0.70)])
def test_dry_beans_follow_example_30(day, kcb):
    own = {"stage_days": (25, 25, 30, 20), "basal_coefficients": (0.15, 1.14, 0.25)}
    options = soil(crop="Dry beans", planted=date(2026, 5, 1), **own).options
    assert 1.14 * options.growth(time(2026, 5, 1) + day * DAY).canopy == pytest.approx(
        kcb, abs=0.01
    )


def test_roots_grow_from_a_seedlings_to_the_tables():
    options = soil(crop="corn", planted="2026-05-01").options
    reached = [options.roots * options.growth(time(2026, m, 1)).roots for m in (5, 8)]
    assert reached == pytest.approx([0.2, 1.0])
    assert options.of_crop("allowed_depletion") == 0.55
    assert (
        soil(crop="corn", planted="2026-05-01", allowed_depletion=0.4).options.of_crop(
            "allowed_depletion"
        )
        == 0.4
    )


@pytest.mark.parametrize("year", [2020, 2031])
def test_a_perennial_is_in_leaf_in_its_own_hemispheres_summer(year):
    north, south = (soil(crop="kiwifruit", latitude=at).options for at in (44, -38))
    assert [north.growth(time(year, m, 15)).in_season for m in (1, 7)] == [False, True]
    assert [south.growth(time(year, m, 15)).in_season for m in (1, 7)] == [True, False]


def test_every_row_is_a_crop_that_can_be_grown():
    for name, crop in crops().items():
        options = soil(crop=name, planted="2026-04-01", latitude=45, depth=3).options
        assert 0.2 <= crop.p <= 0.7
        assert sum(crop.days) <= (366 if crop.starts else 420)
        days = (time(2026, 4, 1) + day * DAY for day in range(0, 365, 5))
        assert max(options.growth(day).canopy for day in days) >= 0.99, name


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"crop": "maiz"}, "maize"),
        ({"crop": "maize"}, "planted"),
        ({"crop": "apple"}, "latitude"),
        ({"planted": "2026-05-02"}, "crop"),
        ({"crop": "maize", "planted": "02/05/2026"}, "year first"),
    ],
)
def test_a_crop_that_is_not_fully_given_is_refused_with_the_fix(options, fix):
    with pytest.raises(ValueError, match=fix):
        soil(**options)


def test_a_site_that_overrides_its_crop_with_the_plain_default_has_its_own_model():
    maize = {"kind": "soil", "texture": "loam", "crop": "maize", "planted": "2026-05-01"}
    sensors = {"top": {"quantity": "water_content", "depth": 0.1}}
    own, usual = (
        settings(model=maize | given, sensors=sensors) for given in ({"allowed_depletion": 0.5}, {})
    )
    assert own.components_key != usual.components_key
