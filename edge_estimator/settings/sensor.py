"""One sensor: what it reports, where its readings are found, and how they are converted."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import jmespath
from pydantic import AfterValidator, Field, PlainValidator, create_model, model_validator

from edge_estimator.models.options import Length, Options
from edge_estimator.models.registry import MODELS, load_class, suggest
from edge_estimator.models.terms import Quantity, Role, Sensor
from edge_estimator.models.units import Conversion, amount, conversion
from edge_estimator.settings.calibration import PF, TOPP, Calibration, Curved, Polynomial
from edge_estimator.settings.devices import with_preset
from edge_estimator.settings.errors import missing_extra
from edge_estimator.settings.names import TopicFilter
from edge_estimator.settings.problems import KeyProblem, at_key, validate

if TYPE_CHECKING:
    from edge_estimator.settings.site import ComponentSpec

FormatName = Literal[
    "json", "ttn", "chirpstack", "senml", "influx", "campbell", "signalk", "sparkplug", "xml",
    "delimited",
]  # fmt: skip
"""The keys of ``ingest.formats.FORMATS``, which lies in a higher layer."""
_SPARKPLUG_TOPIC = re.compile(
    r"spBv1\.0/([^/]+/((N[A-Z]+|\+)/[^/]+|(D[A-Z]+|\+)/[^/]+/[^/]+)|([^/]+/){0,2}#)"
)
_SUCTION = re.compile(r" +\(?(suction|tension)\)?$", re.IGNORECASE)
"""These words reverse a reading's sign, so they are removed from the unit of a noise level."""


def _path(expression: str) -> str:
    try:
        jmespath.compile(expression)
    except ValueError:
        raise ValueError(
            f"is not JMESPath; a name with spaces or punctuation needs quotes: '\"{expression}\"'"
        ) from None
    return expression


def column(given: object) -> str | int:
    """Validate a column's header or number."""
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given >= 1):
        return given
    raise ValueError("must be a header, or a number from 1")


def _selection(given: object, prefix: str = "") -> tuple[tuple[str, str], ...]:
    """Flatten the nested tables that TOML makes of dotted keys into paths and values."""
    if isinstance(given, Mapping):
        inner = (_selection(value, f"{prefix}.{key}") for key, value in given.items())
        return tuple(sorted(pair for pairs in inner for pair in pairs))
    if prefix and isinstance(given, str | int):
        return ((prefix[1:], str(given)),)
    raise ValueError('must be a table of text or whole numbers, like { id = "00e123" }')


def _calibration(given: object) -> Calibration | str:
    if isinstance(given, Mapping):
        return validate(Calibration, given)
    if str(given).lower() == "topp":
        return "topp"
    raise ValueError('must be "topp", or a table like { scale = 0.1, offset = -5 }')


FieldPath = Annotated[str, AfterValidator(_path)]
Column = Annotated[str | int, PlainValidator(column)]


class SensorSettings(Options):
    """What a sensor reports, and where its readings are found."""

    quantity: str
    device: str | None = None
    unit: str | None = None
    calibration: Annotated[Calibration | str | None, PlainValidator(_calibration)] = None
    depth: Annotated[Length, Field(ge=0)] | None = None
    noise: Any = None
    topic: TopicFilter | None = None
    format: FormatName = "json"
    select: Annotated[tuple[tuple[str, str], ...], PlainValidator(_selection)] = ()
    records: FieldPath | None = None
    field: FieldPath | None = None
    time_field: FieldPath | None = None
    clock: Literal["device", "arrival"] = "device"
    column: Column | None = None
    missing: tuple[float, ...] = ()
    wraps_at: Annotated[float, Field(gt=0, strict=True)] | None = None
    rebirth: bool = False

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: object) -> object:
        if isinstance(given, Mapping) and "device" in given and "quantity" in given:
            return with_preset(given)
        return given

    @model_validator(mode="after")
    def _check_delimited(self) -> Self:
        if self.format == "delimited" and not isinstance(self.column, int):
            raise KeyProblem(("column",), 'format = "delimited" needs its number, from 1')
        return self

    @model_validator(mode="after")
    def _check_sparkplug(self) -> Self:
        if self.format != "sparkplug":
            if self.rebirth:
                raise KeyProblem(("rebirth",), 'is for format = "sparkplug"; remove it')
            return self
        if self.topic and not _SPARKPLUG_TOPIC.fullmatch(self.topic):
            forms = '"spBv1.0/GROUP/DDATA/NODE/DEVICE" or "spBv1.0/GROUP/NDATA/NODE"'
            raise KeyProblem(("topic",), f"is not a Sparkplug data topic; write {forms}")
        try:
            import_module("google.protobuf")
        except ImportError:
            raise KeyProblem(("format",), str(missing_extra("sparkplug", "this format"))) from None
        return self


@cache
def sensor_table(own: type[Options], with_built_in: bool) -> type[SensorSettings]:
    """Return the class of a sensor with a model's keys, and perhaps all built-in models' too."""
    others = [load_class(kind, MODELS).SensorOptions for kind in MODELS] if with_built_in else []
    bases: list[Any] = [table for table in dict.fromkeys([own, *others]) if table is not Options]
    return create_model(
        "SensorSettings", __base__=(SensorSettings, *bases), __doc__=SensorSettings.__doc__
    )


def read_sensor(keys: Mapping[str, Any], model: Any) -> SensorSettings:
    """Validate a sensor's table for a model's class.

    The keys of another built-in model are accepted too, as released configurations may have them.
    Those models are imported only when a key is not otherwise known.
    """
    own = getattr(model, "SensorOptions", Options)
    known = keys.keys() <= sensor_table(own, False).model_fields.keys()
    return validate(sensor_table(own, not known), keys)


@dataclass(frozen=True)
class ResolvedSensor:
    """A sensor's settings, resolved against its model."""

    settings: SensorSettings
    sensor: Sensor
    quantity: Quantity
    convert: Conversion
    """Converts what the sensor sends to the quantity's unit."""


def _conversion(given: SensorSettings, unit: str) -> Conversion:
    if given.calibration == "topp":
        if unit != "m3/m3" or given.unit not in (None, unit):
            raise ValueError('"topp" gives a water content in m3/m3; remove unit or calibration')
        return Curved(curve=Polynomial(TOPP))
    if given.unit == "pF":
        if given.calibration:
            raise ValueError('a calibration cannot give pF; let it give "cm suction"')
        return Curved(conversion("cm", unit).scale, curve=PF())
    change = conversion(given.unit or unit, unit)
    return (
        given.calibration.before(change) if isinstance(given.calibration, Calibration) else change
    )


def _over_area(given: SensorSettings, unit: str, area: float | None) -> Conversion:
    """Return the conversion to a depth of water from either a depth or a volume over ``area``."""
    try:
        volume = _conversion(given, f"m2 * {unit}")
    except ValueError:
        return _conversion(given, unit)
    if area is None:
        raise ValueError('is a volume; give the model irrigation.area, like "0.5 ha"')
    return replace(volume, scale=volume.scale / area, offset=volume.offset / area)


def _noise(given: SensorSettings, quantity: Quantity) -> float:
    """Read the noise. A bare number is in SI, and is refused if plainly in the sensor's unit."""
    bare = isinstance(given.noise, int | float)
    noise = amount(given.noise if bare else _SUCTION.sub("", str(given.noise)), quantity.unit)
    if noise < 0 or (noise == 0 and quantity.role is Role.MEASURED):
        raise ValueError("must be above zero; give the sensor's standard deviation")
    if bare and noise and quantity.noise and given.unit and given.unit != "pF":
        meant = f"{given.noise:g} {_SUCTION.sub('', given.unit)}"
        off, meant_off = (
            abs(math.log10(value / quantity.noise))
            for value in (noise, amount(meant, quantity.unit))
        )
        if off > max(meant_off + 0.5, 1):
            raise ValueError(f'with no unit this is {noise:g} {quantity.unit}; write "{meant}"')
    return noise


def resolve(
    name: str, given: SensorSettings, model: "ComponentSpec", live: bool = False
) -> ResolvedSensor:
    """Check a sensor against the quantities that its model takes. A ``live`` site has a topic."""
    key, quantities = ("sensors", name), model.factory.quantities
    with at_key(*key, "quantity"):
        if (quantity := quantities.get(given.quantity)) is None:
            fix = suggest(given.quantity, quantities)
            raise ValueError(f'the {model.kind} model takes no "{given.quantity}"; {fix}')
    with at_key(*key, "unit"):
        if quantity.area and given.unit:
            convert = _over_area(given, quantity.unit, quantity.area(model.options))
        else:
            convert = _conversion(given, quantity.unit)
    with at_key(*key, "depth"):
        if quantity.at_depth and given.depth is None:
            raise ValueError(f'is required for {given.quantity}; add depth = "10 cm"')
    with at_key(*key, "noise"):
        noise = quantity.noise if given.noise is None else _noise(given, quantity)
    with at_key(*key, "wraps_at"):
        if given.wraps_at and quantity.role is not Role.COUNTER:
            raise ValueError(f"is for running totals, and {given.quantity} is not one; remove it")
    options = {k: v for k, v in given if k not in SensorSettings.model_fields and v is not None}
    sensor = Sensor(name, given.quantity, noise, given.depth, options, live and not given.topic)
    return ResolvedSensor(given, sensor, quantity, convert)
