"""``format = "sparkplug"``: Eclipse Sparkplug B."""

from edge_estimator.ingest.formats.sparkplug.host import Sparkplug

__all__ = ["Sparkplug"]
