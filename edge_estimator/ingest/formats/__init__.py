"""Payload formats by name. Each is imported only when a sensor asks for it."""

from edge_estimator.ingest.formats.base import Format
from edge_estimator.models.registry import load_class

FORMATS = {
    "json": "edge_estimator.ingest.formats.plain:Plain",
    "ttn": "edge_estimator.ingest.formats.lorawan:ThingsStack",
    "chirpstack": "edge_estimator.ingest.formats.lorawan:ChirpStack",
    "senml": "edge_estimator.ingest.formats.senml:SenML",
    "influx": "edge_estimator.ingest.formats.influx:LineProtocol",
    "campbell": "edge_estimator.ingest.formats.campbell:Campbell",
    "signalk": "edge_estimator.ingest.formats.signalk:SignalK",
    "sparkplug": "edge_estimator.ingest.formats.sparkplug.host:Sparkplug",
    "xml": "edge_estimator.ingest.formats.xml:Xml",
    "delimited": "edge_estimator.ingest.formats.delimited:Delimited",
}


def format_class(name: str) -> type[Format]:
    """Return the class that reads a format."""
    found: type[Format] = load_class(name, FORMATS)
    return found
