"""Reads the ``[mqtt]`` table alone, for commands that run before there is a site."""

from pathlib import Path
from typing import Any

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from edge_estimator.models.registry import suggest
from edge_estimator.settings.daemon import MqttSettings, config_folder
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import ENV_PREFIX, Settings
from edge_estimator.settings.problems import Problems, dotted, validate
from edge_estimator.settings.toml import read_toml


class _Broker(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_nested_delimiter="__")

    mqtt: MqttSettings = Field(default_factory=MqttSettings)

    @classmethod
    def settings_customise_sources(cls, *given: Any, **sources: Any) -> Any:
        return Settings.settings_customise_sources(*given, **sources)


def load_broker(path: Path | None) -> MqttSettings:
    """Read the broker's settings from the environment and a file, if any. Raises InputError."""
    values, tables = read_toml(path) if path else {}, Settings.model_fields
    if unknown := next((key for key in values if key not in tables), None):
        raise InputError(f"{path}: {unknown}: unknown key; {suggest(unknown, tables)}")
    token = config_folder.set(path.absolute().parent if path else Path.cwd())
    try:
        return validate(_Broker, {"mqtt": values.get("mqtt", {})}).mqtt
    except Problems as error:
        raise InputError("\n".join(f"{dotted(k)}: {text}" for k, text in error.problems)) from None
    except SettingsError as error:
        raise InputError(f"environment: {error}; set one key at a time") from None
    finally:
        config_folder.reset(token)
