"""One sensor: what it reports, where its readings are found, and how they are converted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import jmespath
from pydantic import AfterValidator, Field, PlainValidator

from edge_estimator.models.options import Length, Options
from edge_estimator.models.points import Point
from edge_estimator.models.registry import suggest
from edge_estimator.models.terms import Quantity, Role, Sensor
from edge_estimator.models.units import Conversion, amount, conversion
from edge_estimator.settings.names import Name, TopicFilter
from edge_estimator.settings.problems import blame

FormatName = Literal[
    "json", "ttn", "chirpstack", "senml", "influx", "campbell", "signalk", "sparkplug"
]
"""The keys of ``ingest.formats.FORMATS``, which lies in a higher layer."""


def _path(expression: str) -> str:
    try:
        jmespath.compile(expression)
    except ValueError:
        raise ValueError(
            f"is not JMESPath; a name with spaces or dashes needs quotes: '\"{expression}\"'"
        ) from None
    return expression


def column(given: object) -> str | int:
    """A header or a column's number."""
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given >= 1):
        return given
    raise ValueError("must be a header, or a number from 1")


FieldPath = Annotated[str, AfterValidator(_path)]
Column = Annotated[str | int, PlainValidator(column)]


class SensorSettings(Options):
    """What a sensor reports, and where its readings are found."""

    quantity: str
    unit: str | None = None
    depth: Annotated[Length, Field(ge=0)] | None = None
    position: Point | None = None
    pipe: Name | None = None
    diameter: Annotated[Length, Field(gt=0)] | None = None
    noise: Any = None
    topic: TopicFilter | None = None
    format: FormatName = "json"
    field: FieldPath | None = None
    time_field: FieldPath | None = None
    clock: Literal["device", "arrival"] = "device"
    column: Column | None = None
    missing: tuple[float, ...] = ()
    wraps_at: Annotated[float, Field(gt=0, strict=True)] | None = None


@dataclass(frozen=True)
class Source:
    """A sensor's settings, resolved against its model."""

    settings: SensorSettings
    sensor: Sensor
    quantity: Quantity
    convert: Conversion
    """From what the sensor sends to the quantity's unit."""


def resolve(
    name: str, given: SensorSettings, model: str, quantities: Mapping[str, Quantity]
) -> Source:
    """Check a sensor against the quantities that its model takes."""
    key = "sensors", name
    with blame(*key, "quantity"):
        if (quantity := quantities.get(given.quantity)) is None:
            fix = suggest(given.quantity, quantities)
            raise ValueError(f'the {model} model takes no "{given.quantity}"; {fix}')
    with blame(*key, "unit"):
        convert = conversion(given.unit or quantity.unit, quantity.unit)
    with blame(*key, "depth"):
        if quantity.at_depth and given.depth is None:
            raise ValueError(f'is required for {given.quantity}; add depth = "10 cm"')
    with blame(*key, "noise"):
        noise = quantity.noise if given.noise is None else amount(given.noise, quantity.unit)
        if noise < 0 or (noise == 0 and quantity.role is Role.MEASURED):
            raise ValueError("must be above zero; give the sensor's standard deviation")
    with blame(*key, "wraps_at"):
        if given.wraps_at and quantity.role is not Role.COUNTER:
            raise ValueError(f"is for running totals, and {given.quantity} is none; remove it")
    place = given.depth, given.position, given.pipe, given.diameter
    return Source(given, Sensor(name, given.quantity, noise, *place), quantity, convert)
