"""``edge-estimator check``"""

from edge_estimator.cli.arguments import Config
from edge_estimator.settings.errors import InputError

_MAX_SITES_SHOWN = 20


def check(config: Config) -> None:
    """Validate a configuration and show how it is understood."""
    from rich.console import Console
    from rich.table import Table

    from edge_estimator.service.mqtt.credentials import load_credentials
    from edge_estimator.settings.load import load_settings

    settings = load_settings(config)
    load_credentials(settings.mqtt)
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    mqtt, http = settings.mqtt, settings.http
    transport = "embedded" if mqtt.embedded else "TLS" if mqtt.tls else "no TLS"
    transport += ", websockets" * bool(mqtt.websocket)
    console.print(f"broker  {mqtt.address} ({transport}) as {mqtt.client_id}")
    if mqtt.embedded:
        console.print(_embedded_program())
    console.print(f"http    {http.host}:{http.port}")
    console.print(f"store   {settings.storage.path}")
    if "cluster" in settings.model_fields_set:
        fleet, servers = settings.cluster, ", ".join(settings.cluster.servers)
        console.print(f"cluster {servers} as {fleet.name}, in {fleet.partitions} partitions")
    for name, site in list(settings.sites.items())[:_MAX_SITES_SHOWN]:
        console.print(
            f"\n{name}: {site.model.kind} model, {site.chosen_estimator.kind} estimator, "
            f"readings up to {site.late_seconds / 60:g} min late",
            style="bold",
        )
        table = Table(box=None)
        for heading in ("sensor", "quantity", "unit", "depth", "topic"):
            table.add_column(heading, overflow="fold")
        for sensor, source in site.sources.items():
            given = source.settings
            depth = "" if given.depth is None else f"{given.depth:g} m"
            unit = given.unit or source.quantity.unit
            unit += " (calibrated)" if given.calibration else ""
            table.add_row(sensor, given.quantity, unit, depth, given.topic or "(files only)")
        console.print(table, soft_wrap=False)
        for warning in *site.questionable_choices(), *site.model.options.questionable_choices():
            console.print(f"warning: {warning}")
    if len(settings.sites) > _MAX_SITES_SHOWN:
        console.print(f"\nand {len(settings.sites) - _MAX_SITES_SHOWN:,} more sites")
    console.print(f"\n{config} is valid")


def _embedded_program() -> str:
    """Say which broker would be embedded. Having none is no error, as this may be another PC."""
    from edge_estimator.service.mqtt.embedded_broker import find_broker

    try:
        return f"        served by {find_broker().name}"
    except InputError as error:
        return f"warning: {error}"
