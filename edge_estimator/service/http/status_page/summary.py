"""Describing a site for the page: its answer, its sensors, and what is wrong."""

import time

from edge_estimator.ingest.reading import SECOND, iso
from edge_estimator.models.protocol import Answer
from edge_estimator.service.logs import Throttle
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.site.health import WORKING
from edge_estimator.site.output.answer import answer_of
from edge_estimator.site.output.messages import Document

_SKIP_SHOWN = 3600.0
"""Seconds for which a message that could not be used shows in the overview."""

_throttle = Throttle()


def overview_row(name: str, site: SiteStatus, estimate: Document) -> Document:
    """Return what the overview shows of a site, given its latest estimate."""
    age, stale = site.age, site.stale
    problems = ["No recent readings"] * stale
    if estimate and not (stale or site.valid):
        problems.append("Not valid")
    problems += [
        f"{sensor} is {status.replace('_', ' ')}"
        for sensor, status in _statuses(site, estimate).items()
        if status not in WORKING
    ]
    if site.last_skip and time.time() - site.last_skip / SECOND < _SKIP_SHOWN:
        problems.append("A message could not be used")
    return {
        "name": name,
        "model": site.settings.model.kind,
        **_answer(name, site, estimate)._asdict(),
        **site.decision_now(),
        "age": None if age is None else round(age),
        "stale": stale,
        "problems": problems,
    }


def sensors(site: SiteStatus, estimate: Document) -> list[Document]:
    """Describe every sensor, inputs included, in the order of the configuration."""
    statuses, sources = _statuses(site, estimate), site.settings.sources
    heard = {n: health.heard for n, health in site.sensors.items() if health.status != "waiting"}
    return [
        {
            "name": name,
            "quantity": sources[name].sensor.quantity,
            "unit": sources[name].quantity.unit,
            "depth": sources[name].sensor.depth,
            "status": statuses.get(name),
            "heard": iso(heard[name]) if name in heard else None,
        }
        for name in site.settings.sensors
    ]


def _statuses(site: SiteStatus, estimate: Document) -> dict[str, str]:
    """Merge the site's statuses, which cover inputs, with those that the model has set."""
    statuses = {name: health.status for name, health in site.sensors.items()}
    statuses |= {name: sensor["status"] for name, sensor in estimate.get("sensors", {}).items()}
    return {name: statuses[name] for name in site.settings.sensors if name in statuses}


def _answer(name: str, site: SiteStatus, estimate: Document) -> Answer:
    if not estimate and not site.error:
        return Answer("Waiting for readings")
    estimate = estimate | site.decision_now()
    try:
        return answer_of(site.settings.built_model, estimate)
    except Exception:  # noqa: BLE001 - the model may be a user's, or not the one that estimated
        _throttle.warning(
            name, "the model cannot put its answer in words", site=name, exc_info=True
        )
        return answer_of(None, estimate)
