"""Payload formats, one module each: bytes in, records out, or Unusable."""

from collections.abc import Callable, Mapping

from edge_estimator.ingest.formats import plain
from edge_estimator.ingest.records import Record

FORMATS: Mapping[str, Callable[[bytes], list[Record]]] = {"json": plain.decode}
