import pytest

from edge_estimator.models.units import amount, conversion


@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        ("10 cm", "m", 0.1),
        ("12 t", "kg", 12000),
        ("2h", "s", 7200),
        ("0.036/cm", "1/m", 3.6),
        ("1.3 g/cm3", "kg/m3", 1300),
        ("36 m3 h-1", "m3/s", 0.01),
        ("2 %", "m³⋅m⁻³", 0.02),
        ("-9.80665 kPa", "m", -1),
        ("9 degF", "degC", 5),
        (0.002, "mm", 2),
        ("0.002", "mm", 2),
    ],
)
def test_an_option_is_text_with_a_unit_or_a_bare_number_in_si(given, unit, expected):
    assert amount(given, unit) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("value", "unit", "target", "expected"),
    [
        (50, "F", "degC", 10),
        (10, "Deg C", "degC", 10),
        (27, "% VWC", "m3/m3", 0.27),
        (9.80665, "cb suction", "m", -1),
        (100, "cm (tension)", "m", -1),
        (60, "gpm", "L/s", 3.785411784),
        (1, "cfs", "m3/s", 0.3048**3),
        (1, "cy", "m3", 0.9144**3),
        (1, "LT", "kg", 2240 * 0.45359237),
    ],
)
def test_the_trades_spellings_are_units(value, unit, target, expected):
    assert conversion(unit, target)(value) == pytest.approx(expected, rel=1e-10)


def test_a_temperature_reading_converts_with_its_offset():
    assert [conversion("degF", "degC")(f) for f in (-40, 212)] == [-40, 100]


@pytest.mark.parametrize("given", [True, "cm", "1e999 m", "1 m)", "1 kg", ["1 m"], "1 2 m"])
def test_anything_else_is_refused(given):
    with pytest.raises(ValueError, match=r"expected|unit"):
        amount(given, "m")
