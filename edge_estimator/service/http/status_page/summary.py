"""Describing a site for the page: its answer, its sensors, and what is wrong."""

import math
import time

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.protocol import Answer
from edge_estimator.service.logs import Throttle
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import Document

_SKIP_SHOWN = 3600.0
"""Seconds for which a message that could not be used shows in the overview."""
_TROUBLE = {"reset": "The estimator has just started afresh", "failed": "The estimator fails"}

_throttle = Throttle()


def overview_row(name: str, site: SiteStatus, estimate: Document) -> Document:
    """Return what the overview shows of a site, given its latest estimate."""
    age, stale = site.age, site.stale
    problems = ["No recent readings"] * stale
    if estimate.get("status") in _TROUBLE:
        problems.append(_TROUBLE[estimate["status"]])
    problems += [
        f"{sensor} is {status.replace('_', ' ')}"
        for sensor, status in _statuses(site, estimate).items()
        if status not in ("ok", "spike")
    ]
    if site.last_skip and time.time() - site.last_skip / SECOND < _SKIP_SHOWN:
        problems.append("A message could not be used")
    return {
        "name": name,
        "model": site.settings.model.kind,
        **_answer(name, site.settings, estimate)._asdict(),
        "age": None if age is None else round(age),
        "stale": stale,
        "problems": problems,
    }


def sensors(site: SiteStatus, estimate: Document) -> list[Document]:
    """Describe every sensor, inputs included, in the order of the configuration."""
    statuses, sources = _statuses(site, estimate), site.settings.sources
    return [
        {
            "name": name,
            "quantity": sources[name].sensor.quantity,
            "unit": sources[name].quantity.unit,
            "depth": sources[name].sensor.depth,
            "status": statuses.get(name),
            "heard": iso(known.heard) if (known := site.sensors.get(name)) else None,
        }
        for name in site.settings.sensors
    ]


def _statuses(site: SiteStatus, estimate: Document) -> dict[str, str]:
    """Merge the site's statuses, which cover inputs, with those that the model has set."""
    statuses = {name: health.status for name, health in site.sensors.items()}
    statuses |= {name: sensor["status"] for name, sensor in estimate.get("sensors", {}).items()}
    return {name: statuses[name] for name in site.settings.sensors if name in statuses}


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
