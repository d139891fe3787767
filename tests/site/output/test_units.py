import pytest

from edge_estimator.models.units import conversion
from edge_estimator.site.output.units import in_units, rounded_to, scale


@pytest.mark.parametrize(
    ("unit", "us"),
    [
        ("mm", "inch"),
        ("mm/d", "inch/day"),
        ("cm", "inch"),
        ("m", "foot"),
        ("L", "gallon"),
        ("m3", "yd3"),
        ("m3/s", "cfs"),
        ("kg", "lb"),
        ("kg/m3", "lb/ft3"),
        ("t", "long ton"),
        ("t/h", "long_ton/h"),
        ("degC", "degF"),
    ],
)
def test_us_units_agree_with_pint(unit, us):
    _, factor, offset = scale(unit, "us")
    assert factor * 37 + offset == pytest.approx(conversion(unit, us)(37))


def test_a_ship_weighs_tonnes_and_a_tracer_kilograms():
    assert scale("kg", "metric", 21_225_587)[:2] == ("t", 0.001)
    assert scale("kg", "metric", 12)[:2] == ("kg", 1)


@pytest.mark.parametrize(
    ("metric", "us"),
    [
        ("Irrigate 25 mm within 23 h", "Irrigate 1.0 in within 23 h"),
        ("Irrigate 3 mm now", "Irrigate 0.12 in now"),
        ("irrigated 25.4 mm", "irrigated 1.00 in"),
        ("That is 37,854 L.", "That is 10,000 gal."),
        ("1016 +/- 102 t lost at 2032 t/h", "1,000 +/- 100 long tons lost at 2,000 long tons/h"),
        ('set "5 mm/h" for p15 mm, 3 times', 'set "5 mm/h" for p15 mm, 3 times'),
    ],
)
def test_only_the_amounts_in_a_sentence_are_converted(metric, us):
    assert (in_units(metric, "metric"), in_units(metric, "us")) == (metric, us)


@pytest.mark.parametrize(
    ("value", "doubt", "text"),
    [
        (15963, 5233, "16,000"),
        (46, 150, "46"),
        (0.2346, 0.03, "0.235"),
        (-0.01, 5, "0.0"),
        (2.9e-7, 1e-7, "2.9e-07"),
    ],
)
def test_a_number_has_no_more_digits_than_are_known(value, doubt, text):
    assert rounded_to(value, doubt) == text
