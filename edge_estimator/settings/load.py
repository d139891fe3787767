"""Loads a whole configuration from its TOML file, which the environment overrides."""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from edge_estimator.models.registry import suggest
from edge_estimator.settings.daemon import (
    ClusterSettings,
    DaemonSettings,
    DisplaySettings,
    HttpSettings,
    LogSettings,
    MqttSettings,
    StorageSettings,
    config_folder,
)
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.names import TopicLevel
from edge_estimator.settings.problems import Key, KeyProblem, Problems, dotted, validate
from edge_estimator.settings.site import SiteSettings, model_cache
from edge_estimator.settings.template import Template, expand
from edge_estimator.settings.toml import read_toml

ENV_PREFIX = "EDGE_ESTIMATOR_"
_MAX_PROBLEMS = 20


class Settings(BaseSettings):
    """A whole configuration. ``sites`` is required, and includes those that templates make."""

    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_nested_delimiter="__", extra="forbid", frozen=True
    )

    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    daemon: DaemonSettings = Field(default_factory=DaemonSettings)
    http: HttpSettings = Field(default_factory=HttpSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)
    display: DisplaySettings = Field(default_factory=DisplaySettings)
    log: LogSettings = Field(default_factory=LogSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)
    sites: dict[TopicLevel, SiteSettings] = Field(default_factory=dict)
    templates: dict[str, Template] = Field(default_factory=dict)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @model_validator(mode="after")
    def _expand_templates(self) -> Self:
        for name, template in self.templates.items():
            self.sites.update(expand(name, template, taken=self.sites))
        self.templates.clear()  # they are sites now, and a reload compares them as such
        if not self.sites:
            raise KeyProblem(("sites",), "is required; add it")
        return self

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        mqtt = self.mqtt
        topics: dict[Key, str] = {("mqtt", "prefix"): mqtt.prefix}
        topics["mqtt", "client_id"] = mqtt.client_id
        for name, site in self.sites.items():
            topics["sites", name] = name
            for sensor, given in site.sensors.items():
                topics["sites", name, "sensors", sensor, "topic"] = given.topic or ""
        if mqtt.embedded and (key := next((k for k, text in topics.items() if " " in text), None)):
            raise KeyProblem(key, "the embedded broker takes no spaces in topics; use - or _")
        return self

    def pick_site(self, name: str | None) -> tuple[str, SiteSettings]:
        """Return the site that ``--site`` names, which may be left out if there is only one."""
        if name is None and len(self.sites) == 1:
            return next(iter(self.sites.items()))
        if name is None:
            raise InputError(
                f"there are several sites; add --site, one of: {', '.join(self.sites)}"
            )
        if name not in self.sites:
            raise InputError(f'--site: there is no site "{name}"; {suggest(name, self.sites)}')
        return name, self.sites[name]


def load_settings(path: Path) -> Settings:
    """Read and validate a configuration, or raise InputError with every problem in it."""
    values = read_toml(path)
    _check_environment()
    token, cache_token = config_folder.set(path.absolute().parent), model_cache.set({})
    try:
        if unknown := _unknown_tables(values):
            raise Problems(unknown)
        return validate(Settings, values)
    except Problems as error:
        lines = [f"{_origin(path, key)}: {dotted(key)}: {text}" for key, text in error.problems]
        if len(lines) > _MAX_PROBLEMS:
            lines[_MAX_PROBLEMS:] = [f"and {len(lines) - _MAX_PROBLEMS} more"]
        raise InputError("\n".join(lines)) from None
    except SettingsError as error:
        raise InputError(
            f"environment: {error}; set one key, as in {ENV_PREFIX}MQTT__HOST"
        ) from None
    finally:
        config_folder.reset(token)
        model_cache.reset(cache_token)


def _unknown_tables(values: dict[str, Any]) -> list[tuple[Key, str]]:
    """Find unknown tables, as pydantic-settings would take some (_env_file) for its own."""
    known = Settings.model_fields
    return [((key,), f"unknown key; {suggest(key, known)}") for key in values if key not in known]


def _check_environment() -> None:
    for table in Settings.model_fields:
        start = f"{ENV_PREFIX}{table.upper()}_"
        for name in os.environ:
            if name.startswith(start) and not name.startswith(start + "_"):
                fixed = name.replace(start, start + "_")
                raise InputError(f"{name}: two underscores follow the table's name; set {fixed}")


def _origin(path: Path, key: Key) -> str:
    variable = ENV_PREFIX + "__".join(map(str, key)).upper()
    return variable if variable in os.environ else str(path)


class _Broker(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_nested_delimiter="__")

    mqtt: MqttSettings = Field(default_factory=MqttSettings)

    @classmethod
    def settings_customise_sources(cls, *given: Any, **sources: Any) -> Any:
        return Settings.settings_customise_sources(*given, **sources)


def load_broker(path: Path | None) -> MqttSettings:
    """Read the broker's settings from the environment and a file, if any. Raises InputError."""
    values = read_toml(path) if path else {}
    if unknown := _unknown_tables(values):
        raise InputError(f"{path}: {Problems(unknown[:1])}")
    token = config_folder.set(path.absolute().parent if path else Path.cwd())
    try:
        return validate(_Broker, {"mqtt": values.get("mqtt", {})}).mqtt
    except Problems as error:
        raise InputError(str(error)) from None
    except SettingsError as error:
        raise InputError(f"environment: {error}; set one key at a time") from None
    finally:
        config_folder.reset(token)
