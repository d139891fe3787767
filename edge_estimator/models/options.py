"""The base of every table of options, and the types of physical options."""

from functools import partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator

from edge_estimator.models.units import amount


class Options(BaseModel):
    """Options are immutable and finite, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def questionable_choices(self) -> list[str]:
        """Return a sentence for each choice that is allowed, but may not be what was meant."""
        return []


def physical(unit: str) -> BeforeValidator:
    """Return a validator that converts text with a unit, or a bare number in SI, to ``unit``."""
    return BeforeValidator(partial(amount, unit=unit))


def _point(given: object) -> tuple[float, float]:
    match given:
        case [x, y]:
            return amount(x, "m"), amount(y, "m")
    raise ValueError('must be x and y, such as ["30 m", "-2 m"]')


Point = Annotated[tuple[float, float], PlainValidator(_point)]
Length = Annotated[float, physical("m")]
Duration = Annotated[float, physical("s")]
Speed = Annotated[float, physical("m/s")]
Fraction = Annotated[float, physical("dimensionless")]
