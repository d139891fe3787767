"""The hopper model's options, which describe the ship."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from edge_estimator.models.options import Duration, Fraction, Length, Options, physical
from edge_estimator.models.units import amount

Density = Annotated[float, physical("kg/m3")]
Flow = Annotated[float, physical("m3/s")]
Mass = Annotated[float, physical("kg")]
Rows = tuple[tuple[float, float], ...]


def _table(given: object, height: str, unit: str, example: str) -> Rows:
    """Return rows of a height in m and an amount, by rising amount. Heights from above fall."""
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise ValueError(f'needs two rows or more, each such as ["4 m", "{example}"]')
    rows = []
    for number, row in enumerate(given, start=1):
        if not isinstance(row, list | tuple) or len(row) != 2:
            raise ValueError(f'row {number} must be like ["4 m", "{example}"]')
        try:
            rows.append((amount(row[0], "m"), amount(row[1], unit)))
        except ValueError as error:
            raise ValueError(f"row {number}: {error}") from None
    rows.sort(key=lambda row: row[1])
    direction = rows[-1][0] - rows[0][0]
    for (level, held), (next_level, next_held) in pairwise(rows):
        if next_held == held or (next_level - level) * direction <= 0:
            raise ValueError(
                f"{level:g} m gives {held:g} {unit} and {next_level:g} m gives {next_held:g} "
                f"{unit}; as that grows, the {height} must keep rising, or keep falling"
            )
    return tuple(rows)


def _volumes(given: object) -> Rows:
    return _table(given, "level", "m3", "3100 m3")


def _displacements(given: object) -> Rows:
    return _table(given, "draught", "kg", "11500 t")


class PipeOptions(Options):
    """The keys that the hopper model takes on a sensor."""

    pipe: Annotated[str, Field(min_length=1)] | None = None
    """The name that the meters of one pipe share."""
    diameter: Annotated[Length, Field(gt=0)] | None = None
    """The inner diameter of the pipe in which a velocity is measured."""
    along: Annotated[Length, Field(ge=-300, le=300)] | None = None
    """How far forward a level is of the hopper's centre, or a draught of the waterplane's."""


class HopperOptions(Options):
    water_density: Annotated[Density, Field(ge=950, le=1300)] = 1024.0
    grain_density: Annotated[Density, Field(le=10_000)] = 2650.0
    overflow_rate_drift: Annotated[Flow, Field(gt=0, le=100)] = 0.8
    """How much the overflow rate typically changes in a minute."""
    overflow_density_drift: Annotated[Density, Field(gt=0, le=1000)] = 20.0
    """How much the overflow density typically changes in a minute."""
    empty_ship: Mass | None = None
    """The displacement with a dry hopper."""
    hopper_table: Annotated[Rows, PlainValidator(_volumes)] = ()
    displacement_table: Annotated[Rows, PlainValidator(_displacements)] = ()
    lean_density: Annotated[Density, Field(ge=1000, le=1500)] | None = None
    """Mixture that is lighter goes overboard after the meters, and not into the hopper."""
    meter_tolerance: Annotated[Fraction, Field(ge=0.005, le=0.5)] = 0.02
    """The share by which a pipe meter may be off before it needs calibrating."""
    sailing_time: Annotated[Duration, Field(ge=60, le=30 * 86400)] | None = None
    """From the end of one loading to the start of the next, discharging included."""

    @property
    def buoyancy(self) -> float:
        """The share of the solids' mass that they add to the water that they displace."""
        return 1 - self.water_density / self.grain_density

    @model_validator(mode="after")
    def _check_the_sizes(self) -> Self:
        if self.grain_density < self.water_density + 100:
            raise ValueError(
                "grain_density must be at least 100 kg/m3 above water_density; "
                'quartz sand has "2650 kg/m3"'
            )
        if self.empty_ship is not None and self.empty_ship < 50e3:
            raise ValueError(
                f'empty_ship is only {self.empty_ship:g} kg; give its unit, as in "9800 t"'
            )
        if self.displacement_table and self.displacement_table[-1][1] < 50e3:
            raise ValueError('displacement_table is in kg; give its units, as in "11500 t"')
        return self
