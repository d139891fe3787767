"""Finding the header of a table among its titles, units and comments."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from edge_estimator.ingest.files.detect.units import units_in
from edge_estimator.ingest.files.tables.columns import Heading, find_columns, is_data, names_time
from edge_estimator.ingest.files.tables.grid import Cells

Sample = Sequence[tuple[int, Cells]]


@dataclass(frozen=True)
class Header:
    """The names of a table's columns."""

    line: int
    """Zero if the file has none."""
    cells: Cells
    """As written."""
    headings: list[Heading]
    further: Sequence[Cells] = ()
    """The other rows above the data."""
    time: tuple[int, ...] = ()
    """The columns of a date and a four-digit time in UTC, where the kind of file fixes them."""
    flags: dict[int, int] = field(default_factory=dict)
    """For a column, the column that is not zero when its value is wrong."""


def find_header(sample: Sample, wanted: Sequence[str]) -> Header:
    """The row that names most of what is wanted, else the widest above the data, if any."""
    line, cells = _best_row(sample, wanted)
    start = next((n for n, row in sample if n > line and is_data(row)), 0)
    above = [row for n, row in sample if n < line and not is_data(row)]
    below = [row for n, row in sample if line < n < start]
    if not cells:
        widths = Counter(len(row) for _, row in sample if is_data(row))
        cells = [""] * max(widths, key=widths.__getitem__, default=0)
    names = _told_apart(cells, [*below, *reversed(above)])
    headings = []
    for column, (name, cell) in enumerate(zip(names, cells, strict=True)):
        under = [row[column] for row in below if column < len(row) and row[column]]
        units = [*units_in(cell), *(text.strip("()[]") for text in under)]
        headings.append(Heading(name, units, [cell] * bool(cell and cell != name)))
    return Header(line, cells, headings, [*above, *below])


def _best_row(sample: Sample, wanted: Sequence[str]) -> tuple[int, Cells]:
    best: tuple[tuple[int, int], int, Cells] = ((0, 1), 0, [])
    after_data = False
    for line, row in sample:
        if is_data(row):
            if "_time" in best[2]:  # InfluxDB gives each of its tables a header
                break
            after_data = True
            continue
        headings = [Heading(cell) for cell in row]
        hits = {column for name in wanted for column in find_columns(name, headings)[0][:1]}
        timed = any(map(names_time, row))
        remark = row[0].startswith("# ") and not timed
        score = (0 if remark else len(hits) + timed, sum(map(bool, row)))
        if score > best[0] and score[1] > 1 and (score[0] or not after_data):
            best = (score, line, row)
    return best[1:]


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _told_apart(cells: Cells, others: Sequence[Cells]) -> Cells:
    """Equal names take a word from another header row, whose cells may be merged."""
    counts = Counter(cells)
    for other in others:
        padded: Cells = other + [""] * len(cells)
        spread = accumulate(padded, _own_or_left)
        names = [
            f"{cell} {word}".strip() if cell and counts[cell] > 1 else cell
            for cell, word in zip(cells, spread, strict=False)
        ]
        if len(set(names)) > len(counts):
            return names
    return cells
