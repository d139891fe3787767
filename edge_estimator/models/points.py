"""The type of an option that is a place on the map."""

from typing import Annotated

from pydantic import PlainValidator

from edge_estimator.models.units import amount


def _point(given: object) -> tuple[float, float]:
    match given:
        case [x, y]:
            return amount(x, "m"), amount(y, "m")
    raise ValueError('must be x and y, such as ["30 m", "-2 m"]')


Point = Annotated[tuple[float, float], PlainValidator(_point)]
