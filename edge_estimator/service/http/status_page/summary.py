"""A site in words: its answer, and what is wrong."""

import math
import time

from pydantic_core import from_json

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.protocol import Answer
from edge_estimator.service.history.recorder import Record
from edge_estimator.service.logs import Throttle
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document

_NEWS = 3600.0
"""Seconds for which a message that could not be used shows in the overview."""
_TROUBLE = {"reset": "The estimator has just started afresh", "failed": "The estimator fails"}

_throttle = Throttle()


def latest(record: Record) -> Document:
    """The site's latest estimate, or nothing."""
    return from_json(record.buffer.latest[1]) if record.buffer.latest else {}


def overview_row(name: str, record: Record, estimate: Document, stale: bool) -> Document:
    """What the overview shows of a site."""
    now, line = time.time(), record.buffer.latest
    age = None if line is None else round(now - line[0] / SECOND)
    # After a restart nobody has yet waited for the site, but its data is as old as it is.
    stale = stale or (age is not None and age > record.settings.stale_seconds)
    problems = ["No recent readings"] * stale
    if estimate.get("status") in _TROUBLE:
        problems.append(_TROUBLE[estimate["status"]])
    problems += [
        f"{sensor} is {status.replace('_', ' ')}"
        for sensor, status in _statuses(record, estimate).items()
        if status not in ("ok", "spike")
    ]
    if record.unreadable and now - record.unreadable / SECOND < _NEWS:
        problems.append("A message could not be used")
    return {
        "name": name,
        "model": record.settings.model.kind,
        **_answer(name, record.settings, estimate)._asdict(),
        "age": age,
        "stale": stale,
        "problems": problems,
    }


def sensors(record: Record, estimate: Document) -> list[Document]:
    """Every sensor, inputs included, in the order of the configuration."""
    statuses, sources = _statuses(record, estimate), record.settings.sources
    return [
        {
            "name": name,
            "quantity": sources[name].sensor.quantity,
            "unit": sources[name].quantity.unit,
            "depth": sources[name].sensor.depth,
            "status": statuses.get(name),
            "heard": iso(known.heard) if (known := record.sensors.get(name)) else None,
        }
        for name in record.settings.sensors
    ]


def _statuses(record: Record, estimate: Document) -> dict[str, str]:
    """Only the site knows of inputs, and only the estimate of what the model has left out."""
    statuses = {name: condition.status for name, condition in record.sensors.items()}
    statuses |= {name: sensor["status"] for name, sensor in estimate.get("sensors", {}).items()}
    return {name: statuses[name] for name in record.settings.sensors if name in statuses}


def _answer(name: str, settings: SiteSettings, estimate: Document) -> Answer:
    if not (values := estimate.get("values")):
        return Answer("No estimate" if estimate else "Waiting for readings")
    try:
        if answer := settings.built_model.answer(values, estimate.get("conditions", {})):
            return Answer(str(answer.headline), str(answer.detail), bool(answer.urgent))
    except Exception:  # noqa: BLE001 - the model may be a user's, or not the one that estimated
        _throttle.warning(
            name, "the model cannot put its answer in words", site=name, exc_info=True
        )
    first, *others = (_in_words(key, values[key]) for key in list(values)[:3])
    return Answer(first, " · ".join(others))


def _in_words(name: str, result: Document) -> str:
    value, sd, unit = result["value"], result["sd"], result["unit"]
    decimals = min(max(-math.floor(math.log10(sd or abs(value) / 100 or 1)), 0), 9)
    unit = "" if unit in ("", "1") else f" {unit}"
    return f"{name.replace('_', ' ')}: {value:,.{decimals}f}{unit}"
