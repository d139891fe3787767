"""Cuts a file of XML into documents that are short enough to read as messages."""

import re
from collections.abc import Iterable, Iterator

from edge_estimator.ingest.files.text import TextFile
from edge_estimator.ingest.records import MAX_PAYLOAD

_OPENING = re.compile(r"[\s\x02]*<[?!\w]")
_TAG = re.compile(r"<(?:(\?xml\s)|(/?)([^\s<>/!?]+))[^<>]*+>")
_LONGEST_RUN = MAX_PAYLOAD // 64
"""The characters of like elements after which a document is cut."""


def is_xml(file: TextFile) -> bool:
    """Return whether an early line opens a tag. The very first may be cut short."""
    return any(map(_OPENING.match, [line for line in file.sample if line.strip()][:5]))


def documents(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield each document with its first line. One that is cut short ends where the next begins."""
    cutter, first = _Cutter(), 1
    for number, line in enumerate(lines, 1):
        first = first if cutter.held.strip() else number
        for document in cutter.feed(line):
            yield first, document
            first = number
    if cutter.held.strip(" \t\r\n\x02\x03"):
        yield first, cutter.held


class _Cutter:
    """Cuts a long document between its records. Each piece keeps what stood before the first."""

    def __init__(self) -> None:
        self.held, self._scanned = "", 0
        self._open: list[tuple[str, dict[str, int]]] = []
        """Each open element's name, and where its first child of each name begins."""

    def feed(self, text: str) -> Iterator[str]:
        self.held += text
        while tag := _TAG.search(self.held, self._scanned):
            (declares, closes, name), self._scanned = tag.groups(), tag.end()
            if declares and self._open:
                yield self._take(tag.start())
            elif not (declares or closes):
                if self._open:
                    self._open[-1][1].setdefault(name, tag.start())
                self._open.append((name, {}))
            if self._open and (closes or tag[0].endswith("/>")):
                yield from self._close()
        if len(self.held) > MAX_PAYLOAD * 2:
            yield self._take(len(self.held))

    def _close(self) -> Iterator[str]:
        name, _ = self._open.pop()
        if not self._open:
            yield self._take(self._scanned)
        elif self._scanned - (start := self._open[-1][1][name]) > _LONGEST_RUN:
            ends = "".join(f"</{outer}>" for outer, _ in reversed(self._open))
            yield self.held[: self._scanned] + ends
            self.held, self._scanned = self.held[:start] + self.held[self._scanned :], start
            parent, firsts = self._open.pop()
            self._open.append((parent, {child: at for child, at in firsts.items() if at < start}))

    def _take(self, end: int) -> str:
        document, self.held, self._scanned, self._open = self.held[:end], self.held[end:], 0, []
        return document
