"""JSON Lines: each line is read as a message would be."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

from edge_estimator.ingest.files.sheet import BadRow, Place, Row
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.formats import plain
from edge_estimator.ingest.records import pickers
from edge_estimator.ingest.skip import Unusable, quote
from edge_estimator.settings.site import SiteSettings

_OPENING = re.compile(r"\s*(\{|\[\s*(\{|$))")


class JsonLines:
    """A Sheet whose sensors are found by ``field`` and ``time_field``."""

    zone: tzinfo | None = None
    has_time_column: bool | None = None

    @staticmethod
    def recognises(file: TextFile) -> bool:
        """Whether one of the first lines opens an object; the very first may be cut short."""
        return any(map(_OPENING.match, [line for line in file.sample if line.strip()][:5]))

    def __init__(self, file: TextFile, site: SiteSettings) -> None:
        self.file = file
        self.decimal: str | None = "."
        self._pickers = list(pickers(site.sources.values()))
        self.places: Mapping[str, Sequence[Place]] = {}
        wanted = {name: Place(given.field or name) for name, given in site.sensors.items()}
        for row in self.rows(wanted):
            if isinstance(row, Row) and not row.values.keys() <= self.places.keys():
                self.places = {name: [wanted[name]] for name in (*self.places, *row.values)}
                if len(self.places) == len(wanted):
                    break
        first = next(filter(_OPENING.match, file.sample)).strip()
        try:
            fields = [record.body for record in plain.parse(first)[:1]]
        except Unusable as error:
            if not self.places:
                raise file.error(
                    f"needs one whole JSON object a line (jq -c makes that), but {error}"
                ) from None
            fields = []
        names = [name for body in fields if isinstance(body, dict) for name in body]
        self.contents = f"the fields {', '.join(map(quote, names[:40]))}"

    def rows(self, chosen: Mapping[str, Place]) -> Iterator[Row | BadRow]:
        for number, line in enumerate(self.file.lines(), 1):
            if not (text := line.strip().removesuffix(",")):
                continue
            try:
                records = plain.parse(text)
            except Unusable as error:
                yield BadRow(number, "unreadable lines", str(error))
                continue
            rows: list[Row | BadRow] = [
                Row(number, picker.stamp(record), values)
                for record in records
                for picker in self._pickers
                if (values := {n: v for n, v in picker.values(record).items() if n in chosen})
            ]
            yield from rows or [BadRow(number, "lines with no reading", quote(text), harmless=True)]
