"""Makes time stamps of columns for the year, the month or the day of the year, and the rest."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from edge_estimator.ingest.files.detect.header_metadata import without_brackets
from edge_estimator.ingest.files.tables.columns import Cells, key

_NAMES = {
    "year": "year yr yyyy yy jahr anno",
    "month": "month mon mo mm monat",
    "day": "day dy dd tag",
    "doy": "doy dayofyear yday yearday jday jd julian julianday jdate daynumber",
    "hour": "hour hr hh hours stunde time hhmm hourminute hour/minute hrmin hrmn",
    "minute": "minute min mi mn minutes",
    "second": "second sec ss",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}


def calendar_columns(names: Sequence[str]) -> dict[str, int]:
    """Return the column of each part of the time, or nothing if they do not make a date."""
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        if role := _ROLES.get(key(without_brackets(name)).removesuffix("rtm")):
            # MM is the month before the day, and the minute after the hour.
            role = "minute" if role == "month" and "hour" in found and "month" in found else role
            follows = role not in ("minute", "second") or column - 1 in found.values()
            if follows or len(name) > 3:  # Min may be a day's least
                found.setdefault(role, column)
    if "month" in found and "day" in found:
        found.pop("doy", None)
    elif "day" in found or "doy" in found:
        found.setdefault("doy", found.pop("day", 0))
        found.pop("month", None)
    else:
        return {}
    return found if "year" in found else {}


class CalendarStamps:
    """Joins the parts. An hour may be decimal, or hold the minutes too, as 630 or 6:30 does."""

    def __init__(
        self, columns: Mapping[str, int], names: Sequence[str], data: Sequence[Cells]
    ) -> None:
        self._columns, hour = columns, columns.get("hour")
        clocks = [] if hour is None else [row[hour] for row in data]
        named = hour is not None and "m" in key(names[hour]).removeprefix("time")
        self._hhmm = "minute" not in columns and (
            named
            or any(clock.isdigit() and (len(clock) > 2 or int(clock) > 24) for clock in clocks)
        )

    def __call__(self, row: Cells) -> str:
        cells = {role: row[column] for role, column in self._columns.items()}
        try:
            return str(self._moment(cells))
        except (ValueError, OverflowError):
            text = " ".join(cell or "?" for cell in cells.values())
            return f"day {text}" if "doy" in cells else text  # the month may be a name

    def _moment(self, cells: dict[str, str]) -> datetime:
        if ":" in cells.get("hour", ""):
            cells |= zip(("hour", "minute", "second"), cells["hour"].split(":"), strict=False)
        part = {role: float(cell.replace(",", ".")) for role, cell in cells.items()}
        year, hour, minute = int(part["year"]), part.get("hour", 0.0), part.get("minute", 0.0)
        year += 0 if year > 99 else 1900 if year >= 70 else 2000
        hour, minute = divmod(hour, 100) if self._hhmm else (hour, minute)
        start = datetime.fromisoformat(
            f"{year:04}-{int(part.get('month', 1)):02}-{int(part.get('day', 1)):02}"
        )
        days = part.get("doy", 1.0) - 1
        days = days // 1 if "hour" in part else days
        if not (0 <= hour <= 24 and 0 <= minute < 60 and (start + timedelta(days)).year == year):
            raise ValueError("a part is out of its range")
        seconds = 86400 * days + 3600 * hour + 60 * minute
        # A decimal day or hour has too few digits to give the second.
        return start + timedelta(seconds=60 * round(seconds / 60) + part.get("second", 0.0))
