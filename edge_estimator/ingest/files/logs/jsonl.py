"""JSON Lines: each line is read as a message would be."""

import re
from collections.abc import Iterator, Mapping
from datetime import tzinfo

from edge_estimator.ingest.files.sheet import BadRow, Place, Row
from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.formats import plain
from edge_estimator.ingest.reading import Unusable, quote
from edge_estimator.ingest.records import MAX_PAYLOAD, pickers
from edge_estimator.settings.sensor import ResolvedSensor
from edge_estimator.settings.site import SiteSettings

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}]')
_OPENING = re.compile(r"\s*(\{|\[\s*(\{|$))")


def documents(file: TextFile) -> Iterator[tuple[int, str]]:
    """Each line that is not blank; or each outermost object, if the JSON is indented."""
    lines = ((number, line.strip()) for number, line in enumerate(file.lines(), 1))
    if "".join(next(filter(str.strip, file.sample)).split()) not in ("[", "{", "[{"):
        yield from ((number, line.removesuffix(",")) for number, line in lines if line)
        return
    first, depth, held = 0, 0, ""
    for number, line in lines:
        start = 0
        for token in _TOKEN.finditer(line):
            if token[0] == "{" and (depth := depth + 1) == 1:
                first, start, held = number, token.start(), ""
            elif token[0] == "}" and depth and not (depth := depth - 1):
                yield first, held + line[start : token.end()]
        if depth and len(held := held + line[start:]) > MAX_PAYLOAD:
            raise file.error("this object is too large; give a list of records", first)
    if depth:
        yield first, held


def field_place(source: ResolvedSensor, sender: str | None = None) -> Place:
    """Where a sensor is in a message, if need be in those of one sender."""
    given, label = source.settings, source.settings.field or source.sensor.name
    return Place(label, key=(label, sender, given.format, given.select, given.records))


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
        self._places: dict[str, list[Place]] = {}
        wanted = {name: field_place(source) for name, source in site.sources.items()}
        for row in self.rows(wanted):
            if isinstance(row, Row) and not row.values.keys() <= self._places.keys():
                self._places = {name: [wanted[name]] for name in (*self._places, *row.values)}
                if len(self._places) == len(wanted):
                    break
        first = next((text for _, text in documents(file) if _OPENING.match(text)), "[")
        try:
            fields = [record.body for record in plain.parse(first)[:1]]
        except Unusable as error:
            if not self._places:
                raise file.error(f"needs a JSON object for each time, but {error}") from None
            fields = []
        names = [name for body in fields if isinstance(body, dict) for name in body]
        self.contents = f"the fields {', '.join(map(quote, names[:40]))}"

    def find(self, source: ResolvedSensor) -> list[Place]:
        return self._places.get(source.sensor.name, [])

    def rows(self, chosen: Mapping[str, Place]) -> Iterator[Row | BadRow]:
        for number, text in documents(self.file):
            try:
                records = plain.parse(text)
            except Unusable as error:
                hint = "" if text.isascii() else ", or set the site's encoding"
                yield BadRow(number, "unreadable lines", f"{error}{hint}")
                continue
            rows: list[Row | BadRow] = [
                Row(number, picker.stamp(record), values)
                for picker in self._pickers
                for record in picker.spread(records)
                if (values := {n: v for n, v in picker.values(record).items() if n in chosen})
            ]
            yield from rows or [BadRow(number, "lines with no reading", quote(text), harmless=True)]
