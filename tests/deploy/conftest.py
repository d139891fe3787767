from tests.service.conftest import broker, client, connect, daemon, idle_broker, systemd

__all__ = ["broker", "client", "connect", "daemon", "idle_broker", "systemd"]
