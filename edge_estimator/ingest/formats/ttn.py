"""``format = "ttn"``: uplinks from The Things Stack v3."""

from edge_estimator.ingest.formats.lorawan import Uplinks
from edge_estimator.ingest.formats.plain import envelope, table, tables
from edge_estimator.ingest.reading import Unusable
from edge_estimator.ingest.records import Record


class ThingsStack(Uplinks):
    """Fields are those of ``decoded_payload`` and of ``normalized_payload``."""

    def decode(self, topic: str, payload: bytes) -> list[Record]:
        document = envelope(payload, "ttn", "end_device_ids", "uplink_message")
        if document.get("simulated") is True:
            raise Unusable("no_reading", "the uplink is simulated; wait for a real one")
        uplink, ids = table(document.get("uplink_message")), table(document.get("end_device_ids"))
        decoded, normalized = uplink.get("decoded_payload"), uplink.get("normalized_payload")
        if decoded is None and normalized is None:
            if uplink.get("frm_payload"):
                raise Unusable("no_reading", "there is no decoded_payload; add a payload formatter")
            return []
        tags = {
            "device_id": ids.get("device_id"),
            "dev_eui": ids.get("dev_eui"),
            "f_port": uplink.get("f_port"),
        }
        stamps = [uplink.get("received_at"), document.get("received_at")]
        frame = self.uplink(decoded, tags, uplink.get("f_cnt"), stamps)
        others = (
            Record(item, item.get("time") or frame.stamp, tags) for item in tables(normalized)
        )
        return [frame, *(record for record in others if record != frame)]
