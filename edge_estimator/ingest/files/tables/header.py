"""Finds the header of a table among its titles, units and comments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, takewhile

from edge_estimator.ingest.files.detect.header_metadata import units_in
from edge_estimator.ingest.files.tables.columns import (
    Cells,
    Heading,
    find_columns,
    is_data,
    is_time_name,
)

Sample = Sequence[tuple[int, Cells]]

_DEPTHS = (5, 10, 20, 50, 100)
_STATION = "WBANNO UTC_DATE UTC_TIME LST_DATE LST_TIME CRX_VN LONGITUDE LATITUDE"
_USCRN = (
    f"{_STATION} T_CALC:degC T_HR_AVG:degC T_MAX:degC T_MIN:degC P_CALC:mm "
    "SOLARAD:W/m2 SOLARAD_FLAG SOLARAD_MAX:W/m2 SOLARAD_MAX_FLAG SOLARAD_MIN:W/m2 SOLARAD_MIN_FLAG "
    "SUR_TEMP_TYPE SUR_TEMP:degC SUR_TEMP_FLAG SUR_TEMP_MAX:degC SUR_TEMP_MAX_FLAG "
    "SUR_TEMP_MIN:degC SUR_TEMP_MIN_FLAG RH_HR_AVG:% RH_HR_AVG_FLAG "
    + " ".join(f"SOIL_MOISTURE_{depth}:m3/m3" for depth in _DEPTHS)
    + "".join(f" SOIL_TEMP_{depth}:degC" for depth in _DEPTHS),
    f"{_STATION} AIR_TEMPERATURE:degC PRECIPITATION:mm SOLAR_RADIATION:W/m2 SR_FLAG "
    "SURFACE_TEMPERATURE:degC ST_TYPE ST_FLAG RELATIVE_HUMIDITY:% RH_FLAG SOIL_MOISTURE_5:m3/m3 "
    "SOIL_TEMPERATURE_5:degC WETNESS WET_FLAG WIND_1_5:m/s WIND_FLAG",
)
"""NOAA's hourly and five-minute products, as name:unit. A flag follows what it judges."""
_USCRN_ROW = re.compile(r"\d{3,5}( \d{8} \d{1,4}){2}")
_PORT = re.compile(r"port ?(\d+)", re.I)
_UNIT_FIRST = re.compile(r"(\S*[^\w\s]\S*|mm|cm|in|kPa|MPa|RH|degree_\w|mph) +(.+)")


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
    """Find the row that names most of what is wanted, or else the widest above the data."""
    if header := _uscrn(sample) or _zentra(sample):
        return header
    line, cells = _best_row(sample, wanted)
    start = next((n for n, row in sample if n > line and is_data(row)), 0)
    above = [row for n, row in sample if n < line and not is_data(row)]
    below = [row for n, row in sample if line < n < start]
    if not cells:
        widths = Counter(len(row) for _, row in sample if is_data(row))
        cells = [""] * max(widths, key=widths.__getitem__, default=0)
    upper = _upper_words(cells, above[-1] if above else [])
    joined = [f"{word} {cell}".strip() for word, cell in zip(upper, cells, strict=True)]
    names = _disambiguate(joined, [*below, *reversed(above)])
    headings = []
    for column, (name, cell) in enumerate(zip(names, cells, strict=True)):
        under = [row[column] for row in below if column < len(row) and row[column]]
        units = [*units_in(cell), *(text.strip("()[]") for text in under)]
        aliases = [cell, f"{cell} {upper[column]}".strip()] * bool(cell and cell != name)
        headings.append(Heading(name, units, aliases))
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
        timed = any(map(is_time_name, row))
        remark = row[0].startswith("# ") and not timed
        score = (0 if remark else len(hits) + timed, sum(map(bool, row)))
        if score > best[0] and score[1] > 1 and (score[0] or not after_data):
            best = (score, line, row)
    return best[1:]


def _upper_words(cells: Cells, above: Cells) -> Cells:
    """Return the first words of names that take two rows, as "Temp" above "Out" does.

    Such a row has nothing above the time, and a word above most of the other columns.
    """
    fits = (
        len(above) == len(cells) and not any(above[:1]) and sum(map(bool, above)) > len(cells) / 2
    )
    return above if fits else [""] * len(cells)


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _disambiguate(cells: Cells, others: Sequence[Cells]) -> Cells:
    """Tell equal names apart by a word from another header row, whose cells may be merged."""
    counts = Counter(cells)
    for other in others:
        padded: Cells = other + [""] * len(cells)
        filled = accumulate(padded, _own_or_left)
        names = [
            f"{cell} {word}".strip() if cell and counts[cell] > 1 else cell
            for cell, word in zip(cells, filled, strict=False)
        ]
        if len(set(names)) > len(counts):
            return names
    return cells


def _uscrn(sample: Sample) -> Header | None:
    rows = [row for _, row in sample if _USCRN_ROW.fullmatch(" ".join(row[:5]))]
    for layout in map(str.split, _USCRN):
        if sum(len(row) - (not row[-1]) == len(layout) for row in rows) > len(sample) / 3:
            headings = [Heading(name, unit) for name, *unit in (c.split(":") for c in layout)]
            names = [heading.name for heading in headings]
            flags = {i - 1: i for i, name in enumerate(names) if name.endswith("_FLAG")}
            return Header(0, names, headings, time=(1, 2), flags=flags)
    return None


def _zentra(sample: Sample) -> Header | None:
    """Three rows: the ports, the sensors on them, and each column's unit and measurement."""
    top = list(takewhile(lambda item: not is_data(item[1]), sample))
    if len(top) < 3:
        return None
    (_, ports), (_, sensors), (line, cells) = top[-3:]
    if not (any(map(_PORT.fullmatch, ports)) and len(ports) == len(sensors) == len(cells)):
        return None
    headings = []
    for port, sensor, cell in zip(ports, sensors, cells, strict=True):
        if not (number := _PORT.fullmatch(port)):
            headings.append(Heading(cell))
            continue
        port = f"Port {number[1]}"
        unit, name = found.groups() if (found := _UNIT_FIRST.fullmatch(cell)) else ("", cell)
        aliases = [cell, name, port, f"{port} {cell}", f"{port} {sensor} {name}"]
        headings.append(Heading(f"{port} {name}", ["fraction" if unit == "RH" else unit], aliases))
    return Header(line, cells, headings, [ports, sensors])
