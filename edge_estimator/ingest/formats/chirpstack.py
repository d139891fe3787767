"""``format = "chirpstack"``: uplink events from ChirpStack v4, as JSON."""

from edge_estimator.ingest.formats.lorawan import Uplinks
from edge_estimator.ingest.formats.plain import envelope, table, tables
from edge_estimator.ingest.reading import Unusable
from edge_estimator.ingest.records import Record


class ChirpStack(Uplinks):
    """Fields are those of ``object``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        event = envelope(payload, "chirpstack", "deviceInfo", "object")
        if (body := event.get("object")) is None:
            if event.get("data"):
                raise Unusable("no_reading", "there is no object; give the device profile a codec")
            return []
        device = table(event.get("deviceInfo"))
        tags = {
            **table(device.get("tags")),
            "device_id": device.get("deviceName"),
            "dev_eui": device.get("devEui"),
            "f_port": event.get("fPort"),
        }
        stamps = [event.get("time"), *(rx.get("nsTime") for rx in tables(event.get("rxInfo"))[:8])]
        return [self.uplink(body, tags, event.get("fCnt"), stamps)]
