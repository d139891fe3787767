"""Describing a site for the page: its answer, its sensors, and what is wrong."""

from edge_estimator.ingest.reading import iso
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.daemon import Units
from edge_estimator.site.output.messages import Document


def overview_row(name: str, site: SiteStatus, units: Units) -> Document:
    """Return what the overview shows of a site."""
    age = site.age
    return {
        "name": name,
        "model": site.settings.model.kind,
        **site.answer(units)._asdict(),
        **site.decision_now(),
        "age": None if age is None else round(age),
        "stale": site.stale,
        "problems": site.problems(),
    }


def sensors(site: SiteStatus) -> list[Document]:
    """Describe every sensor, inputs included, in the order of the configuration."""
    statuses, sources = site.sensor_statuses(), site.settings.sources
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
