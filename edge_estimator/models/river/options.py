"""The river's options. Rates are held per day and concentrations in mg/L, as the field has them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from edge_estimator.models.options import Options, physical
from edge_estimator.models.terms import Parameter


def _at_most(most: float, unit: str) -> AfterValidator:
    """Catches a number without its unit, which in SI is a thousand times too large or more."""

    def check(value: float) -> float:
        if abs(value) > most:
            raise ValueError(
                f"comes to {value:g} {unit}, beyond {most:g}; a bare number is in SI, so write "
                f'the unit, like "0.3 {unit}"'
            )
        return value

    return AfterValidator(check)


Rate = Annotated[float, physical("1/d"), Field(ge=0), _at_most(500, "/d")]
Source = Annotated[float, physical("mg/L/d"), _at_most(1000, "mg/L/d")]
Supply = Annotated[Source, Field(ge=0)]
Concentration = Annotated[float, physical("mg/L"), Field(ge=0), _at_most(500, "mg/L")]
Drift = Annotated[float, physical("mg/L"), Field(gt=0), _at_most(50, "mg/L")]


class RiverOptions(Options):
    volume: Annotated[float, physical("m3"), Field(ge=1)]
    flow: Annotated[float, physical("m3/s"), Field(ge=0, le=1e6)] = 0.0
    """Stands in for a gauge."""
    decay_rate: Rate = 0.32
    source: Source = 0.0
    bod_drift: Drift = 0.4**0.5
    """How far a day's forecast from the true state is typically off."""

    reaeration_rate: Rate = 0.5
    photosynthesis: Supply = 0.0
    """By rooted plants, in full light."""
    respiration: Supply = 0.0
    half_light: Annotated[float, physical("W/m2"), Field(ge=1, le=10_000)] = 200.0
    """The sunlight at which plants and algae work at half their best."""
    air_pressure: Annotated[float, physical("kPa"), Field(ge=40, le=110)] = 101.325
    oxygen_drift: Drift = 0.3

    algae: bool = False
    algal_growth_rate: Rate = 3.0
    """In full light, while they are few."""
    upstream_algae: Concentration = 1.0
    algal_capacity: Annotated[Concentration, Field(ge=1)] = 30.0
    """At which they shade each other too much to grow."""
    algal_death_rate: Rate = 0.5
    dissolution_rate: Rate = 0.5
    algae_drift: Drift = 0.5

    def parameters(self, oxygen: bool, sunlight: bool) -> dict[str, Parameter]:
        """Those that act in a reach with or without oxygen and a light sensor."""
        found = {
            # The two standard deviations are those of the paper's Table I.
            "decay_rate": Parameter(self.decay_rate, "1/d", 0.005**0.5, lower=0.0),
            "source": Parameter(self.source, "mg/L/d", 2.0**0.5),
            "volume": _by_a_factor(self.volume, "m3"),
        }
        if oxygen:
            found["reaeration_rate"] = _by_a_factor(self.reaeration_rate, "1/d")
            found["respiration"] = Parameter(self.respiration, "mg/L/d", 3.0, lower=0.0)
        if oxygen and sunlight:
            found["photosynthesis"] = Parameter(self.photosynthesis, "mg/L/d", 5.0, lower=0.0)
        if self.algae or (oxygen and sunlight):
            found["half_light"] = _by_a_factor(self.half_light, "W/m2")
        if self.algae:
            found["algal_growth_rate"] = _by_a_factor(self.algal_growth_rate, "1/d")
            found["upstream_algae"] = _by_a_factor(self.upstream_algae, "mg/L")
            found["algal_capacity"] = _by_a_factor(self.algal_capacity, "mg/L")
            found["algal_death_rate"] = _by_a_factor(self.algal_death_rate, "1/d")
            found["dissolution_rate"] = _by_a_factor(self.dissolution_rate, "1/d")
        return found


def _by_a_factor(value: float, unit: str) -> Parameter:
    return Parameter(value, unit, value / 2 or 1.0, lower=0.0, origin=0.0)
