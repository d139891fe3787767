"""Payload formats by name. Each is imported only when a sensor asks for it."""

from edge_estimator.ingest.formats.base import Format
from edge_estimator.models.registry import load_class

FORMATS = {
    "json": "edge_estimator.ingest.formats.plain:Plain",
}


def format_class(name: str) -> type[Format]:
    """The class that reads a format."""
    found: type[Format] = load_class(name, FORMATS)
    return found
