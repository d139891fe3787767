"""The river's options. Rates are held per day and concentrations in mg/L, as is customary."""

from typing import Annotated

from pydantic import AfterValidator, Field

from edge_estimator.models.options import Options, physical
from edge_estimator.models.terms import Parameter


def _at_most(most: float, unit: str) -> AfterValidator:
    """Return a check for a missing unit, which makes a number 1000 times too large or more."""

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
    """The flow to use when no gauge reports one."""
    decay_rate: Rate = 0.32
    source: Source = 0.0
    bod_drift: Drift = 0.4**0.5
    """How far a day's forecast from the true state is typically off."""

    reaeration_rate: Rate = 0.5
    photosynthesis: Supply = 0.0
    """The oxygen that rooted plants produce in full light."""
    respiration: Supply = 0.0
    half_light: Annotated[float, physical("W/m2"), Field(ge=1, le=10_000)] = 200.0
    """The sunlight at which plants and algae work at half their maximum rate."""
    air_pressure: Annotated[float, physical("kPa"), Field(ge=40, le=110)] = 101.325
    oxygen_drift: Drift = 0.3

    algae: bool = False
    algal_growth_rate: Rate = 3.0
    """The growth rate in full light, without crowding."""
    upstream_algae: Concentration = 1.0
    algal_capacity: Annotated[Concentration, Field(ge=1)] = 30.0
    """The concentration at which algae shade each other too much to grow."""
    algal_death_rate: Rate = 0.5
    dissolution_rate: Rate = 0.5
    algae_drift: Drift = 0.5

    def parameters(self, oxygen: bool, sunlight: bool) -> dict[str, Parameter]:
        """Return the parameters that have an effect, given whether oxygen and light are sensed."""
        found = {
            # The two standard deviations are those of the paper's Table I.
            "decay_rate": Parameter(self.decay_rate, "1/d", 0.005**0.5, lower=0.0),
            "source": Parameter(self.source, "mg/L/d", 2.0**0.5),
            "volume": _log_normal(self.volume, "m3"),
        }
        if oxygen:
            found["reaeration_rate"] = _log_normal(self.reaeration_rate, "1/d")
            found["respiration"] = Parameter(self.respiration, "mg/L/d", 3.0, lower=0.0)
        if oxygen and sunlight:
            found["photosynthesis"] = Parameter(self.photosynthesis, "mg/L/d", 5.0, lower=0.0)
        if self.algae or (oxygen and sunlight):
            found["half_light"] = _log_normal(self.half_light, "W/m2")
        if self.algae:
            found["algal_growth_rate"] = _log_normal(self.algal_growth_rate, "1/d")
            found["upstream_algae"] = _log_normal(self.upstream_algae, "mg/L")
            found["algal_capacity"] = _log_normal(self.algal_capacity, "mg/L")
            found["algal_death_rate"] = _log_normal(self.algal_death_rate, "1/d")
            found["dissolution_rate"] = _log_normal(self.dissolution_rate, "1/d")
        return found


def _log_normal(value: float, unit: str) -> Parameter:
    return Parameter(value, unit, value / 2 or 1.0, lower=0.0, origin=0.0)
