"""Describing a site for the page: its answer, its sensors, and what is wrong."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic_core import from_json

from edge_estimator.ingest.reading import iso
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.daemon import Units
from edge_estimator.site.display.figures import Viewer, with_unit
from edge_estimator.site.display.stories import story_of
from edge_estimator.site.output.labels import label, status_label
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.units import in_units, rounded_to
from edge_estimator.site.validity import PROVISIONAL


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


def details(
    name: str, site: SiteStatus, viewer: Viewer, lists: Mapping[str, list[Document]]
) -> Document:
    """Return what a site's own page shows, given its latest documents of each kind."""
    estimate = from_json(site.latest)
    story = story_of(site.settings, estimate)
    figures = {
        section: [viewer.figure(key, result) for key, result in estimate.get(section, {}).items()]
        for section in ("values", "parameters")
    }
    told = sorted([*lists["event"], *lists["note"]], key=lambda event: event["time"], reverse=True)
    row = overview_row(name, site, viewer.units)
    facts = story.facts(estimate, viewer) if site.valid else []
    detail = row["detail"] if site.valid and not facts else ""  # the facts say it better
    return row | {
        "facts": facts,
        "detail": detail,
        "notices": _notices(row, f"{row['headline']} {detail}"),
        "version": site.version,
        "estimator": site.settings.chosen_estimator.kind,
        "estimate": estimate,
        "ranges": [*story.ranges, ("All", 0)],
        "first_range": story.first_range,
        "more_title": story.more_title,
        **figures,
        "sensors": list(_sensors(site, viewer)),
        "events": [
            (event["time"], label(event["kind"]), in_units(event["message"], viewer.units))
            for event in told
        ],
        "loads": [_load(event, viewer) for event in lists["load"]],
        "skip": lists["skip"],
        "health": next(iter(lists["health"]), None),
    }


def _notices(row: Document, said: str) -> list[tuple[str, bool]]:
    """Return the reasons that have not been said, each with whether it is a fault."""
    reasons = [reason for reason in row["reasons"] if reason["message"] not in said]
    notices = [
        (f"{reason['message']}.", reason["code"] != "sensor_waiting")
        for reason in reasons
        if reason["code"] not in PROVISIONAL
    ]
    if waiting := [reason["message"] for reason in reasons if reason["code"] in PROVISIONAL]:
        notices.append((f"Provisional: {'; '.join(waiting)}.", False))
    return notices


def _sensors(site: SiteStatus, viewer: Viewer) -> Iterator[Document]:
    """Describe every sensor, inputs included, in the order of the configuration."""
    statuses = site.sensor_statuses()
    for name, given in site.settings.sensors.items():
        source, status, reading = site.settings.sources[name], statuses.get(name, "waiting"), ""
        if name in site.readings:
            unit, convert = viewer.own_unit(source)
            reading = with_unit(rounded_to(float(convert(np.array(site.readings[name]))), 0), unit)
        health = site.sensors.get(name)
        yield {
            "name": name,
            "purpose": " at ".join(filter(None, [label(given.quantity), viewer.place(source)])),
            "topic": given.topic,
            "reading": reading,
            "status": "only in files" if source.sensor.files_only else status_label(status),
            "faulty": site.is_fault(name, status),
            "heard": iso(health.heard) if health and health.status != "waiting" else None,
        }


def _load(event: Document, viewer: Viewer) -> Document:
    values = event["values"]
    return {
        "started": event["times"]["loading_started"],
        "minutes": round(values["loading_time"]["value"]),
        "totals": [viewer.figure(name, values[name]) for name in ("solids_aboard", "solids_lost")],
    }
