"""Writes estimates, events and loads to files or to stdout, as JSON Lines or CSV."""

import csv
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from edge_estimator.settings.errors import InputError
from edge_estimator.site.output.csv_rows import escape_formulas, flatten
from edge_estimator.site.output.loads import COLUMNS, LOAD_EVENT, load_row
from edge_estimator.site.output.messages import Document, encode


def check_targets(targets: Mapping[str, Path | None], inputs: Sequence[Path]) -> None:
    """Check that each output file can be created, and is not an input or another output."""
    taken = list(inputs)
    for option, path in targets.items():
        if path is None:
            continue
        if any(_same_file(path, other) for other in taken):
            raise InputError(f"{option}: {path} is also used by this command; choose another name")
        if path.is_dir():
            raise InputError(f"{option}: {path} is a folder; name a file")
        if not path.absolute().parent.is_dir():
            raise InputError(f"{option}: there is no folder {path.parent}; create it")
        taken.append(path)


@contextmanager
def estimate_writer(path: Path | None) -> Iterator[Callable[[Document], bool]]:
    """Yield a function that writes an estimate, and returns False once the pipe is closed."""
    with ExitStack() as stack:
        if path and path.suffix.lower() == ".csv":
            table = _CsvWriter(stack.enter_context(path.open("w", encoding="utf-8", newline="")))
            yield table
            table.flush()
            return
        stream = stack.enter_context(path.open("wb")) if path else sys.stdout.buffer
        pipe_open = True

        def send(line: bytes) -> bool:
            nonlocal pipe_open
            try:
                stream.write(line) if line else stream.flush()
            except BrokenPipeError:
                # Python would meet the broken pipe again when it flushes on exit.
                with Path(os.devnull).open("wb") as devnull:
                    os.dup2(devnull.fileno(), stream.fileno())
                pipe_open = False
            return pipe_open

        yield lambda estimate: send(encode(estimate) + b"\n")
        send(b"")


@contextmanager
def event_writer(events: Path | None, loads: Path | None) -> Iterator[Callable[[Document], None]]:
    """Yield a function that adds an event to a file of JSON Lines, and a load to a table."""
    with ExitStack() as stack:
        lines = events and stack.enter_context(events.open("wb"))
        table = loads and csv.writer(
            stack.enter_context(loads.open("w", encoding="utf-8", newline=""))
        )
        if table:
            table.writerow(COLUMNS)

        def write(event: Document) -> None:
            if lines:
                lines.write(encode(event) + b"\n")
            if table and event["kind"] == LOAD_EVENT:
                table.writerow(escape_formulas(load_row(event)))

        yield write


class _CsvWriter:
    """Writes estimates as rows. Failed ones lack values, so the header waits for a good one."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = csv.writer(stream)
        self._columns: list[str] = []
        self._pending: list[dict[str, object]] = []

    def __call__(self, estimate: Document) -> bool:
        self._pending.append(dict(flatten(estimate)))
        if self._columns or estimate["status"] != "failed":
            self.flush()
        return True

    def flush(self) -> None:
        if self._pending and not self._columns:
            self._columns = list(self._pending[-1])
            self._writer.writerow(escape_formulas(self._columns))
        for cells in self._pending:
            self._writer.writerow(escape_formulas(map(cells.get, self._columns)))
        self._pending.clear()


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)
