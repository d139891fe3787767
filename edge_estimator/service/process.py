"""What the gateway, the bridge and a worker have in common as long-running processes."""

import asyncio
import signal

from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.client import ReconnectingClient
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.service.systemd import SystemdNotifier
from edge_estimator.settings.load import Settings


def signal_event(*signals: signal.Signals) -> asyncio.Event:
    """Return an event that any of these signals sets."""
    event = asyncio.Event()
    for number in signals:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event


class Process:
    """A service with a broker connection, which reports its metrics and its health."""

    def __init__(self, settings: Settings, client_id: str) -> None:
        self.settings = settings
        self.statuses: dict[str, SiteStatus] = {}
        """The sites that run in this process."""
        self.metrics = Metrics(self.statuses)
        self.client = ReconnectingClient(settings.mqtt, client_id, self.metrics)
        self.notifier = SystemdNotifier()
        self.metrics.gauges["broker_connected"] = (
            "1 if subscribed.",
            lambda: int(self.client.online),
        )

    def problems(self) -> list[str]:
        """Return what keeps the process from doing its job."""
        failing = [
            f"site {n} fails: {site.error}" for n, site in self.statuses.items() if site.error
        ]
        return self.client.problems() + failing

    def status_line(self) -> str:
        """Return one line for ``systemctl status``."""
        sites = self.statuses.values()
        silent = sum(site.silent for site in sites)
        count = f"{len(sites)} site{'s' * (len(sites) != 1)}" + f", {silent} silent" * bool(silent)
        return "; ".join([count, *(self.problems() or ["connected"])])

    async def is_progressing(self, seconds: float) -> bool:
        """Return False if no work could be done for this long, and a restart would help."""
        return True

    async def report(self) -> None:
        """Publish the metrics and keep systemd informed, until cancelled."""
        await asyncio.gather(
            self.client.report_metrics(),
            self.notifier.show(self.status_line),
            self.notifier.feed_watchdog(self.is_progressing),
        )
