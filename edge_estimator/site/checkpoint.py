"""Saves a site, and restores it under the same or changed settings.

A checkpoint holds the anchor and the readings after it. The states in between are computed again.
"""

from typing import NamedTuple

from edge_estimator.ingest.reading import NOTE, Reading
from edge_estimator.models.terms import Gaussian, Role, split_lead
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.adaptation import adapt, identity, shapes
from edge_estimator.site.checkpoint_format import (
    dump_arrays,
    dump_record,
    load_arrays,
    load_fields,
    pack,
)
from edge_estimator.site.health import SensorHealth
from edge_estimator.site.health.innovations import Fit
from edge_estimator.site.inputs import InputReading
from edge_estimator.site.learning import Progress
from edge_estimator.site.notes import amend
from edge_estimator.site.output.messages import Document, SampleResult
from edge_estimator.site.state import Fallback, SiteState
from edge_estimator.site.timeline import Sample, Timeline
from edge_estimator.site.validity import FIRST_SAMPLES

_HOW_READ = {"calibration", "topic", "format", "select", "records", "field", "time_field", "clock"}


class Restored(NamedTuple):
    """A site that has come back from a checkpoint."""

    timeline: Timeline
    resets: list[str]
    """A line for each part that did not fit the settings, and starts afresh."""
    samples: list[SampleResult]
    """The results of its latest samples."""
    reads_as_before: bool = True
    """Whether the settings would make the same readings of the messages that it has had."""


def save(site: Timeline, **extras: object) -> bytes:
    """Return everything that the site needs to go on exactly as it would have, and ``extras``."""
    anchor = site.samples[0]
    state = anchor.state
    assert state is not None
    settings, fallback = amend(site.settings, state.noted).settings, state.fallback
    moments = settings.built_estimator.moments(state.belief) if state.belief else None
    document = {
        "identity": identity(settings),
        "reading": _how_read(settings),
        "time": anchor.time,
        "began": anchor.began,
        "marks": {name: dump_record(reading) for name, reading in anchor.latest_inputs.items()},
        "belief": state.belief and dump_arrays(state.belief),
        "moments": moments
        and dump_arrays({"mean": moments.mean, "covariance": moments.covariance}),
        "health": {name: dump_record(health) for name, health in state.health.items()},
        "fit": dump_record(state.fit),
        "progress": dump_record(state.progress),
        "fallback": fallback
        and {"belief": dump_arrays(fallback.belief), "without": fallback.without},
        "used": state.samples,
        "probation": state.samples_until_stable,
        "notes": dict(state.model_state),
        "noted": state.noted,
        "values": dict(state.values),
        "samples": [{"time": s.time, "readings": s.readings} for s in site.samples[1:]],
    }
    return pack(document | extras)


def restore(name: str, settings: SiteSettings, saved: Document) -> Restored:
    """Return the site of a checkpoint, with all that still applies under these settings."""
    old, new = saved["identity"], identity(settings)
    if old["model"] != new["model"]:
        reset = f"everything, since the model was {old['model']}"
        return Restored(Timeline(name, settings), [reset], [], reads_as_before=False)
    same = {sensor for sensor, what in old["sensors"].items() if new["sensors"].get(sensor) == what}
    resets = [f"the history of sensor {sensor}" for sensor in old["sensors"] if sensor not in same]
    state = _state(saved, settings, same, resets)
    latest_inputs = {
        n: InputReading(**load_fields(InputReading, v))
        for n, v in saved["marks"].items()
        if n in same or n == NOTE
    }
    anchor = Sample(saved["time"], latest_inputs=latest_inputs, kept=state, began=saved["began"])
    site = Timeline(name, settings, anchor)
    samples = site.add(
        Reading(sensor, sample["time"], value)
        for sample in saved["samples"]
        for sensor, value in sample["readings"].items()
        if sensor[0] == NOTE or split_lead(sensor)[0] in same
    )
    now, then = _how_read(settings), saved.get("reading", {})
    changed = [sensor for sensor in sorted(same) if then.get(sensor, now[sensor]) != now[sensor]]
    # A total in another unit, or from another device, says nothing of the rain since the last one.
    if counters := [n for n in changed if settings.sources[n].quantity.role is Role.COUNTER]:
        site.restart_inputs(counters)
        resets += [f"the last total of {counter}" for counter in counters]
    return Restored(site, resets, samples, not changed and len(same) == len(old["sensors"]))


def _state(saved: Document, settings: SiteSettings, same: set[str], resets: list[str]) -> SiteState:
    """Return the saved state, with the health of the ``same`` sensors, and add to ``resets``."""
    noted = tuple((time, text) for time, text in saved.get("noted", ()))
    settings = amend(settings, noted).settings
    old, new, belief, fits = saved["identity"], identity(settings), None, False
    if saved["belief"]:
        stored, moments = load_arrays(saved["belief"]), Gaussian(**load_arrays(saved["moments"]))
        belief, lost = adapt(old, stored, moments, settings)
        fits = old == new and shapes(belief) == shapes(stored)
        resets += lost
    fallback = saved.get("fallback") if fits else None
    progress = saved.get("progress", {}) if old["variables"] == new["variables"] else {}
    return SiteState(
        belief=belief,
        health={
            n: SensorHealth(**load_fields(SensorHealth, v))
            for n, v in saved["health"].items()
            if n in same
        },
        fit=Fit(**load_fields(Fit, saved.get("fit", {}) if old == new else {})),
        progress=Progress(**load_fields(Progress, progress)),
        fallback=fallback and Fallback(load_arrays(fallback["belief"]), fallback["without"]),
        samples=saved.get("used", FIRST_SAMPLES),
        samples_until_stable=saved["probation"],
        model_state=saved["notes"],
        values=saved["values"],
        noted=noted,
    )


def _how_read(settings: SiteSettings) -> dict[str, str]:
    """Return for each sensor a text that changes with how its messages become readings."""
    return {
        name: f"{source.convert.scale:.9g} {source.convert.offset:.9g} {settings.timezone} "
        + " ".join(f"{key}={value}" for key, value in source.settings if key in _HOW_READ and value)
        for name, source in settings.sources.items()
    }
