"""What a grower's notes do, on a bucket whose depletion is known exactly."""

import json

import pytest

from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.notes import note_payload, read_note
from edge_estimator.ingest.reading import Unusable
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from tests.models.soil.advice.fields import SENSORS, Bucket, site, value
from tests.support.sites import DAY, HOUR, START, tank


def reading(settings, words, hour=0):
    message = Message("#note", note_payload(words, START + round(hour * HOUR)), START + 900 * DAY)
    return read_note(settings, message, message.arrival)


def tell(field, words, hours_ago=0):
    return field.site.add([reading(field.site.settings, words, field.hour - hours_ago)])[-1]


def after(field, days):
    return [field.step() for _ in range(8 * days)][-1]


def test_a_watering_by_hand_counts_as_a_metered_one_until_it_is_undone():
    noted, metered = Bucket(site()), Bucket(site())
    before = after(noted, 8)
    after(metered, 8)
    now = tell(noted, 'Irrigated "2 cm"', hours_ago=-0.01)
    assert [event["message"] for event in now.events] == ["irrigated 20 mm"]
    assert value(before, "depletion") - value(now.estimate, "depletion") > 5
    undone = tell(noted, "undo irrigated 20 mm", hours_ago=-0.01).estimate
    assert value(undone, "depletion") == pytest.approx(value(before, "depletion"), abs=0.1)

    tell(noted, "irrigated 20 mm", hours_ago=-3)
    noted.depletion -= 20
    ours, theirs = noted.step(), metered.step(irrigation=20.0)
    for name in "depletion", "root_zone_storage":
        assert value(ours, name) == pytest.approx(value(theirs, name), abs=0.05)


def test_a_watering_by_hand_ends_the_call_for_one():
    field = Bucket(site())
    assert after(field, 12)["conditions"]["irrigate_now"]
    assert not tell(field, "irrigated 10 mm").estimate["conditions"]["irrigate_now"]


@pytest.mark.parametrize(("meter", "mm"), [("rain", 10), ("irrigation", 0), ("irrigation_rate", 0)])
def test_a_run_ends_the_call_for_water_and_counts_only_where_no_meter_does(meter, mm):
    sensors = SENSORS | {"irrigation": {"quantity": meter}}  # a second rain gauge is no meter
    field = Bucket(site(sensors, irrigation={"rate": "5 mm/h"}))
    before = after(field, 12)
    assert before["conditions"]["irrigate_now"]
    told = tell(field, "ran 2 h")
    assert [event["message"] for event in told.events] == ["ran 120 min"]
    assert not told.estimate["conditions"]["irrigate_now"]
    assert reading(field.site.settings, "ran 2 h").value == pytest.approx(mm)
    assert (value(told.estimate, "depletion") < value(before, "depletion") - 1) == bool(mm)


def test_a_run_says_nothing_without_a_meter_or_a_rate():
    with pytest.raises(Unusable, match=r"irrigation\.rate"):
        reading(site({"top": SENSORS["top"]}).settings, "ran 2 h")


@pytest.mark.parametrize("options", [{}, {"field_capacity": 0.36, "wilting_point": 0.2}])
def test_full_puts_the_depletion_right_where_the_probes_mislead(options):
    field = Bucket(site(**options), offset=-0.03)
    assert value(first := field.step(), "depletion") > 10
    assert "learning" in str(first["reasons"]) or options
    assert abs(value(tell(field, "full").estimate, "depletion")) < 2
    later = after(field, 2)
    # A field capacity that is given wins again within weeks.
    assert value(later, "depletion") == pytest.approx(field.depletion, abs=6 if options else 3)
    assert "wetting" not in str(later["reasons"])


def test_a_probe_that_is_said_to_be_moved_stays_in_use_and_moves_no_water():
    field = Bucket(site())
    after(field, 6)
    tell(field, "moved top", hours_ago=-1)
    tell(field, "moved deep", hours_ago=-1)
    field.offset = -0.08
    estimates = [field.step() for _ in range(16)]
    assert {e["sensors"]["top"]["status"] for e in estimates} == {"ok"}
    assert estimates[-1]["sensors"]["top"]["offset"] == pytest.approx(-0.08, abs=0.01)
    assert value(estimates[-1], "depletion") - value(estimates[0], "depletion") < 12
    assert "sensor_fault" not in field.events


def test_a_cut_lowers_the_use_until_the_crop_has_grown_again():
    cut, uncut = (Bucket(site(crop="pasture", latitude=52)) for _ in "ab")
    for field in cut, uncut:
        field.step()
    tell(cut, "cut")
    use = [[value(field.step(), "evapotranspiration") for _ in range(24)] for field in (cut, uncut)]
    assert use[0][-1] < 0.75 * use[1][-1]
    options = cut.site.settings.amended({"cut": "2026-05-14"}).model.options
    assert options.growth(START / 1e6 + 16 * 86400).canopy == 1


def test_a_new_crop_is_the_same_as_one_in_the_configuration_and_survives_a_restart():
    noted = Bucket(site(crop="wheat", planted="2025-10-20", root_depth=1.2))
    configured = Bucket(site(crop="lettuce", planted="2026-05-14"))
    tell(noted, "planted Lettuces", hours_ago=-3)
    for _ in range(16):
        assert noted.step()["values"] == configured.step()["values"]
        noted.site, resets, *_ = restore("field", noted.site.settings, unpack(save(noted.site)))
        assert resets == []


def test_a_later_sowing_in_the_configuration_ends_a_noted_crop():
    field = Bucket(site(crop="maize", planted="2026-05-17"))
    field.step()
    tell(field, "planted lettuce")
    assert field.site.samples[-1].state.noted
    after(field, 4)
    assert field.site.samples[-1].state.noted == ()


def test_a_volume_is_spread_over_the_irrigated_area():
    settings = site(irrigation={"area": "0.5 ha"}).settings
    assert reading(settings, "irrigated 100 m3")[::2] == ("\nirrigated 20 mm", 20.0)


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"watered", "write irrigated"),
        (b"irrigated", "write irrigated"),
        (b"irrigated 20", 'like "20 mm"'),
        (b"irrigated 20,5 mm", "has a comma"),
        (b"irrigated -3 mm", "no watering"),
        (b"irrigated 2 h", "mm"),
        (b"irrigated 900 L", "irrigation.area"),
        (b"ran 45", 'like "45 min"'),
        (b"ran 0 min", "no run"),
        (b"ran 20 mm", "min"),
        (b"moved tpo", '"top"'),
        (b"planted maiz", '"maize"'),
        (b"planted apples", "latitude"),
        (b"\xff" * 2000, "at most"),
        (json.dumps({"note": "full", "at": 1}).encode(), "give note and time"),
        (json.dumps({"note": "full", "time": "2079-01-01"}).encode(), "in the future"),
        (json.dumps({"note": 3}).encode(), "is no note"),
    ],
)
def test_a_note_that_is_not_understood_is_refused_with_its_fix(payload, named):
    with pytest.raises(Unusable, match=named):
        read_note(site().settings, Message("#note", payload, START), START)


def test_a_retained_note_without_a_time_and_a_note_for_another_model_are_refused():
    with pytest.raises(Unusable, match="retained"):
        read_note(site().settings, Message("#note", b"full", START, retained=True), START)
    with pytest.raises(Unusable, match="takes no notes"):
        reading(tank(), "full")
