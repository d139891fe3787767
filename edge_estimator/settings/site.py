"""One site: its model, its estimator and its sensors."""

import hashlib
import re
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache, cached_property, partial
from typing import Annotated, Any, Literal, Self, cast
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from edge_estimator.estimators.protocol import Estimator
from edge_estimator.estimators.registry import ESTIMATORS
from edge_estimator.models.learning.augmented import Augmented
from edge_estimator.models.learning.options import Learning
from edge_estimator.models.options import Duration, Options
from edge_estimator.models.protocol import Model
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.settings.names import Name
from edge_estimator.settings.plugins import class_in_file
from edge_estimator.settings.problems import KeyProblem, at_key, validate
from edge_estimator.settings.sensor import ResolvedSensor as ResolvedSensor
from edge_estimator.settings.sensor import SensorSettings, column, read_sensor, resolve

model_cache: ContextVar[dict[object, tuple[Model, Estimator]]] = ContextVar("model_cache")
"""Models and estimators hold no state, so equal sites of one configuration share them here."""


@dataclass(frozen=True)
class ComponentSpec:
    """A model or estimator: its name, its class and that class's own options."""

    kind: str
    factory: Any
    options: Options


_HEAVY, _IMPOSSIBLE = 1_000_000, 20_000_000
_LIGHTEN = "give fewer particles, members or cells, or a shorter window"


def _too_heavy(effort: int) -> str:
    return f"each step works on {effort / 1e6:,.0f} million numbers"


def choose(table: object, registry: Mapping[str, str]) -> ComponentSpec:
    """Read a table such as ``{ kind = "ekf-rem", ... }``, or a kind alone."""
    options = {"kind": table} if isinstance(table, str) else table
    if not isinstance(options, Mapping) or not isinstance(kind := options.get("kind"), str):
        raise KeyProblem(("kind",), f"is required; choose from: {', '.join(registry)}")
    with at_key("kind"):
        factory = class_in_file(kind) if ".py:" in kind else load_class(kind, registry)
        if not hasattr(factory, "Options"):
            raise ValueError(f'"{kind}" has no Options; subclass Model or Estimator')
    rest = {key: value for key, value in options.items() if key != "kind"}
    return ComponentSpec(kind, factory, validate(factory.Options, rest))


def parse_zone(name: object) -> tzinfo:
    """Return the time zone that a name or an offset means. Raises ValueError."""
    if match := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", str(name)):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.casefold() == str(name).casefold():
                return ZoneInfo(known)
        raise ValueError(
            f'"{name}" is not a time zone; write a name like "Europe/Amsterdam", or "+01:00"'
        ) from None


def _columns(given: object) -> tuple[str | int, ...]:
    return tuple(map(column, given if isinstance(given, list | tuple) else [given]))


def _encoding(name: str) -> str:
    try:
        b"time".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError('is not a text encoding; write one like "cp1250" or "shift_jis"') from None
    return name


def _sensor(given: object, info: ValidationInfo) -> object:
    model = info.data.get("model")
    return read_sensor(given, model and model.factory) if isinstance(given, Mapping) else given


@cache
def _recommended_learning(model: Any) -> Learning:
    return Learning(**model.recommended_learning)


class SiteSettings(Options):
    """A place with one model and one estimator."""

    model: Annotated[ComponentSpec, PlainValidator(partial(choose, registry=MODELS))]
    estimator: Annotated[
        ComponentSpec | None, PlainValidator(partial(choose, registry=ESTIMATORS))
    ] = None
    learn: Learning | None = None
    timezone: Annotated[tzinfo, PlainValidator(parse_zone)] = UTC
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    time_column: Annotated[tuple[str | int, ...], PlainValidator(_columns)] = ()
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    late_window: Annotated[Duration, Field(ge=0, le=366 * 86400)] | None = None
    stale_after: Annotated[Duration, Field(gt=0, le=366 * 86400)] | None = None
    sensors: dict[Name, Annotated[SensorSettings, BeforeValidator(_sensor)]] = Field(min_length=1)

    @cached_property
    def sources(self) -> dict[str, ResolvedSensor]:
        """The sensors by name, sorted so that their order in the file changes nothing."""
        live, given = bool(self.topic_count), sorted(self.sensors.items())
        return {name: resolve(name, sensor, self.model, live) for name, sensor in given}

    @cached_property
    def chosen_estimator(self) -> ComponentSpec:
        """The configured estimator, or else the one that the model recommends."""
        return self.estimator or choose(self.model.factory.recommended, ESTIMATORS)

    @cached_property
    def learning(self) -> Learning:
        """The configured learning, or the model's recommendation if no estimator is named."""
        if self.learn is not None:
            return self.learn
        return Learning() if self.estimator else _recommended_learning(self.model.factory)

    @property
    def built_model(self) -> Model:
        """The model's physics alone, with nothing learnt."""
        return self.built[0]

    @property
    def built_estimator(self) -> Estimator:
        """The estimator on its model, enlarged by what is learnt."""
        return self.built[1]

    @cached_property
    def topic_count(self) -> int:
        """How many different topics the sensors have."""
        return len({sensor.topic for sensor in self.sensors.values() if sensor.topic})

    @property
    def late_seconds(self) -> float:
        """``late_window`` in seconds, or the model's default."""
        return self.model.factory.late_window if self.late_window is None else self.late_window

    @property
    def stale_seconds(self) -> float:
        """``stale_after`` in seconds, or the model's default."""
        return self.model.factory.stale_after if self.stale_after is None else self.stale_after

    @cached_property
    def built(self) -> tuple[Model, Estimator]:
        """The model and the estimator, taken from ``model_cache`` if a like site has built them."""
        sensors = [source.sensor for source in self.sources.values()]
        built, key = model_cache.get({}), (self.components_key, *sensors)
        if key not in built:
            with at_key("model"):
                physics = model = self.model.factory(self.model.options, sensors)
            with at_key("learn"):
                model = Augmented(model, self.learning) if self.learning else model
            with at_key("estimator"):
                chosen = self.chosen_estimator
                built[key] = physics, chosen.factory(model, chosen.options)
        return built[key]

    @cached_property
    def components_key(self) -> object:
        """A value that is equal for sites with the same model, estimator and learning."""
        if self.model.kind in MODELS and self.chosen_estimator.kind in ESTIMATORS:
            # A default may depend on other options, so giving its usual value can be a change.
            given = sorted(self.model.options.model_fields_set)
            text = repr((self.model, given, self.chosen_estimator, self.learning))
            return hashlib.sha256(text.encode()).digest()
        return object()  # a user's class may not show all its options; only copies share it

    @property
    def fingerprint(self) -> str:
        """A text that is equal in every process for equal settings."""
        specs = [(spec.kind, spec.options) for spec in (self.model, self.chosen_estimator)]
        keys = (key for key in type(self).model_fields if key not in ("model", "estimator"))
        rest = [(key, getattr(self, key)) for key in keys]
        text = re.sub(r" at 0x[\da-f]+", "", repr([specs, rest]))
        return hashlib.sha256(text.encode()).hexdigest()

    def with_sensors(self, sources: dict[str, ResolvedSensor]) -> Self:
        """Return a built copy with other sensors of the same names, without validating again."""
        site = self.model_copy(update={"sensors": {n: sources[n].settings for n in self.sensors}})
        vars(site)["sources"] = sources
        del vars(site)["built"]
        return site._build()

    def amended(self, changes: Mapping[str, Any]) -> "SiteSettings":
        """Return the site with other options of its model. None stands for an option's default."""
        old = self.model.options
        given = {**{key: getattr(old, key) for key in old.model_fields_set}, **changes}
        options = validate(type(old), {k: v for k, v in given.items() if v is not None})
        return self.rebuilt(model=replace(self.model, options=options))._build()

    def rebuilt(self, **changes: Any) -> Self:
        """Return the site with other keys. A copy would keep what this one has cached."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return cast(Self, self.model_construct(**{**given, **changes}))

    def questionable_choices(self) -> list[str]:
        usual, effort = self.model.factory.recommended_learning, self._effort()
        heavy = [f"{_too_heavy(effort)}, which may take seconds; {_LIGHTEN}"] * (effort > _HEAVY)
        if not (self.estimator and self.learn is None and usual):
            return heavy
        return [
            *heavy,
            f"naming an estimator turns off what the {self.model.kind} model learns by default, "
            "and a running site forgets it; remove estimator, or add a learn table (an empty one "
            "to learn nothing)",
        ]

    def _effort(self) -> int:
        return int(getattr(self.built_estimator, "effort", int)())

    def _build(self) -> Self:
        _ = self.built
        return self

    @model_validator(mode="after")
    def _check_by_building(self) -> Self:
        """Build the site now, since one that cannot be built is bad configuration."""
        if (effort := self._effort()) > _IMPOSSIBLE:
            problem = f"{_too_heavy(effort)}, which takes gigabytes or minutes; {_LIGHTEN}"
            raise KeyProblem(("estimator",), problem)
        return self
