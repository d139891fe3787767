from datetime import UTC

import numpy as np
import pytest

from edge_estimator.ingest.reading import SECOND
from edge_estimator.site.display.charts import ChartMaker
from edge_estimator.site.display.figures import Viewer
from edge_estimator.site.display.series import SeriesCollector
from edge_estimator.site.display.stories import story_of
from edge_estimator.site.replay import replay
from tests.models.soil.advice.fields import FULL, Bucket, site
from tests.support.sites import HOUR, START, at, settings, tank

VIEWER = Viewer("metric", UTC)
KNOWN = {"field_capacity": FULL, "wilting_point": FULL - 0.15}  # refill at 40.5 mm


def charts_of(site, readings, claimed=1):
    collector = SeriesCollector(site, claimed)
    for result in replay("site", site, [reading for sample in readings for reading in sample]):
        collector.add(result)
    maker = ChartMaker(site, collector.finish(), VIEWER)
    story = story_of(site, maker.latest)
    return {c.title: c for part in (story.lead, story.more, story.rest) for c in part(maker)}


def drying(hours):
    """A field that loses 5 mm a day, and gets 50 mm at hour 240."""
    for hour in range(hours):
        water = FULL - (5 * hour / 24 - 50 * (hour >= 240)) / 600
        given = {"rain": 0, "irrigation": 50 * (hour == 240), "reference_et": 5 / 24}
        yield at(hour, top=water, deep=water, **given)


def test_a_thinned_season_keeps_its_advice_its_water_and_its_last_estimate():
    field = site(**KNOWN).settings
    whole, thinned = (charts_of(field, drying(260), n)["Root zone"] for n in (260, 100_000))
    assert len(thinned.traces[3].time) < 12
    assert thinned.marks == whole.marks
    advised, now = whole.marks
    assert advised.time - START / SECOND == pytest.approx(40.5 / 5 * 86400, abs=6 * 3600)
    assert (advised.until, now.time) == tuple((START + h * HOUR) / SECOND for h in (240, 259))
    assert thinned.bars.traces[0].value.tolist() == pytest.approx([50])


def test_bands_stay_inside_their_limits():
    charts = charts_of(site().settings, drying(30))
    for title, most in ("Available water left", 100), ("Time until stress", 720):
        (line,) = charts[title].traces
        assert 0 <= line.low.min() < line.high.max() <= most
    assert charts["Water to apply"].traces[0].low.min() == 0


def test_a_silence_breaks_the_line():
    hours = [*range(20), *range(100, 120)]
    line = charts_of(tank(), [at(hour, level=5) for hour in hours])["Level"].traces[0]
    assert np.flatnonzero(np.isnan(line.value)).tolist() == [20]


@pytest.mark.parametrize(("unit", "head", "shown"), [("pF", -10, 3), ("kPa suction", -10, 98.07)])
def test_a_tensiometer_is_drawn_in_its_own_unit(unit, head, shown):
    sensors = {"t": {"quantity": "pressure_head", "depth": 0.2, "unit": unit}}
    field = settings(model={"kind": "soil", "texture": "loam"}, sensors=sensors)
    chart = charts_of(field, [at(0, t=head), at(1, t=head)])["Sensor t at 20 cm"]
    readings, line = chart.traces
    assert (chart.unit, readings.value[0]) == (unit, pytest.approx(shown, abs=0.01))
    assert (line.low < line.value).all() & (line.value < line.high).all()


@pytest.mark.parametrize(("depletion", "sure"), [(42, "About due"), (70, "Surely due")])
def test_a_field_says_how_surely_a_watering_is_due(depletion, sure):
    timeline = site(**KNOWN, irrigation={"rate": "4 mm/h", "largest_dose": "30 mm"})
    estimate = Bucket(timeline, depletion).step()
    facts = story_of(timeline.settings, estimate).facts(estimate, VIEWER)
    assert [fact.text for fact in facts[:4]] == ["Now", "30 mm", "7 h 30 min", sure]


def test_an_estimate_of_another_model_or_release_gets_the_plain_story():
    estimate = {"values": {"depletion": {"value": 3, "sd": 1, "unit": "mm"}}}
    assert story_of(site().settings, estimate).facts(estimate, VIEWER) == []
