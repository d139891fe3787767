"""Drafts a site from named fields and samples of their values."""

from collections.abc import Iterable, Sequence
from statistics import median

from edge_estimator.ingest.autoconfig.draft import Draft, listed
from edge_estimator.ingest.autoconfig.fields import Field
from edge_estimator.ingest.autoconfig.guess import guess_probe, guess_sensor, is_plausible
from edge_estimator.ingest.autoconfig.joining import join
from edge_estimator.ingest.files.tables.columns import key
from edge_estimator.models.drafting import DRAFTERS, DraftKeys, DraftSensor
from edge_estimator.models.registry import MODELS, load_class
from edge_estimator.models.terms import Role
from edge_estimator.settings.errors import InputError


def draft_site(fields: Sequence[Field], site: DraftKeys | None = None) -> Draft:
    """Return the draft of one site, with any keys of its own that the caller knows.

    Raises InputError if no field is known.
    """
    fields = _deduplicate(fields)
    kind, drafted = _choose_model(fields)
    draft = Draft(kind, list(drafted.values()), site or DraftKeys(), fields=fields)
    draft.options.guess("kind", kind, "from the sensors")
    if "latitude" in load_class(kind, MODELS).Options.model_fields:
        draft.options.values |= _position(fields)
    if kind == "hopper":
        draft.complete()  # names the pipes, by which their meters are joined
    join(draft.sensors)
    return draft


def _deduplicate(fields: Sequence[Field]) -> list[Field]:
    """Keep a field that several sources have only once, from the source that has most of it."""
    best: dict[str, Field] = {}
    for field in fields:
        if len(field.values) > len(best.setdefault(repr(field.keys), field).values):
            best[repr(field.keys)] = field
    return list(best.values())


def _position(fields: Sequence[Field]) -> dict[str, float]:
    """Return the latitude and the longitude, if there are fields for both."""
    position = {
        name: median(field.values)
        for field in fields
        for name, limit in (("latitude", 90), ("longitude", 180))
        if key(field.name) == name and field.values and abs(median(field.values)) <= limit
    }
    return position if len(position) == 2 else {}


def _choose_model(fields: Sequence[Field]) -> tuple[str, dict[int, DraftSensor]]:
    """Return the model that fits best, and its sensors by the index of their field.

    That is the model with most measuring sensors, and among those the one with most inputs.
    """
    drafts: dict[str, dict[int, DraftSensor]] = {kind: {} for kind in DRAFTERS}
    for guess in guess_sensor, guess_probe:  # the second, only if the first finds no measurement
        for kind, sensors in drafts.items():
            quantities = load_class(kind, MODELS).quantities
            for index, field in enumerate(fields):
                if index not in sensors and (sensor := guess(field, quantities)):
                    sensors[index] = sensor
        best = max(drafts, key=lambda kind: _score(drafts[kind].values()))
        measuring, plausible = _score(drafts[best].values())
        if measuring:
            break
    if not plausible:
        raise InputError(
            f"none of {listed(fields) or 'the fields'} is known by its name and values; run "
            "edge-estimator init alone, and give each sensor its column or field"
        )
    return best, drafts[best]


def _score(sensors: Iterable[DraftSensor]) -> tuple[int, int]:
    plausible = list(filter(is_plausible, sensors))
    return sum(sensor.quantity.role is Role.MEASURED for sensor in plausible), len(plausible)
