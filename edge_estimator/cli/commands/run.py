"""``edge-estimator run``"""

import typer

from edge_estimator.cli.arguments import Config


def run(config: Config) -> None:
    """Run the daemon: readings from MQTT in, estimates out, until SIGTERM. SIGHUP reloads."""
    import asyncio

    from edge_estimator.service.daemon import serve
    from edge_estimator.service.logs import configure_logs, log
    from edge_estimator.settings.errors import InputError
    from edge_estimator.settings.load import Settings, load_settings

    def check_topics(settings: Settings) -> Settings:
        for name, site in settings.sites.items():
            unheard = [sensor for sensor, given in site.sensors.items() if given.topic is None]
            if len(unheard) == len(site.sensors):
                key = f"sites.{name}.sensors.{unheard[0]}.topic"
                raise InputError(f"{config}: {key}: is needed by the daemon; add the MQTT topic")
            if unheard:
                log.warning("sensors without a topic stay silent", site=name, sensors=unheard)
        return settings

    settings = load_settings(config)
    configure_logs(settings.log)
    try:
        asyncio.run(serve(check_topics(settings), lambda: check_topics(load_settings(config))))
    except InputError:
        raise
    except Exception:  # noqa: BLE001 - status 1, unlike 2, asks systemd for a restart
        log.exception("the daemon failed")
        raise typer.Exit(1) from None
