"""The table of crops, and how a crop grows through its season."""

import math
import re
import tomllib
from datetime import UTC, date, datetime
from functools import cache
from importlib.resources import files
from itertools import accumulate
from typing import NamedTuple

from edge_estimator.models.registry import suggest
from edge_estimator.models.soil.weather.fao56 import YEAR
from edge_estimator.models.terms import DAY

_SEEDLING_ROOTS = 0.2  # m
_DORMANT = 0.15
"""The basal coefficient of a perennial without leaves."""
_STUBBLE, _REGROWTH = 1 / 3, (5.0, 15.0)
"""The canopy that a cut leaves, and the days between which it closes (FAO-56's alfalfa)."""


class Crop(NamedTuple):
    """A row of crops.toml, which explains the fields."""

    days: tuple[float, float, float, float]
    kcb: tuple[float, float, float]
    roots: float
    p: float
    starts: str | None = None

    @property
    def wet_coefficient(self) -> float:
        """The coefficient of crop and soil together just after a wetting (FAO-56, equation 72)."""
        return max(1.2, max(self.kcb) + 0.05)


class Growth(NamedTuple):
    """How far a crop has grown at one time."""

    canopy: float = 1.0
    """Its transpiration, as a share of that in the middle of the season."""
    roots: float = 1.0
    """Its roots' depth, as a share of the grown roots'."""
    in_season: bool = True


@cache
def crops() -> dict[str, Crop]:
    """Return the crops by each of their names."""
    rows, named = tomllib.loads((files(__package__) / "crops.toml").read_text()), dict[str, Crop]()
    for name, row in rows.items():
        crop = Crop(
            tuple(row["days"]), tuple(row["kcb"]), row["roots"], row["p"], row.get("starts")
        )
        named |= {known.replace("_", " "): crop for known in (name, *row.get("also", ()))}
    return named


def crop_name(given: str) -> str:
    """Return the table's name for a crop, which may be given in the plural."""
    name = re.sub(r"[\s_-]+", " ", given).strip().lower()
    for form in name, name.removesuffix("s"), name.removesuffix("es"), re.sub("ies$", "y", name):
        if form in crops():
            return form
    raise ValueError(f'"{given}" is not in the table of crops; {suggest(name, crops())}')


class Season:
    """Follows FAO-56's curve: level, rising, level and falling. Roots grow until the middle."""

    def __init__(self, crop: Crop, start: date, yearly: bool, roots: float) -> None:
        """A ``yearly`` crop begins anew on each anniversary of ``start``, with grown roots."""
        self._kcb, self._ends, self.yearly = crop.kcb, list(accumulate(crop.days)), yearly
        self._start = midnight(start)
        self._first_roots = 1.0 if yearly else min(_SEEDLING_ROOTS / roots, 1.0)

    def __call__(self, time: float) -> Growth:
        """Return the growth at a Unix time."""
        day, (first, middle, last) = (time - self._start) / DAY, self._kcb
        initial, developed, ripening, end = self._ends
        if self.yearly:
            day %= YEAR
        if day < 0 or day > end + (1 if self.yearly else 0):
            return Growth(min(_DORMANT / middle, 1.0) if self.yearly else 0.0, 1.0, False)
        kcb = first + (middle - first) * _share(day, initial, developed)
        kcb += (last - middle) * _share(day, ripening, end)
        roots = self._first_roots + (1 - self._first_roots) * _share(day, 0, developed)
        return Growth(kcb / middle, roots)


def after_cut(growth: Growth, time: float, cut: date, harvested: bool) -> Growth:
    """Return the growth at a Unix time, given a cut. That ends a crop, or it grows again."""
    if (days := (time - midnight(cut)) / DAY) < 0:
        return growth
    if harvested:
        return Growth(0.0, 1.0, False)
    regrown = _STUBBLE + (1 - _STUBBLE) * _share(days, *_REGROWTH)
    return growth._replace(canopy=growth.canopy * regrown)


def midnight(day: date) -> float:
    """Return the Unix time at which a day begins in UTC."""
    return datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()


def yearly_start(starts: str, southern: bool) -> date:
    """Return a date on which a perennial's season begins, given the north's month and day."""
    month, day = map(int, starts.split("-"))
    return date(2000, (month + 5) % 12 + 1 if southern else month, day)


def _share(day: float, start: float, end: float) -> float:
    return min(max((day - start) / max(end - start, math.ulp(1.0)), 0.0), 1.0)
