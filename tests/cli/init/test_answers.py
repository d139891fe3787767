from datetime import date

import pytest

from edge_estimator.cli.init.answers import day, position, quantity


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("5", "5 mm/h"),
        ("2,5", "2.5 mm/h"),
        (".25 Inches an hour", "0.25 in/h"),
        ("5mm/hr", "5 mm/h"),
        ("1.250 l / min", "1.25 L/min"),
        ('8"', "8 in"),
    ],
)
def test_an_amount_is_understood_as_typed(typed, meant):
    assert quantity(typed, "mm/h") == meant


@pytest.mark.parametrize(
    "typed", ["2026-05-14", "14/5/2026", "5/14/2026", "14.05.2026", "May 14, 2026", "14 may 2026"]
)
def test_a_date_is_understood_as_typed(typed):
    assert day(typed) == date(2026, 5, 14)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("45,1", [45.1]), ("33.9°s", [-33.9]), ("45.1,9.7", [45.1, 9.7]), ("4 N 7.5 W", [4, -7.5])],
)
def test_a_position_is_understood_as_typed(typed, meant):
    assert list(position(typed).values()) == meant


@pytest.mark.parametrize(
    ("understand", "typed", "fix"),
    [
        (lambda typed: quantity(typed, "L/h"), "1,200", "1.2 or 1200"),
        (lambda typed: quantity(typed, "cm"), "-20", "above zero"),
        (lambda typed: quantity(typed, "cm"), "deep", "give a number"),
        (day, "May", "with its year"),
        (day, "3/4/2026", "2026-03-04 or 2026-04-03"),
        (position, "Kansas", "give degrees"),
    ],
)
def test_what_is_unclear_is_refused_with_its_fix(understand, typed, fix):
    with pytest.raises(ValueError, match=fix):
        understand(typed)
