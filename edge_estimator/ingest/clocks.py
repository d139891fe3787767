"""Judges each device's clock against its messages' arrival and against the other devices.

Neither a device's clock nor the gateway's can be trusted. A message whose time does not fit is held
until later ones show which clock is wrong. The verdicts follow from the messages alone, in their
order of arrival, so the archive gives the same ones again. All times are in microseconds.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from statistics import median_low
from typing import Any, Literal, NamedTuple

from edge_estimator.ingest.reading import GUESSED, NEVER, SECOND, Reading
from edge_estimator.models.review import Event
from edge_estimator.models.terms import split_lead
from edge_estimator.settings.site import SiteSettings

_CONFIRMATIONS = 3
_MOST_HELD = 5000
_LEAST_TOLERANCE = 60 * SECOND
_LONGEST_DELAY = 30 * 86400 * SECOND
"""A steady stream that is further behind than this has a wrong clock, and no slow link."""
ANCIENT = 2 * 365 * 86400 * SECOND
"""A stamp that is this far from its arrival is doubted, even if it is a device's first."""
SLOW = 60 * SECOND
"""Messages that come this far apart are no old record that is being sent again."""
_GAPS, _SHORTEST_GAP, _BURST = 7, SECOND // 2, 2 * SECOND
"""How many pauses give the usual interval, the least that counts, and the most within a burst."""
_SURE_BACKLOG = 5


class Sent(NamedTuple):
    """One device's readings in one message, oldest first."""

    readings: list[Reading]
    arrival: int
    pause: int
    """The time since the device's message before."""

    @property
    def stamp(self) -> int:
        return self.readings[-1].time

    def moved(self, by: int) -> "Sent":
        return self._replace(readings=[r._replace(time=r.time + by) for r in self.readings])


@dataclass(slots=True)
class Device:
    """What is known of one sender's clock. The fields are keys in checkpoints."""

    arrival: int = NEVER
    time: int = NEVER
    """The latest time that its readings were given."""
    stamped: bool = False
    gaps: list[int] = field(default_factory=list)
    offset: int = 0
    """How far its clock has been found to be ahead."""
    doubt: Literal["", "ahead", "behind", "queued"] = ""
    held: list[Sent] = field(default_factory=list)
    due: int = 0
    """When the held messages are decided on, if nothing does so sooner."""

    @property
    def interval(self) -> int:
        """Its usual time between messages, or 0 if that is not known."""
        return median_low(self.gaps) if self.gaps else 0

    def release(self) -> list[Sent]:
        held, self.held, self.doubt = self.held, [], ""
        return held


@dataclass(slots=True)
class Verdict:
    """The readings to use now, with their final times."""

    readings: list[Reading] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    drops: Counter[str] | None = None
    """The stamps that were not believed, by reason."""
    back_to: int | None = None
    """The time that the site's latest sample must first be moved back to."""

    def count(self, reason: str, readings: list[Reading]) -> None:
        self.drops = (self.drops or Counter()) + Counter({reason: len(readings)})


class Clocks:
    """The clocks of a site's devices. Sensors that share a topic and a time stamp are a device."""

    def __init__(self, site: SiteSettings) -> None:
        self._tolerance = max(round(site.late_seconds * SECOND), _LEAST_TOLERANCE)
        self._timeout = round(site.stale_seconds * SECOND)
        first: dict[object, str] = {}
        self._names = {
            name: first.setdefault((s.topic, s.select, s.time_field, s.clock), name)
            for name, s in sorted(site.sensors.items())
        }
        """Each sensor's device, which bears the name of its first sensor."""
        self._devices = {name: Device() for name in first.values()}
        self.arrival = self.newest = NEVER
        """The latest message's arrival, and the latest time that any reading was given."""
        self.lead = 0
        """How far the stamps that are believed are ahead of the gateway's clock."""

    @property
    def due(self) -> int | None:
        """When ``expire`` will have something to decide, by the gateway's clock."""
        dues = sorted(device.due for device in self._devices.values() if device.held)
        # The backlogs of several devices are used together, so that none makes another late.
        return max(due for due in dues if due <= dues[0] + _BURST) if dues else None

    def now(self, arrival: int) -> int:
        """Return the true time of an arrival: by the devices' clocks if the gateway's is behind."""
        return arrival if arrival >= self.newest - self._tolerance else arrival + self.lead

    def screen(self, readings: list[Reading], arrival: int) -> Verdict:
        """Take one message's readings, in order of time."""
        if (step := self.arrival - arrival) > self._tolerance:
            self._follow_gateway_back(step)
        self.arrival, verdict = arrival, self.expire(arrival)
        by_device: dict[str, list[Reading]] = {}
        for reading in readings:
            name = self._names.get(reading.sensor) or self._names[split_lead(reading.sensor)[0]]
            by_device.setdefault(name, []).append(reading)
        for name, own in by_device.items():
            device = self._devices[name]
            sent = Sent(own, arrival, arrival - device.arrival)
            device.arrival, device.stamped = arrival, sent.stamp != arrival
            (self._take_stamped if device.stamped else self._take_unstamped)(device, sent, verdict)
        return verdict

    def expire(self, arrival: int) -> Verdict:
        """Decide on the messages that have been held for long enough."""
        verdict = Verdict()
        for device in self._devices.values():
            if device.held and (arrival >= device.due or len(device.held) >= _MOST_HELD):
                self._give_up(device, verdict)
        return verdict

    def save(self) -> dict[str, Any]:
        """Return what is known of the clocks, as JSON data."""
        devices = {name: asdict(device) for name, device in self._devices.items()}
        return {"arrival": self.arrival, "newest": self.newest, "lead": self.lead} | {
            "devices": devices
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from what ``save`` gave, leaving out the sensors that are gone."""
        self.arrival, self.newest, self.lead = saved["arrival"], saved["newest"], saved["lead"]
        for name, fields in saved["devices"].items():
            if name in self._names:
                held = [
                    Sent(known, *rest)
                    for readings, *rest in fields["held"]
                    if (known := self._known(readings))
                ]
                held = self._devices[self._names[name]].held + held
                doubt = fields["doubt"] if held else ""
                self._devices[self._names[name]] = Device(**fields | {"held": held, "doubt": doubt})

    def _known(self, readings: list[Any]) -> list[Reading]:
        return [Reading(*r) for r in readings if split_lead(r[0])[0] in self._names]

    def _follow_gateway_back(self, step: int) -> None:
        """Keep the site's time as it was, where devices with clocks can say if that is right."""
        self.lead += step * any(device.stamped for device in self._devices.values())
        for device in self._devices.values():
            device.arrival, device.due = device.arrival - step, device.due - step

    def _take_unstamped(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        if lead := self.now(sent.arrival) - sent.arrival:
            sent = sent.moved(lead)
        if device.doubt == "queued" or (
            len(device.gaps) >= _CONFIRMATIONS and sent.stamp - device.time > 1.75 * device.interval
        ):
            # After a silence, this may be the first of many that have waited in a broker.
            self._hold(device, sent, "queued", min(device.interval // 4, _BURST))
        else:
            self._take_in_order(device, sent, verdict)

    def _take_stamped(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        limit = max(sent.arrival + self.lead, self.newest) + self._tolerance
        sent = _without_strays(sent, limit, verdict)
        earliest = device.time - self._tolerance
        if device.offset:
            off = sent.stamp > limit if device.offset > 0 else sent.stamp < earliest
            if off and earliest <= sent.stamp - device.offset <= limit:
                return self._correct(device, sent, verdict)
        if sent.stamp > limit:
            return self._take_ahead(device, sent, verdict)
        if device.doubt in ("ahead", "queued"):
            self._drop_strays(device, verdict)
        long_ago = sent.arrival - ANCIENT
        so_far = self.newest if device.time == NEVER else device.time
        if sent.readings[0].time == sent.stamp < long_ago and not NEVER < so_far < long_ago:
            return self._take_ancient(device, sent, verdict)
        if sent.stamp > device.time:
            device.offset = 0
            for other in self._devices.values():
                if other.doubt == "ahead":  # this device agrees with the gateway, and outvotes it
                    self._give_up(other, verdict)
        return self._take_in_order(device, sent, verdict)

    def _take_ancient(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        """Correct a stamp from years ago, unless the device begins by sending an old record."""
        first = device.held[0] if device.held else None
        self._hold(device, sent, "behind", self._timeout)
        if device.time != NEVER:
            self._retime(device, verdict)
        elif first:
            replayed = sent.pause < min(SLOW, abs(sent.stamp - first.stamp) / 2)
            (self._give_up if replayed else self._retime)(device, verdict)

    def _drop_strays(self, device: Device, verdict: Verdict) -> None:
        if device.doubt == "ahead":
            verdict.count("future", [r for sent in device.release() for r in sent.readings])
        else:
            self._give_up(device, verdict)

    def _take_ahead(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        """Hold a stamp from the future. If all devices are there, the gateway is in the past."""
        if device.doubt != "ahead":
            self._give_up(device, verdict)
        wait = device.due - sent.arrival if device.held else self._timeout
        self._hold(device, sent, "ahead", wait)
        devices = [
            d
            for d in self._devices.values()
            if d.stamped and sent.arrival - d.arrival <= max(self._timeout, 2 * d.interval)
        ]
        if not all(d.doubt == "ahead" or d.offset > 0 for d in devices):
            return
        held = [(d, s) for d in devices if d.doubt == "ahead" for s in d.held]
        if len({r.time for _, s in held for r in s.readings}) >= _CONFIRMATIONS:
            for owner, message in held:
                owner.release()
                self._accept(owner, message, verdict)
            for other in devices:
                other.offset = 0

    def _take_in_order(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        """Use a message that is not ahead, unless it may come from a clock that has gone back.

        A backlog comes faster than it was measured. A wrong clock keeps pace with the arrivals.
        """
        lag, interval = sent.arrival - sent.stamp, device.interval
        behind = sent.stamp < self.newest - self._tolerance
        if device.held:
            first = device.held[0]
            drift = abs(lag - (first.arrival - first.stamp))
            if not (behind and drift <= (sent.arrival - first.arrival) / 4):
                self._give_up(device, verdict)
        on_time = abs(lag) <= self._tolerance
        if behind and not (on_time or device.held):
            odd = sent.stamp < max(device.time - self._tolerance, self.newest - _LONGEST_DELAY)
            pace = interval or abs(sent.stamp - device.time)
            behind = odd and device.time != NEVER and sent.pause >= pace / 2
        if not behind:
            return self._accept(device, sent, verdict)
        self._hold(device, sent, "behind", 3 * (interval or min(sent.pause, self._timeout)))
        if len({message.stamp for message in device.held}) >= _CONFIRMATIONS:
            (self._step_back if on_time else self._retime)(device, verdict)
        return None

    def _hold(
        self, device: Device, sent: Sent, doubt: Literal["ahead", "behind", "queued"], wait: int
    ) -> None:
        device.held.append(sent)
        device.doubt, device.due = doubt, sent.arrival + wait

    def _give_up(self, device: Device, verdict: Verdict) -> None:
        """Stop waiting for more of a device's messages, and use those that are held."""
        if device.doubt == "ahead":
            self._retime(device, verdict)
        elif device.doubt == "queued":
            self._spread(device, verdict)
        else:
            for sent in device.release():
                self._accept(device, sent, verdict)

    def _step_back(self, device: Device, verdict: Verdict) -> None:
        """Follow a device and the gateway, which agree that the site's time is ahead."""
        held = device.release()
        verdict.back_to = min(2 * held[0].stamp - held[1].stamp, held[0].stamp - 1)
        by, verdict.readings = self.newest - verdict.back_to, []
        message = f"the clock went back by {by / SECOND:.0f} s; the site follows it"
        verdict.events.append(Event("clock_stepped", message))
        self.newest, self.lead = verdict.back_to, 0
        for other in self._devices.values():
            other.time = min(other.time, self.newest)
        for sent in held:
            self._accept(device, sent, verdict)

    def _retime(self, device: Device, verdict: Verdict) -> None:
        """Find the offset of a wrong clock, and use its held messages with that."""
        was, held = device.offset, device.release()
        for sent in held:
            now = self.now(sent.arrival)
            if sent is held[0] or not device.time <= sent.stamp - device.offset <= now + _BURST:
                # A message that has waited in a queue belongs one interval after the one before.
                queued = sent.pause < device.interval / 2
                time = min(now, device.time + device.interval) if queued else now
                device.offset = sent.stamp - time
            self._correct(device, sent, verdict)
        if not was:
            way = f"{_in_words(abs(device.offset))} {'ahead' if device.offset > 0 else 'behind'}"
            message = (
                f"the clock of {self._describe(device)} is {way}, so its readings are timed by "
                "the gateway's; set the device's clock"
            )
            verdict.events.append(Event("clock_wrong", message, self._name_of(device)))

    def _correct(self, device: Device, sent: Sent, verdict: Verdict) -> None:
        verdict.count("bad_time", sent.readings)
        self._accept(device, sent.moved(-device.offset), verdict, guessed=True)

    def _spread(self, device: Device, verdict: Verdict) -> None:
        """Give the messages that came at once after a silence the times at which they were due."""
        held, start, interval = device.release(), device.time, device.interval
        count, silence = len(held), held[-1].stamp - start
        queued = count >= _SURE_BACKLOG or (count > 1 and 2 * count * interval >= silence)
        step = min(interval, silence // count)
        for at, sent in enumerate(held, 1):
            timed = sent.moved(start + at * step - sent.stamp) if queued else sent
            self._accept(device, timed, verdict, guessed=queued)
        if queued:
            message = (
                f"{count:,} messages of {self._describe(device)} came at once without time stamps, "
                f"and were spread {_in_words(step)} apart over the silence before"
            )
            verdict.events.append(Event("backlog_spread", message, self._name_of(device)))

    def _accept(self, device: Device, sent: Sent, verdict: Verdict, guessed: bool = False) -> None:
        stamp = sent.stamp
        verdict.readings += sent.readings
        if guessed:
            verdict.readings += [Reading(GUESSED, t, 0.0) for t in {r.time for r in sent.readings}]
        elif device.stamped and stamp > max(device.time, self.newest - self._tolerance):
            self.lead = max(stamp - sent.arrival, 0)
        if stamp > device.time:
            if device.time != NEVER and stamp - device.time >= _SHORTEST_GAP and not guessed:
                device.gaps = [*device.gaps[1 - _GAPS :], stamp - device.time]
            device.time, self.newest = stamp, max(self.newest, stamp)

    def _name_of(self, device: Device) -> str:
        return next(self._sensors_of(device))

    def _describe(self, device: Device) -> str:
        return " and ".join(self._sensors_of(device))

    def _sensors_of(self, device: Device) -> Iterator[str]:
        return (sensor for sensor, name in self._names.items() if self._devices[name] is device)


def _without_strays(sent: Sent, limit: int, verdict: Verdict) -> Sent:
    """Return a list of records without the one or two that alone lie after ``limit``."""
    if sent.readings[0].time <= limit < sent.stamp:
        strays = [reading for reading in sent.readings if reading.time > limit]
        if len({reading.time for reading in strays}) < _CONFIRMATIONS:
            verdict.count("future", strays)
            return sent._replace(readings=sent.readings[: -len(strays)])
    return sent


def _in_words(duration: int) -> str:
    for unit, seconds in ("d", 86400), ("h", 3600), ("min", 60):
        if duration >= 2 * seconds * SECOND:
            return f"{duration / (seconds * SECOND):,.0f} {unit}"
    return f"{duration / SECOND:.3g} s"
