"""A site as bytes, and back again under the same or changed settings.

A checkpoint is zlib-compressed JSON, so it carries a checksum and runs no code. It holds the anchor
and the readings after it; the states in between are worked out again.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_estimator.estimators.protocol import Belief
from edge_estimator.ingest.reading import Reading
from edge_estimator.models.terms import Gaussian
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.counter import Tally
from edge_estimator.site.estimate import Document
from edge_estimator.site.health import Condition
from edge_estimator.site.inputs import Mark
from edge_estimator.site.site import Sample, Site
from edge_estimator.site.stepper import State, carry


def save(site: Site) -> bytes:
    """Everything that the site needs to go on exactly as it would have."""
    anchor, clock, estimator = site.samples[0], site.clock, site.settings.built_estimator
    assert anchor.state is not None
    belief = anchor.state.belief
    document = {
        "identity": _identity(site.settings),
        "time": anchor.time,
        "began": anchor.began,
        "marks": dict(anchor.marks),
        "belief": belief and _pack(belief),
        "moments": belief and _pack(vars(estimator.moments(belief))),
        "health": dict(anchor.state.health),
        "dissent": anchor.state.dissent,
        "probation": anchor.state.probation,
        "notes": dict(anchor.state.notes),
        "values": dict(anchor.state.values),
        "samples": [(sample.time, sample.readings) for sample in site.samples[1:]],
        "clock": [clock.lead, clock.held, clock.held_since, clock.held_ahead],
    }
    return zlib.compress(json.dumps(document, sort_keys=True).encode(), 1)


def is_intact(checkpoint: bytes) -> bool:
    """Whether the checksum holds."""
    try:
        return bool(zlib.decompress(checkpoint))
    except zlib.error:
        return False


def restore(name: str, settings: SiteSettings, checkpoint: bytes) -> tuple[Site, list[str]]:
    """The saved site under today's settings, and a line for each thing that no longer applies."""
    saved = json.loads(zlib.decompress(checkpoint))
    old, new = saved["identity"], _identity(settings)
    if old["model"] != new["model"]:
        return Site(name, settings), [f"everything, since the model was {old['model']}"]
    same = {sensor for sensor, what in old["sensors"].items() if new["sensors"].get(sensor) == what}
    resets = [f"the history of sensor {sensor}" for sensor in old["sensors"] if sensor not in same]
    belief = saved["belief"] and _adapt(saved, new, settings, resets)
    health = {n: Condition.from_json(fields) for n, fields in saved["health"].items() if n in same}
    marks = {n: _mark(*fields) for n, fields in saved["marks"].items() if n in same}
    state = State(belief, health, *(saved[key] for key in State._fields[2:]))
    anchor = Sample(saved["time"], marks=marks, state=state, began=saved["began"])
    site = Site(name, settings, anchor)
    site.add(
        Reading(sensor, time, value)
        for time, readings in saved["samples"]
        for sensor, value in readings.items()
        if sensor in same
    )
    site.clock.lead, held, site.clock.held_since, site.clock.held_ahead = saved["clock"]
    site.clock.held = [Reading(*fields) for fields in held if fields[0] in same]
    return site, resets


def _identity(settings: SiteSettings) -> Document:
    """What must stay the same for each part of a checkpoint to keep its meaning."""
    model, guess = settings.built_estimator.model, _blind_prior(settings).mean.tolist()
    return {
        "model": settings.model.kind,
        "estimator": settings.chosen_estimator.kind,
        # A user who changes a parameter's value means it to replace what was learnt.
        "variables": [
            [variable.name, variable.unit, f"{start:.9g}" if variable.lasting else None]
            for variable, start in zip(model.variables, guess, strict=True)
        ],
        "sensors": {
            name: [source.sensor.quantity, source.sensor.depth, *(source.sensor.position or ())]
            for name, source in settings.sources.items()
        },
    }


def _adapt(saved: Document, new: Document, settings: SiteSettings, resets: list[str]) -> Belief:
    """The saved belief if it still fits, else a new one from the moments that still apply."""
    old, estimator, prior = saved["identity"], settings.built_estimator, _blind_prior(settings)
    belief = _unpack(saved["belief"])
    same_layout = all(old[key] == new[key] for key in ("estimator", "variables"))
    if same_layout and _shapes(belief) == _shapes(estimator.start(prior)):
        return belief
    index = {tuple(variable): at for at, variable in enumerate(old["variables"])}
    kept = {at: index[tuple(v)] for at, v in enumerate(new["variables"]) if tuple(v) in index}
    if fresh := [v[0] for at, v in enumerate(new["variables"]) if at not in kept]:
        resets.append(f"the variables {', '.join(fresh)}")
    if belief.keys() - saved["moments"].keys():
        resets.append(f"what {old['estimator']} held beyond the state's mean and covariance")
    return estimator.start(carry(Gaussian(**_unpack(saved["moments"])), prior, kept))


def _blind_prior(settings: SiteSettings) -> Gaussian:
    model = settings.built_estimator.model
    return model.prior(np.full(len(model.measuring), math.nan))


def _shapes(belief: Belief) -> dict[str, tuple[int, ...]]:
    return {key: array.shape for key, array in belief.items()}


def _mark(*fields: Any) -> Mark:
    mark = Mark(*fields)
    return mark._replace(tally=mark.tally and Tally(*mark.tally))


def _pack(arrays: Mapping[str, NDArray[Any]]) -> Document:
    return {
        key: (array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode())
        for key, array in arrays.items()
    }


def _unpack(document: Document) -> dict[str, NDArray[Any]]:
    return {
        key: np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
        for key, (dtype, shape, data) in document.items()
    }
