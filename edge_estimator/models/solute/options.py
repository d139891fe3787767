"""The solute's options. Rates are held per day and concentrations in mg/L, which is g/m3."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from edge_estimator.models.options import Fraction, Length, Options, Point, physical
from edge_estimator.models.terms import Parameter

Velocity = Annotated[float, physical("m/d"), Field(ge=-1e6, le=1e6)]
Dispersion = Annotated[float, physical("m2/d"), Field(ge=1e-9, le=1e9)]
Concentration = Annotated[float, physical("mg/L"), Field(ge=0, le=1e6)]

_SOURCE_UNITS = {"mass": "g", "mass_rate": "g/d", "inlet_concentration": "mg/L"}
_AQUIFER_ONLY = "velocity_y", "dispersion_y", "thickness", "porosity", "source"


def _instant(given: object) -> float:
    try:
        moment = datetime.fromisoformat(str(given))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise ValueError('must be a time with its zone, such as "2026-05-14T06:00:00+02:00"')
    return moment.timestamp()


class WellOptions(Options):
    """The keys that the solute model takes on a sensor."""

    position: Point | None = None
    """Where a well is on the map: x and y in m."""


class SoluteOptions(Options):
    mass: Annotated[float, physical("g"), Field(gt=0, le=1e15)] | None = None
    """The mass that is spilt into an aquifer at one instant."""
    mass_rate: Annotated[float, physical("g/d"), Field(gt=0, le=1e15)] | None = None
    """The rate at which mass leaks into an aquifer."""
    inlet_concentration: Annotated[Concentration, Field(gt=0)] | None = None
    """The concentration of the water that enters a column."""
    released: Annotated[float, PlainValidator(_instant)] | None = None
    """When the release began; by default at the first sample."""
    duration: Annotated[float, physical("d"), Field(gt=0)] | None = None
    """How long a leak or an inflow lasts; by default for ever."""
    source: Point = (0.0, 0.0)

    velocity_x: Velocity
    velocity_y: Velocity = 0.0
    dispersion_x: Dispersion
    dispersion_y: Dispersion | None = None
    decay_rate: Annotated[float, physical("1/d"), Field(ge=0, le=1e6)] = 0.0
    background: Concentration = 0.0
    thickness: Annotated[Length, Field(ge=0.001)] | None = None
    porosity: Annotated[Fraction, Field(ge=1e-6, le=1)] = 0.3

    @property
    def is_column(self) -> bool:
        return self.inlet_concentration is not None

    @property
    def strength(self) -> str:
        """The name of the option that says how much is released."""
        return next(name for name in _SOURCE_UNITS if getattr(self, name) is not None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, name) is not None for name in _SOURCE_UNITS) != 1:
            raise ValueError(
                "needs one source: give mass for a spill, mass_rate for a leak, "
                "or inlet_concentration for a column"
            )
        if self.mass and self.duration:
            raise ValueError("a mass is spilt at once; remove duration, or give a mass_rate")
        if self.is_column:
            if stray := [name for name in _AQUIFER_ONLY if name in self.model_fields_set]:
                raise ValueError(f"a column has no {stray[0]}; remove it")
            if self.velocity_x <= 0:
                raise ValueError(
                    "a column's velocity_x points away from its inlet; make it above zero"
                )
        elif self.thickness is None:
            raise ValueError('an aquifer needs its saturated thickness; add thickness = "5 m"')
        return self

    def parameters(self, distance: float, noise: float) -> dict[str, Parameter]:
        """Return the parameters, for sensors with this noise up to ``distance`` from the source."""
        # Dispersion alone moves the solute too, which gives a scale of speed in still water.
        speed = abs(complex(self.velocity_x, self.velocity_y)) or self.dispersion_x / distance
        slowest = 0.0 if self.is_column else -float("inf")
        strength = getattr(self, self.strength)
        found = {
            "velocity_x": Parameter(self.velocity_x, "m/d", 0.2 * speed, lower=slowest),
            "dispersion_x": _log_normal(self.dispersion_x, "m2/d", 0.7),
            "decay_rate": Parameter(self.decay_rate, "1/d", self.decay_rate + speed / distance / 5),
            "background": Parameter(self.background, "mg/L", self.background / 5 + 5 * noise),
            self.strength: _log_normal(strength, _SOURCE_UNITS[self.strength], 0.3),
        }
        if not self.is_column:
            across = self.dispersion_y or self.dispersion_x / 10
            found["velocity_y"] = Parameter(self.velocity_y, "m/d", 0.05 * speed)
            found["dispersion_y"] = _log_normal(across, "m2/d", 0.7)
        return found


def _log_normal(value: float, unit: str, share: float) -> Parameter:
    return Parameter(value, unit, share * value, lower=0.0, origin=0.0)
