import pytest

from edge_estimator.settings.site import SiteSettings

PROBE = {"probe": {"quantity": "water_content", "depth": 0.1}}
GAUGE = {"volume": {"quantity": "hopper_volume"}}


def values(unobserved=(), **numbers):
    return {
        name: {"value": value, "sd": 0.1} | ({"observed": False} if name in unobserved else {})
        for name, value in numbers.items()
    }


@pytest.mark.parametrize(
    ("need", "hours", "headline", "urgent"),
    [
        (18.2, 71.9, "Irrigate 18 mm within 2 days", False),
        (30.0, 23.5, "Irrigate 30 mm within 23 h", True),
        (41.0, 0.0, "Irrigate 41 mm now", True),
        (12.0, 720.0, "No irrigation needed this week", False),
        (0.0, 100.0, "No irrigation needed", False),
    ],
)
def test_a_soil_that_learns_says_when_to_irrigate_and_errs_early(need, hours, headline, urgent):
    site = SiteSettings(model={"kind": "soil", "texture": "loam"}, sensors=PROBE)
    assert site.built_estimator.model is not site.built_model
    given = values(irrigation_need=need, hours_to_stress=hours, available_fraction=0.62)
    answer = site.built_estimator.model.answer(given, {})
    detail = "The root zone holds 62% of its available water, give or take 20%."
    assert answer == (headline, detail, urgent)


@pytest.mark.parametrize(
    ("conditions", "unobserved", "headline"),
    [
        ({"phase": "overflowing", "loading_pays": True}, (), "Keep loading"),
        ({"phase": "overflowing"}, ("loss_rate", "loss_share"), "Overflowing"),
        ({"phase": "overflowing", "loading_pays": False}, (), "Stop loading and sail"),
        ({"phase": "sailing", "loading_pays": False}, (), "Sailing"),
    ],
)
def test_a_hopper_gives_only_the_figures_that_it_observes(conditions, unobserved, headline):
    model = SiteSettings(model="hopper", sensors=GAUGE).built_model
    numbers = {"loss_rate": 3100, "production_rate": 10000, "loss_share": 12, "solids_aboard": 9000}
    answer = model.answer(values(unobserved, **numbers), conditions)
    assert answer.headline == headline
    assert answer.urgent == headline.startswith("Stop")
    assert ("12%" in answer.detail) == (not unobserved)
    now = conditions["phase"] == "overflowing" and not unobserved
    assert ("Of the solids coming in now, 31% go overboard." in answer.detail) == now
