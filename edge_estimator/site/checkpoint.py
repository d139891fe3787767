"""Saves a site, and restores it under the same or changed settings.

A checkpoint holds the anchor and the readings after it. The states in between are computed again.
"""

import math
from dataclasses import replace

import numpy as np

from edge_estimator.estimators.protocol import Belief
from edge_estimator.ingest.reading import Reading
from edge_estimator.models.terms import Gaussian, split_lead
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint_format import (
    dump_arrays,
    dump_record,
    load_arrays,
    load_fields,
    pack,
)
from edge_estimator.site.clock import ClockGuard
from edge_estimator.site.health import SensorHealth
from edge_estimator.site.health.innovations import Fit
from edge_estimator.site.inputs import InputReading
from edge_estimator.site.learning import Progress
from edge_estimator.site.output.messages import Document, SampleResult
from edge_estimator.site.state import Fallback, SiteState
from edge_estimator.site.stepper import carry
from edge_estimator.site.timeline import Sample, Timeline
from edge_estimator.site.validity import FIRST_SAMPLES


def save(site: Timeline, **extras: object) -> bytes:
    """Return everything that the site needs to go on exactly as it would have, and ``extras``."""
    anchor, clock, estimator = site.samples[0], site.clock, site.settings.built_estimator
    state = anchor.state
    assert state is not None
    moments, fallback = estimator.moments(state.belief) if state.belief else None, state.fallback
    document = {
        "identity": _identity(site.settings),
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
        "values": dict(state.values),
        "samples": [{"time": s.time, "readings": s.readings} for s in site.samples[1:]],
        "clock": dump_record(clock),
        "held": [{"sensor": r.sensor, "time": r.time, "value": r.value} for r in clock.held],
    }
    return pack(document | extras)


def restore(
    name: str, settings: SiteSettings, saved: Document
) -> tuple[Timeline, list[str], list[SampleResult]]:
    """Return the restored site, a line for each reset part, and its latest samples."""
    old, new = saved["identity"], _identity(settings)
    if old["model"] != new["model"]:
        return Timeline(name, settings), [f"everything, since the model was {old['model']}"], []
    same = {sensor for sensor, what in old["sensors"].items() if new["sensors"].get(sensor) == what}
    resets = [f"the history of sensor {sensor}" for sensor in old["sensors"] if sensor not in same]
    progress = saved.get("progress", {}) if old["variables"] == new["variables"] else {}
    belief = saved["belief"] and _adapt(saved, new, settings, resets)
    fits = old == new and belief and _shapes(belief) == _shapes(load_arrays(saved["belief"]))
    fallback = saved.get("fallback") if fits else None
    state = SiteState(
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
    )
    latest_inputs = {
        n: InputReading(**load_fields(InputReading, v))
        for n, v in saved["marks"].items()
        if n in same
    }
    site = Timeline(
        name,
        settings,
        Sample(saved["time"], latest_inputs=latest_inputs, state=state, began=saved["began"]),
    )
    samples = site.add(
        Reading(sensor, sample["time"], value)
        for sample in saved["samples"]
        for sensor, value in sample["readings"].items()
        if split_lead(sensor)[0] in same
    )
    held = [
        Reading(r["sensor"], r["time"], r["value"])
        for r in saved["held"]
        if split_lead(r["sensor"])[0] in same
    ]
    site.clock = replace(site.clock, held=held, **load_fields(ClockGuard, saved["clock"]))
    return site, resets, samples


def _identity(settings: SiteSettings) -> Document:
    """Return the settings that must not change if the parts of a checkpoint are to be used."""
    model, guess = settings.built_estimator.model, _prior_without_readings(settings).mean.tolist()
    return {
        "model": settings.model.kind,
        "estimator": settings.chosen_estimator.kind,
        # A user who changes a parameter's value means it to replace what was learnt.
        "variables": [
            [variable.name, variable.unit, f"{start:.9g}" if variable.lasting else None]
            for variable, start in zip(model.variables, guess, strict=True)
        ],
        "sensors": {
            name: [source.sensor.quantity, source.sensor.depth, *source.sensor.location]
            for name, source in settings.sources.items()
        },
    }


def _adapt(saved: Document, new: Document, settings: SiteSettings, resets: list[str]) -> Belief:
    """Return the saved belief if it still fits, or else a new one from the moments that apply."""
    old, estimator, prior = (
        saved["identity"],
        settings.built_estimator,
        _prior_without_readings(settings),
    )
    belief = load_arrays(saved["belief"])
    same_layout = all(old[key] == new[key] for key in ("estimator", "variables"))
    if same_layout and _shapes(belief) == _shapes(estimator.start(prior)):
        return belief
    index = {tuple(variable): at for at, variable in enumerate(old["variables"])}
    kept = {at: index[tuple(v)] for at, v in enumerate(new["variables"]) if tuple(v) in index}
    if fresh := [v[0] for at, v in enumerate(new["variables"]) if at not in kept]:
        resets.append(f"the variables {', '.join(fresh)}")
    if belief.keys() - saved["moments"].keys():
        resets.append(f"what {old['estimator']} held beyond the state's mean and covariance")
    moments = load_arrays(saved["moments"])
    return estimator.start(carry(Gaussian(moments["mean"], moments["covariance"]), prior, kept))


def _prior_without_readings(settings: SiteSettings) -> Gaussian:
    model = settings.built_estimator.model
    return model.prior(np.full(len(model.measuring), math.nan))


def _shapes(belief: Belief) -> dict[str, tuple[int, ...]]:
    return {key: array.shape for key, array in belief.items()}
