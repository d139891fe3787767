"""Parses time stamps (ISO 8601, Unix time, written dates) and gives each record its time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from itertools import pairwise

from edge_estimator.ingest.reading import EPOCH, SECOND, Skip, Unusable, quote
from edge_estimator.ingest.records import FieldExtractor, Record
from edge_estimator.ingest.values import normalize_text
from edge_estimator.settings.site import SiteSettings

# Clocks that were never set read year 1, 1970 or 1980; those that ran over read 2080 or later.
_FIRST_YEAR, _LAST_YEAR = 1981, 2079
_TICK = timedelta(microseconds=1)
PLAUSIBLE = range(
    (datetime(_FIRST_YEAR, 1, 1, tzinfo=UTC) - EPOCH) // _TICK,
    (datetime(_LAST_YEAR + 1, 1, 1, tzinfo=UTC) - EPOCH) // _TICK,
)

_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Where the year, the month and the day stand."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_FLAGS = re.ASCII | re.IGNORECASE
_UNIX = re.compile(r"-?\d{1,20}([.,]\d{1,20})?(e\+?\d\d?)?", _FLAGS)
_COMPACT = re.compile(
    r"(?P<date>(?:18|19|20)\d{6})(?:(?P<mark>[t_ -]?)(?P<clock>\d\d(?::?\d\d){0,2}))?"
    r"(?P<zone> ?[a-z]{1,4}|[-+]\d\d:?\d\d)?",
    _FLAGS,
)
_ORDINAL = re.compile(r"((?:18|19|20)\d\d)[-/:]?([0-3]\d\d)([t :].+)?", _FLAGS)
_CTIME = re.compile(r"((?:[a-z]{3} )?[a-z]{3} +\d\d?) (\d\d:\d\d.*) (\d{4})", _FLAGS)
_ZONE_IN_WORDS = re.compile(r"(?<=\d\d) ?(?:\([a-z ]+\)|\[[a-z_/]+\])$", _FLAGS)
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(?P<b>\d\d?|[a-z]{3,9})[-/., ]{1,2}(?P<c>\d{4}|\d\d?)\.?"
    r"(?:[t ,_]{1,3}(?P<hour>\d\d?)(?:[:. ](?P<minute>\d\d?)(?:[:. ](?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d+))?)?)? ?(?:(?P<half>[ap])(?:\.?m\.?)?(?![a-z]))? ?"
    r"(?P<zone>z|utc|gmt)? ?(?P<offset>[-+]\d\d?(?::?[0-5]\d)?)? ?(?P<name>[a-z]{2,4}[tz])?)?",
    _FLAGS,
)
_ZONE_NAME = re.compile(r"(?<![a-z])[a-z]{2,4}[tz](?=(?: \d{4})?\s*$)", _FLAGS)
_OFFSETS = (
    "HST-10 AKST-9 AKDT-8 PST-8 PDT-7 MST-7 MDT-6 CDT-5 EST-5 EDT-4 ADT-3 BRT-3 GMT+0 WET+0 WEST+1 "
    "CET+1 CEST+2 MEZ+1 MESZ+2 EET+2 EEST+3 SAST+2 AWST+8 JST+9 KST+9 ACST+9:30 ACDT+10:30 "
    "AEST+10 AEDT+11 NZST+12 NZDT+13"
)
ZONE_OFFSETS = dict(re.findall(r"([A-Z]+)(\S+)", _OFFSETS))
"""Not CST, IST, BST or AST, each of which names several zones."""

Span = tuple[int, int]
"""The earlier and the later time that a record can have."""


def parse_stamp(stamp: object) -> dict[str, datetime]:
    """Return what a stamp means under each order of day, month and year that fits it, if any.

    A moment has a zone only if the stamp gives one. Ten digits are taken for Unix time.
    """
    if isinstance(stamp, int | float) and not isinstance(stamp, bool):
        stamp = repr(stamp) if abs(stamp) < 1e20 else ""
    if not isinstance(stamp, str) or len(stamp) > 100:
        return {}
    text = normalize_text(stamp)
    if text[2:3] in ("/", "-"):  # no other form has its first separator so early
        return _from_written(text)
    try:
        if "-" not in text[:5] and (spelt := spelt_out(text)) and not _is_ten_digits(text):
            return _from_written(spelt)
        if _UNIX.fullmatch(text):
            moment = _from_unix(Decimal(text.replace(",", ".")))
        elif "." in text[10:17]:  # 06.30 is half past six, which fromisoformat takes as 06:00:00.3
            return _from_written(text)
        else:
            moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        return _from_written(spelt_out(text) or text)
    return dict.fromkeys(_ORDERS, moment)


def spelt_out(text: str) -> str | None:
    """Return a stamp like 2026051406, or with a day of the year, with the usual separators."""
    with suppress(ValueError):
        if compact := _COMPACT.fullmatch(text):
            clock = (compact["clock"] or "").replace(":", "")
            if clock and not clock.ljust(4, "0")[:4] <= "2400":
                return None
            time = ":".join(re.findall("..", clock.ljust(4, "0")))
            return f"{date.fromisoformat(compact['date'])} {time} {compact['zone'] or ''}"
        if ordinal := _ORDINAL.fullmatch(text):
            day = date(int(ordinal[1]), 1, 1) + timedelta(int(ordinal[2]) - 1)
            return f"{day} {(ordinal[3] or '')[1:]}" if day.year == int(ordinal[1]) else None
    return None


def _is_ten_digits(text: str) -> bool:
    return len(text) == 10 and text.isdigit()


def instants(
    stamp: object, zone: tzinfo, order: str | None, near: int = 0, first_year: int = _FIRST_YEAR
) -> tuple[int, int]:
    """Return the earlier and the later time that a stamp can mean. Raises Unusable.

    They differ only for a local time in the hour that comes twice when the clocks go back. Ten
    digits are Unix time or a date and an hour, whichever is closer to the time ``near``.
    """
    if near and (type(stamp) is int or type(stamp) is str) and _is_ten_digits(str(stamp)):
        stamp = _nearer(str(stamp), near)
    if (time := _parse_common(stamp)) and time in PLAUSIBLE:
        return time, time
    moment = _moment(stamp, order, first_year)
    lettered = not moment.tzinfo and (text := str(stamp)).lower() != text.upper()
    if lettered and (name := _ZONE_NAME.search(text)):
        moment = _in_named_zone(moment, name[0].upper(), zone)
    if moment.tzinfo:
        time = (moment - EPOCH) // _TICK
        return time, time
    early, late = ((moment.replace(tzinfo=zone, fold=fold) - EPOCH) // _TICK for fold in (0, 1))
    if early > late:
        raise NoSuchTime(
            "bad_time",
            f"{quote(stamp)} does not exist in {zone}, where the clocks went forward; if the "
            f'device keeps standard time, set timezone = "{standard_offset(zone, early)}"',
        )
    return early, late


def _nearer(digits: str, near: int) -> str | int:
    if (spelt := spelt_out(digits)) and (hour := _from_written(spelt).get("year-first")):
        by_date = (hour.replace(tzinfo=UTC) - EPOCH) // _TICK
        if abs(by_date - near) < abs(int(digits) * SECOND - near):
            return spelt
    return int(digits)


def _moment(stamp: object, order: str | None, first_year: int) -> datetime:
    moments = parse_stamp(stamp)
    meanings = {moment for fits, moment in moments.items() if order in (None, fits)}
    if len(meanings) > 1:
        raise Unusable("bad_time", f"{quote(stamp)} can be {' or '.join(moments)}; set date_order")
    if not meanings:
        fix = f"{order}; check date_order" if moments else "a time; use ISO 8601 or Unix time"
        raise Unusable("bad_time", f"{quote(stamp)} is not {fix}")
    moment = meanings.pop()
    if moment == EPOCH and _UNIX.fullmatch(str(stamp)) and moment.tzinfo:
        why = "is no plausible Unix time; set the clock, or write it as a date"
        raise UnsetClock("bad_time", f"{quote(stamp)} {why}")
    if not first_year <= moment.year <= _LAST_YEAR:
        why = f"is not in {first_year}-{_LAST_YEAR}; set the device's clock"
        raise UnsetClock("bad_time", f"{quote(stamp)} {why}")
    return moment


def _in_named_zone(moment: datetime, name: str, zone: tzinfo) -> datetime:
    """Return a moment whose zone has a name like CST, which only the site's own zone explains."""
    for days in (0, -182, 182):  # a logger may keep standard time in summer
        for fold in (0, 1):
            then = (moment + timedelta(days)).replace(tzinfo=zone, fold=fold)
            if then.tzname() == name:
                return moment.replace(tzinfo=timezone(then.utcoffset() or timedelta()))
    if isinstance(zone, timezone) and zone is not UTC:
        return moment.replace(tzinfo=zone)
    fix = 'set timezone to the place that is meant, like "America/Chicago"'
    raise NoSuchTime("bad_time", f"{name} names several zones, or none that is known; {fix}")


class UnsetClock(Unusable):
    """A time that only a clock that was never set can show."""


class NoSuchTime(Unusable):
    """A local time that the site's zone does not have, which shows that the zone is wrong."""


def standard_offset(zone: tzinfo, time: int) -> str:
    """Return a zone's winter offset, such as ``+01:00``, at a change of clocks near ``time``."""
    days = (datetime.fromtimestamp(time / SECOND + shift, zone) for shift in (-86400, 86400))
    return min(days, key=lambda day: day.utcoffset() or timedelta()).isoformat()[-6:]


def fixed_zone(offset: str | None) -> tzinfo:
    """Return the zone of ``+1``, ``-0800`` or ``+05:30``; UTC for none. Raises ValueError."""
    digits = (offset or "+0")[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    shift = timedelta(hours=hours, minutes=minutes)
    return timezone(-shift if offset and offset[0] == "-" else shift)


def _parse_common(stamp: object) -> int | None:
    """Quickly parse ISO 8601 with a zone, or whole Unix time in s, ms or us."""
    if type(stamp) is int:
        if stamp < 10**10:
            return stamp * SECOND
        return stamp * 1000 if 10**12 <= stamp < 10**13 else stamp
    if type(stamp) is str and 19 < len(stamp) < 40 and stamp[13] == stamp[16] == ":":
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            return None
        return (moment - EPOCH) // _TICK if moment.tzinfo else None
    return None


def _from_unix(count: Decimal) -> datetime:
    """Parse Unix time in s, ms, us or ns, which the plausible range of dates tells apart."""
    times = (int(count.scaleb(power)) for power in (6, 3, 0, -3))
    return EPOCH + next((time for time in times if time in PLAUSIBLE), 0) * _TICK


def _from_written(text: str) -> dict[str, datetime]:
    text = _ZONE_IN_WORDS.sub("", " ".join(text.split()))
    text = f"{ctime[1]} {ctime[3]} {ctime[2]}" if (ctime := _CTIME.fullmatch(text)) else text
    if not (match := _WRITTEN.fullmatch(text)):
        return {}
    offset = match["offset"] or ZONE_OFFSETS.get((match["name"] or "").upper())
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return {}
    micro = int((match["fraction"] or "")[:6].ljust(6, "0"))
    clock = timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micro)
    parts, moments = match.group("a", "b", "c"), {}
    for order, positions in _ORDERS.items():
        with suppress(ValueError, OverflowError):
            zone = fixed_zone(offset) if match["zone"] or offset else None
            moments[order] = datetime(*_date(*(parts[i] for i in positions)), tzinfo=zone) + clock
    if len(moments) == 1 and any(len(part) > 2 for part in parts[:2]):
        return dict.fromkeys(_ORDERS, *moments.values())  # it begins with a year or names its month
    if any(part.isalpha() for part in parts):  # 14-May-26, as spreadsheets write it
        moments.pop("year-first", None)
        return dict.fromkeys(_ORDERS, *moments.values()) if moments else {}
    return moments


def _date(year: str, month: str, day: str) -> tuple[int, int, int]:
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        raise ValueError("the parts are in another order")
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    return century + int(year), number, int(day)


class TimestampResolver:
    """Times the records of one message. ``warning`` reports a stamp that it overruled."""

    __slots__ = ("_arrival", "_retained", "_site", "warning")

    def __init__(self, site: SiteSettings, arrival: int, retained: bool) -> None:
        self._site, self._arrival, self._retained = site, arrival, retained
        self.warning: Skip | None = None

    def span(self, extractor: FieldExtractor, record: Record, series: bool) -> Span:
        """Return a record's earlier and later possible time. Raises Unusable.

        ``series`` says that some sensor has several values in the message.
        """
        if not extractor.by_arrival and (stamp := extractor.stamp(record)) is not None:
            try:
                return instants(stamp, self._site.timezone, self._site.date_order, self._arrival)
            except UnsetClock as error:
                if series or self._retained or self._arrival not in PLAUSIBLE:
                    raise
                self.warning = Skip("bad_time", f"the arrival time is used, as {error}")
                return self._arrival, self._arrival
            except NoSuchTime:
                raise
            except Unusable as error:
                raise Unusable("bad_time", f'{error}, or set clock = "arrival"') from None
        if extractor.time_field and not extractor.by_arrival:
            raise Unusable("bad_time", f"there is no {extractor.time_field}; check time_field")
        return self._from_arrival(record, series)

    def issued(self, stamp: object) -> int:
        """Return the time of a whole message, from its stamp or its arrival. Raises Unusable."""
        if stamp is None:
            return self._from_arrival(Record(None), series=False)[0]
        return instants(stamp, self._site.timezone, self._site.date_order)[0]

    def _from_arrival(self, record: Record, series: bool) -> Span:
        if series and record.delay is None:
            raise Unusable("bad_time", "each record of a list needs its own time; set time_field")
        if self._retained:
            raise Unusable("retained", "a retained message of unknown age; send a time stamp")
        if self._arrival not in PLAUSIBLE:
            raise Unusable("bad_time", "the gateway's clock is not set; set it, or send a stamp")
        if (time := self._arrival - (record.delay or 0)) not in PLAUSIBLE:
            raise Unusable("bad_time", "a time lies decades from its arrival; check the device")
        return time, time

    def choose(self, spans: Sequence[Span]) -> list[int]:
        """Choose a time for each of a sensor's records, some of which may be in a repeated hour.

        Their order decides if it can: the local time steps back where the clocks did, and records
        adjoin those outside the hour. Otherwise they take the hour that is nearer the arrival.
        """
        if all(early == late for early, late in spans):
            return [early for early, _ in spans]
        steps = [after[0] - before[0] for before, after in pairwise(spans)]
        if sum(step < 0 for step in steps) > max(sum(step > 0 for step in steps), len(steps) == 1):
            return self.choose(spans[::-1])[::-1]  # the newest came first
        repeated = [i for i, (early, late) in enumerate(spans) if early != late]
        turn = next((j for i, j in pairwise(repeated) if spans[j][0] <= spans[i][0]), None)
        if turn is None:
            early, late = spans[repeated[-1]]
            leads, trails = repeated[0] > 0, repeated[-1] < len(spans) - 1
            first_hour = leads if leads != trails else 2 * self._arrival <= early + late
            turn = len(spans) if first_hour else 0
        return [span[i >= turn] for i, span in enumerate(spans)]
