"""Streaming a site's history as a JSON or CSV file."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from pydantic_core import from_json

from edge_estimator.service.history.reader import Span
from edge_estimator.site.output.csv_rows import escape_formulas, flatten
from edge_estimator.site.output.loads import COLUMNS, load_row
from edge_estimator.site.output.messages import Document


def as_json(spans: Sequence[Span]) -> Iterator[bytes]:
    """Yield an array of the estimates, each as it was published."""
    yield b"["
    separator = b"\n"
    for span in spans:
        if lines := span.read():
            yield separator + b",\n".join(encoded for _, encoded in lines)
            separator = b",\n"
    yield b"\n]\n"


def as_csv(spans: Sequence[Span]) -> Iterator[bytes]:
    """Yield a table. A first pass finds all columns, since a reload may have changed them."""
    columns: dict[str, object] = {"time": None}
    for span in reversed(spans):
        for _, encoded in reversed(span.read()):
            columns.update(flatten(estimate := from_json(encoded)))
            if estimate["values"]:
                break
        yield b""
    yield _rows([columns])
    for span in spans:
        cells = (dict(flatten(from_json(encoded))) for _, encoded in span.read())
        yield _rows(map(row.get, columns) for row in cells)


def loads_csv(loads: Iterable[Document]) -> bytes:
    """Return a table of finished loads."""
    return _rows([COLUMNS, *map(load_row, loads)])


def _rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(escape_formulas, rows))
    return text.getvalue().encode()
