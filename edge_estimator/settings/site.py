"""One site: its model, its estimator and its sensors."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import jmespath
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from edge_estimator.estimators.protocol import Estimator
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.learning.augmented import Augmented
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.options import Duration, Length, Options
from edge_estimator.models.points import Point
from edge_estimator.models.protocol import Model
from edge_estimator.models.registry import MODELS, load_class, suggest
from edge_estimator.models.terms import Quantity, Role, Sensor
from edge_estimator.models.units import Conversion, amount, conversion
from edge_estimator.settings.names import Name, TopicFilter
from edge_estimator.settings.problems import KeyProblem, validate


@dataclass(frozen=True)
class Choice:
    """A model or estimator: its name, its class and that class's own options."""

    kind: str
    factory: Any
    options: Options


def choose(table: object, registry: Mapping[str, str]) -> Choice:
    """Read a table such as ``{ kind = "ekf-rem", ... }``, or a kind alone."""
    options = {"kind": table} if isinstance(table, str) else table
    if not isinstance(options, Mapping) or not isinstance(kind := options.get("kind"), str):
        raise KeyProblem(("kind",), f"is required; choose from: {', '.join(registry)}")
    with _at("kind"):
        factory = load_class(kind, registry)
        if not hasattr(factory, "Options"):
            raise ValueError(f'"{kind}" has no Options; subclass Model or Estimator')
    rest = {key: value for key, value in options.items() if key != "kind"}
    return Choice(kind, factory, validate(factory.Options, rest))


@contextmanager
def _at(*key: str) -> Iterator[None]:
    """Blame a key for a ValueError."""
    try:
        yield
    except ValueError as error:
        raise KeyProblem(key, str(error)) from error


def _zone(name: object) -> tzinfo:
    if match := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", str(name)):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'"{name}" is no time zone; write a name like "Europe/Amsterdam", or "+01:00"'
        ) from None


def _path(expression: str) -> str:
    try:
        jmespath.compile(expression)
    except ValueError:
        raise ValueError(
            f"is not JMESPath; a name with spaces or dashes needs quotes: '\"{expression}\"'"
        ) from None
    return expression


def _column(given: object) -> str | int:
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given >= 1):
        return given
    raise ValueError("must be a header, or a number from 1")


def _columns(given: object) -> tuple[str | int, ...]:
    return tuple(map(_column, given if isinstance(given, list | tuple) else [given]))


def _encoding(name: str) -> str:
    try:
        b"time".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError('is no text encoding; write one like "cp1250" or "shift_jis"') from None
    return name


FieldPath = Annotated[str, AfterValidator(_path)]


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
    format: Literal["json"] = "json"
    field: FieldPath | None = None
    time_field: FieldPath | None = None
    clock: Literal["device", "arrival"] = "device"
    column: Annotated[str | int, PlainValidator(_column)] | None = None
    missing: tuple[float, ...] = ()
    wraps_at: Annotated[float, Field(gt=0, strict=True)] | None = None


@dataclass(frozen=True)
class Source:
    """A sensor's settings, resolved against its model."""

    settings: SensorSettings
    sensor: Sensor
    quantity: Quantity
    convert: Conversion
    """From the unit that the sensor sends to the quantity's."""


class SiteSettings(Options):
    """A place with one model and one estimator."""

    model: Annotated[Choice, PlainValidator(partial(choose, registry=MODELS))]
    estimator: Annotated[Choice | None, PlainValidator(partial(choose, registry=ESTIMATORS))] = None
    learn: Learning | None = None
    timezone: Annotated[tzinfo, PlainValidator(_zone)] = UTC
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: Annotated[tuple[str | int, ...], PlainValidator(_columns)] = ()
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    late_window: Annotated[Duration, Field(ge=0, le=366 * 86400)] | None = None
    stale_after: Annotated[Duration, Field(gt=0, le=366 * 86400)] | None = None
    sensors: dict[Name, SensorSettings] = Field(min_length=1)

    @cached_property
    def sources(self) -> dict[str, Source]:
        """The sensors by name, sorted so that their order in the file changes nothing."""
        return {name: self._resolve(name) for name in sorted(self.sensors)}

    @cached_property
    def chosen_estimator(self) -> Choice:
        """The configured estimator, else the one that the model recommends."""
        return self.estimator or choose(self.model.factory.recommended, ESTIMATORS)

    @cached_property
    def learning(self) -> Learning:
        """What is configured; a site that names no estimator learns what its model recommends."""
        if self.learn is not None:
            return self.learn
        return Learning(**({} if self.estimator else self.model.factory.recommended_learning))

    @cached_property
    def built_model(self) -> Model:
        """The physics alone, with nothing learnt."""
        sensors = [source.sensor for source in self.sources.values()]
        with _at("model"):
            model: Model = self.model.factory(self.model.options, sensors)
        return model

    @cached_property
    def built_estimator(self) -> Estimator:
        """The estimator on its model, enlarged by what is learnt. It holds no state."""
        model, choice = self.built_model, self.chosen_estimator
        if self.learning:
            with _at("learn"):
                model = Augmented(model, self.learning)
        with _at("estimator"):
            estimator: Estimator = choice.factory(model, choice.options)
        return estimator

    @property
    def window(self) -> float:
        """``late_window`` in seconds, or the model's default."""
        return self.model.factory.late_window if self.late_window is None else self.late_window

    @property
    def patience(self) -> float:
        """``stale_after`` in seconds, or the model's default."""
        return self.model.factory.stale_after if self.stale_after is None else self.stale_after

    @model_validator(mode="after")
    def _check_by_building(self) -> Self:
        self.built_estimator  # noqa: B018 - a site that cannot be built is bad configuration
        return self

    def _resolve(self, name: str) -> Source:
        given, quantities = self.sensors[name], self.model.factory.quantities
        at = partial(_at, "sensors", name)
        with at("quantity"):
            if (quantity := quantities.get(given.quantity)) is None:
                fix = suggest(given.quantity, quantities)
                raise ValueError(f'the {self.model.kind} model takes no "{given.quantity}"; {fix}')
        with at("unit"):
            convert = conversion(given.unit or quantity.unit, quantity.unit)
        with at("depth"):
            if quantity.at_depth and given.depth is None:
                raise ValueError(f'is required for {given.quantity}; add depth = "10 cm"')
        with at("noise"):
            noise = quantity.noise if given.noise is None else amount(given.noise, quantity.unit)
            if noise < 0 or (noise == 0 and quantity.role is Role.MEASURED):
                raise ValueError("must be above zero; give the sensor's standard deviation")
        with at("wraps_at"):
            if given.wraps_at and quantity.role is not Role.COUNTER:
                raise ValueError(f"is for running totals, and {given.quantity} is none; remove it")
        place = given.depth, given.position, given.pipe, given.diameter
        sensor = Sensor(name, given.quantity, noise, *place)
        return Source(given, sensor, quantity, convert)
