"""The headers that take knowledge of a vendor. TOA5, HOBO and SCAN files need none."""

import re
from itertools import takewhile

from edge_estimator.ingest.files.tables.columns import Heading, is_data
from edge_estimator.ingest.files.tables.header import Header, Sample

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


def logger_header(sample: Sample) -> Header | None:
    """The header of a USCRN or a ZENTRA file."""
    return _uscrn(sample) or _zentra(sample)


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
