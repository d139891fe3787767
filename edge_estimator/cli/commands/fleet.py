"""``edge-estimator bridge`` and ``edge-estimator worker``"""

from pathlib import Path

import typer

from edge_estimator.cli.arguments import Config

_GATEWAY_ONLY = "embedded", "plain_numbers", "home_assistant"


def bridge(config: Config) -> None:
    """Run a fleet's one bridge: readings from MQTT into NATS JetStream, until SIGTERM."""
    _serve(config, "bridge")


def worker(config: Config) -> None:
    """Run one of a fleet's workers: readings from JetStream in, estimates out, until SIGTERM."""
    _serve(config, "worker")


def _serve(config: Path, role: str) -> None:
    import asyncio

    from edge_estimator.service.logs import configure_logs, log
    from edge_estimator.settings.errors import InputError, require_extra
    from edge_estimator.settings.load import load_settings

    require_extra("nats", "cluster", "a fleet")
    from edge_estimator.service.fleet.bridge import Bridge
    from edge_estimator.service.fleet.worker import Worker

    settings = load_settings(config)
    for key in _GATEWAY_ONLY:
        if getattr(settings.mqtt, key):
            raise InputError(f"{config}: mqtt.{key}: is for gateways only; remove it")
    for name, site in settings.sites.items():
        if not any(sensor.topic for sensor in site.sensors.values()):
            raise InputError(
                f"{config}: site {name} has no sensor with a topic; add the MQTT topic"
            )
    configure_logs(settings.log)
    try:
        asyncio.run((Bridge if role == "bridge" else Worker)(settings).serve())
    except InputError:
        raise
    except Exception:  # noqa: BLE001 - status 1, unlike 2, asks for a restart
        log.exception(f"the {role} failed")
        raise typer.Exit(1) from None
