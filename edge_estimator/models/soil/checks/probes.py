"""Tests a site's probes against physics and against each other, and words what is wrong."""

from collections.abc import Collection, Sequence

from edge_estimator.models.review import Event, Evidence, Finding, Notes
from edge_estimator.models.soil.checks.limits import Limits
from edge_estimator.models.soil.checks.track import SUSPECT, Surroundings, Track
from edge_estimator.models.soil.checks.wetting import RecentWater
from edge_estimator.models.soil.checks.wiring import Wiring
from edge_estimator.models.soil.grid import Grid
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import DAY, HOUR, Sensor

_SETTLING = 2 * DAY
"""How long a probe takes to come to terms with the soil that it was put in."""
_HOT_DAY = 0.008 / DAY
"""The reference evapotranspiration in m/s that is allowed for where no sensor tells it."""
_FIRST_READINGS = 20
"""So many readings show a probe's usual scatter."""
_DOUBT = 0.5
"""The test ratio above which a probe is in doubt, although it is still used."""
_REPORT_AFTER = 4 * HOUR
"""A jump gets its event after this long, by when most have proved to be water."""
_SHOWER, _WETTED = 5.0, 0.02
"""Fewer mm than this reach no deep probe, and a probe that has risen by less shows no wetting."""
_DRAINED = 2 * DAY
"""How long after a wetting the probes have shown what the soil holds."""

_FAULTS = {
    "too_dry": "reads like a probe in the air; check that it is in the ground, its wiring and "
    "its unit",
    "too_wet": "reads more water than soil has room for; check for water in its housing, and its "
    "calibration. For peat, set theta_s",
    "erratic": "keeps going up and down with no water to explain it; check its wiring and "
    "its supply, or raise its noise",
    "fell": "has dried faster than soil can; check that it still sits tight in the ground",
    "rose": "has jumped up while the soil above it stayed dry; check that it was not moved",
}


class ProbeCheck:
    """Keeps each probe's ``Track`` and ``Wiring`` in the notes, and makes a finding of them."""

    def __init__(self, options: SoilOptions, grid: Grid, probes: Sequence[Sensor]) -> None:
        soils = [layer.hydraulics() for layer in options.layers or [options]]
        self._probes = [
            # A probe with another depth or quantity is a new one.
            (p, f"{p.name} {p.quantity} {p.depth}", Limits(p, soils[grid.layer_at(p.depth or 0.0)]))
            for p in sorted(probes, key=lambda probe: probe.depth or 0.0)
        ]

    def start(self, established: bool) -> Notes:
        """Return the first notes. A site that ran before it kept any has no new probes."""
        return {key: {"track": {"age": _SETTLING * established}} for _, key, _ in self._probes}

    def review(
        self,
        evidence: Evidence,
        frozen: Collection[str],
        moved: Collection[str | None],
        water: RecentWater,
        demand: float,
        notes: Notes,
    ) -> tuple[dict[str, Finding], list[Event], Notes]:
        """Return each probe's finding, the events, and the next notes.

        ``demand`` is the reference evapotranspiration in m/s. A person has ``moved`` some probes.
        """
        findings, kept, step = {}, {}, evidence.step
        events: list[Event] = []
        if step.inputs.keys().isdisjoint(("reference_et", "air_temperature")):
            demand = max(demand, _HOT_DAY)
        witness, wetted = float("inf"), water.days > _SHOWER  # the top working probe's depth
        for probe, key, limits in self._probes:
            old, name, depth = notes.get(key, {}), probe.name, probe.depth or 0.0
            track, wiring = Track(old.get("track", {})), Wiring(old.get("wiring", {}))
            if name in moved:
                track.moved, wiring = True, Wiring({})
            track.wait(step.dt, demand)
            wiring.wait(step.dt)
            if name in frozen:
                track.freeze()
            elif name in evidence.readings:
                sealed = not wetted and witness < depth and track.age > _SETTLING
                around = Surroundings(water.hours, sealed)
                events += _read(name, evidence.readings[name], track, wiring, limits, around)
            findings[name] = finding = _finding(name, track, wiring)
            reported = _report(name, finding, track, old.get("reported", False), events)
            kept[key] = {"track": vars(track), "wiring": vars(wiring), "reported": reported}
            if finding.status == "ok" and track.since <= _REPORT_AFTER and track.age > _SETTLING:
                witness = min(witness, depth)
            wetted = wetted or track.risen > _WETTED
        return findings, events, kept


def await_wetting(probes: Notes, since: float | None, dt: float) -> tuple[str, float | None]:
    """Return what the site is waiting for, and the seconds since its probes' first wetting."""
    if since is not None:
        since = min(since + dt, _DRAINED)
    elif any(kept["track"]["risen"] > _WETTED for kept in probes.values()):
        since = 0.0
    if since is None:
        return "rain or a watering that reaches a probe, to learn what the soil holds", None
    return "the soil to drain after its first wetting" if since < _DRAINED else "", since


def _read(
    name: str, reading: float, track: Track, wiring: Wiring, limits: Limits, around: Surroundings
) -> list[Event]:
    """Test a reading, and return an event if it shows that the probe was moved."""
    wetness, offset, worked = limits.wetness(reading), track.offset, track.status == "ok"
    scatter, noted = track.scatter, track.moved
    track.read(wetness, limits, around)
    if noted:
        return []
    # A probe that is noisy from the start is just a coarse one, and the filter can use it.
    if track.status in ("ok", "jumped") and track.readings > _FIRST_READINGS:
        wiring.read(wetness, around.water, max(limits.noise, scatter / 2))
        track.scatter = scatter if wiring.probation or wiring.ratio > _DOUBT / 2 else track.scatter
        if wiring.ratio > 1:  # no level that it seems to jump to means anything
            track.status, track.level, track.offset = "erratic", None, offset
    if track.status != "ok":
        wiring.fail(anew=worked and (track.level is None or track.landing is not None))
    if abs(track.offset) <= abs(offset):
        return []
    message = (
        f"{name} has settled {track.offset - offset:+.2f} m3/m3 from where it was, and counts as "
        "moved; its readings are corrected by that much"
    )
    return [Event("sensor_moved", message, name)]


def _finding(name: str, track: Track, wiring: Wiring) -> Finding:
    status, ratio = track.status, max(track.ratio, wiring.ratio)
    if status == "ok" and wiring.probation:
        status = "erratic"
    if status != "ok":
        kind = status if track.level is None else "rose" if track.level > track.origin else "fell"
        return Finding(status, f"{name} is left out, as it {_FAULTS[kind]}", ratio, track.offset)
    doubted, new = ratio > _DOUBT, track.last is not None and track.age < _SETTLING
    suspect = ratio > SUSPECT or bool(track.suspect)
    message = f"{name} changes as soil hardly can, and may be failing" if doubted else ""
    return Finding("ok", message, ratio, track.offset, suspect, doubted, new)


def _report(name: str, finding: Finding, track: Track, reported: bool, events: list[Event]) -> bool:
    """Add the event for a fault's start or end, and return whether a fault stands reported."""
    if finding.status == "ok":
        events += [Event("sensor_recovered", f"{name} is used again", name)] * reported
        return False
    if reported or (track.level is not None and track.since <= _REPORT_AFTER):
        return reported
    never_worked = track.last is None and track.status == "too_dry"
    events.append(
        Event("sensor_doubted" if never_worked else "sensor_fault", finding.message, name)
    )
    return True
