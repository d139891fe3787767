"""The time of each record in a message, from its stamp or from the message's arrival."""

from collections.abc import Sequence
from itertools import pairwise

from edge_estimator.ingest.reading import Skip, Unusable
from edge_estimator.ingest.records import FieldExtractor, Record
from edge_estimator.ingest.times import PLAUSIBLE, NoSuchTime, UnsetClock, instants
from edge_estimator.settings.site import SiteSettings

Span = tuple[int, int]
"""The earlier and the later time that a record can have."""


class TimestampResolver:
    """Times the records of one message. ``doubt`` tells of a stamp that it overruled."""

    __slots__ = ("_arrival", "_retained", "_site", "doubt")

    def __init__(self, site: SiteSettings, arrival: int, retained: bool) -> None:
        self._site, self._arrival, self._retained = site, arrival, retained
        self.doubt: Skip | None = None

    def span(self, picker: FieldExtractor, record: Record, series: bool) -> Span:
        """Raises Unusable. ``series`` says that some sensor has several values in the message."""
        if not picker.by_arrival and (stamp := picker.stamp(record)) is not None:
            try:
                return instants(stamp, self._site.timezone, self._site.date_order)
            except UnsetClock as error:
                if series or self._retained or self._arrival not in PLAUSIBLE:
                    raise
                self.doubt = Skip("bad_time", f"the arrival time is used, as {error}")
                return self._arrival, self._arrival
            except NoSuchTime:
                raise
            except Unusable as error:
                raise Unusable("bad_time", f'{error}, or set clock = "arrival"') from None
        if picker.time_field and not picker.by_arrival:
            raise Unusable("bad_time", f"there is no {picker.time_field}; check time_field")
        return self._from_arrival(record, series)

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


def settle(spans: Sequence[Span], arrival: int) -> list[int]:
    """One time for each of a sensor's records, where some lie in the hour that comes twice.

    Their order decides if it can: the local time steps back where the clocks did, and records
    adjoin those outside the hour. Otherwise they take the hour that is nearer the arrival.
    """
    if all(early == late for early, late in spans):
        return [early for early, _ in spans]
    steps = [after[0] - before[0] for before, after in pairwise(spans)]
    if sum(step < 0 for step in steps) > max(sum(step > 0 for step in steps), len(steps) == 1):
        return settle(spans[::-1], arrival)[::-1]  # the newest came first
    twice = [i for i, (early, late) in enumerate(spans) if early != late]
    turn = next((j for i, j in pairwise(twice) if spans[j][0] <= spans[i][0]), None)
    if turn is None:
        early, late = spans[twice[-1]]
        leads, trails = twice[0] > 0, twice[-1] < len(spans) - 1
        first_hour = leads if leads != trails else 2 * arrival <= early + late
        turn = len(spans) if first_hour else 0
    return [span[i >= turn] for i, span in enumerate(spans)]
