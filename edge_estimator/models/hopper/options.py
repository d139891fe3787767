"""The hopper model's options, which describe the ship."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from edge_estimator.models.options import Duration, Length, Options, physical
from edge_estimator.models.units import amount

Density = Annotated[float, physical("kg/m3")]
Flow = Annotated[float, physical("m3/s")]
Mass = Annotated[float, physical("kg")]
Rows = tuple[tuple[float, float], ...]


def _table(given: object) -> Rows:
    """Return the rows of level and volume, by rising volume. Levels read from above fall."""
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise ValueError('needs two rows or more, such as [["0 m", "0 m3"], ["12 m", "11400 m3"]]')
    rows = sorted((_row(n, row) for n, row in enumerate(given, start=1)), key=lambda row: row[1])
    direction = rows[-1][0] - rows[0][0]
    for (level, volume), (next_level, next_volume) in pairwise(rows):
        if next_volume == volume or (next_level - level) * direction <= 0:
            raise ValueError(
                f"{level:g} m holds {volume:g} m3 and {next_level:g} m holds {next_volume:g} m3; "
                "as the volume grows, the level must keep rising, or keep falling"
            )
    return tuple(rows)


def _row(number: int, row: object) -> tuple[float, float]:
    if not isinstance(row, list | tuple) or len(row) != 2:
        raise ValueError(f'row {number} must be a level and a volume, such as ["4 m", "3100 m3"]')
    try:
        return amount(row[0], "m"), amount(row[1], "m3")
    except ValueError as error:
        raise ValueError(f"row {number}: {error}") from None


class PipeOptions(Options):
    """The keys that the hopper model takes on a sensor."""

    pipe: Annotated[str, Field(min_length=1)] | None = None
    """The name that the meters of one pipe share."""
    diameter: Annotated[Length, Field(gt=0)] | None = None
    """The inner diameter of the pipe in which a velocity is measured."""


class HopperOptions(Options):
    water_density: Annotated[Density, Field(ge=950, le=1300)] = 1024.0
    grain_density: Annotated[Density, Field(le=10_000)] = 2650.0
    overflow_rate_drift: Annotated[Flow, Field(gt=0, le=100)] = 0.8
    """How much the overflow rate typically changes in a minute."""
    overflow_density_drift: Annotated[Density, Field(gt=0, le=1000)] = 20.0
    """How much the overflow density typically changes in a minute."""
    empty_ship: Mass | None = None
    """The displacement with a dry hopper."""
    hopper_table: Annotated[Rows, PlainValidator(_table)] = ()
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
        return self
