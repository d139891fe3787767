"""The options that describe an irrigation system."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from edge_estimator.models.options import Fraction, Length, Options, Speed, physical

_FASTEST = 0.3 / 3600  # m/s


class Irrigation(Options):
    """How water is applied, and at what tension. docs/irrigation.md explains each option."""

    rate: Annotated[Speed, Field(gt=0)] | None = None
    flow: Annotated[float, physical("m3/s"), Field(gt=0)] | None = None
    area: Annotated[float, physical("m2"), Field(gt=0)] | None = None
    efficiency: Annotated[Fraction, Field(ge=0.2, le=1)] = 1.0
    largest_dose: Length | None = None
    wetted_fraction: Annotated[Fraction, Field(ge=0.05, le=1)] = 1.0
    threshold: Length | None = None
    """The suction at which to irrigate, in m of water."""

    @property
    def speed(self) -> float | None:
        """The application rate over the whole area in m/s, if it is known."""
        return self.flow / self.area if self.flow and self.area else self.rate

    @field_validator("largest_dose")
    @classmethod
    def _check_dose(cls, dose: float | None) -> float | None:
        if dose is not None and not 0.001 <= dose <= 0.3:
            raise ValueError('must be 1 to 300 mm; write it with its unit, like "25 mm"')
        return dose

    @field_validator("threshold", mode="before")
    @classmethod
    def _check_unit(cls, given: object) -> object:
        if isinstance(given, int | float):
            raise ValueError(f'needs its unit, like "{given} kPa"')
        return given

    @field_validator("threshold")
    @classmethod
    def _as_suction(cls, head: float | None) -> float | None:
        if head is not None and not 0.1 <= abs(head) <= 153:
            raise ValueError('must be a tension of 1 to 1500 kPa, like "30 kPa"')
        return head and abs(head)

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.flow and self.rate:
            raise ValueError("give rate or flow, and not both")
        if self.flow and not self.area:
            raise ValueError('flow needs the area that it waters, like area = "0.5 ha"')
        if (self.speed or 0.0) > _FASTEST:
            raise ValueError(
                f"this applies {3.6e6 * (self.speed or 0):,.0f} mm an hour; write units, like "
                'rate = "5 mm/h" or flow = "20 m3/h"'
            )
        return self
