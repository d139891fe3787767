"""The commands that run a service: ``run`` for a gateway, ``bridge`` and ``worker`` for a fleet."""

from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from edge_estimator.cli.arguments import Config
from edge_estimator.settings.errors import InputError, require_extra

if TYPE_CHECKING:
    from edge_estimator.settings.load import Settings

_GATEWAY_ONLY = "embedded", "plain_numbers", "home_assistant"


def run(config: Config) -> None:
    """Start the service, which turns readings into advice.

    It takes readings from your MQTT broker, publishes its estimates there, and serves the status
    page. Ctrl-C or SIGTERM stops it, and SIGHUP makes it read the configuration again.
    """
    from edge_estimator.service.daemon import serve
    from edge_estimator.settings.load import load_settings

    def read_again() -> "Settings":
        return _check_topics(config, load_settings(config))

    _serve(config, "daemon", lambda settings: serve(settings, read_again, config))


def bridge(config: Config) -> None:
    """Run a fleet's one bridge, which passes readings from MQTT to NATS."""
    require_extra("nats", "cluster", "a fleet")
    from edge_estimator.service.fleet.bridge import Bridge

    _serve(config, "bridge", lambda settings: Bridge(settings).serve())


def worker(config: Config) -> None:
    """Run one of a fleet's workers, which turn readings into estimates."""
    require_extra("nats", "cluster", "a fleet")
    from edge_estimator.service.fleet.worker import Worker

    _serve(config, "worker", lambda settings: Worker(settings).serve())


def _serve(
    config: Path, role: str, serve: Callable[["Settings"], Coroutine[None, None, None]]
) -> None:
    import asyncio

    from edge_estimator.service.logs import configure_logs, log
    from edge_estimator.settings.load import load_settings

    settings = load_settings(config)
    for key in _GATEWAY_ONLY:
        if role != "daemon" and getattr(settings.mqtt, key):
            raise InputError(f"{config}: mqtt.{key}: is for gateways only; remove it")
    configure_logs(settings.log)
    try:
        asyncio.run(serve(_check_topics(config, settings)))
    except InputError:
        raise
    except Exception:  # noqa: BLE001 - status 1, unlike 2, asks systemd for a restart
        log.exception(f"the {role} failed")
        raise typer.Exit(1) from None


def _check_topics(config: Path, settings: "Settings") -> "Settings":
    """Refuse a site that has no topic at all, and warn of each sensor that has none."""
    from edge_estimator.service.logs import log

    for name, site in settings.sites.items():
        unheard = [sensor for sensor, given in site.sensors.items() if given.topic is None]
        if len(unheard) == len(site.sensors):
            key = f"sites.{name}.sensors.{unheard[0]}.topic"
            raise InputError(f"{config}: {key}: is needed by the daemon; add the MQTT topic")
        if unheard:
            log.info("sensors without a topic are read from files only", site=name, sensors=unheard)
    return settings
