"""Sites and readings for tests."""

from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.settings.problems import validate
from edge_estimator.settings.site import SiteSettings
from tests.support.toys import TANK

START = 1_778_738_400 * SECOND  # 2026-05-14T06:00:00Z
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND


def settings(**table):
    return validate(SiteSettings, table)


def tank(*quantities, model=None, **table):
    """A tank with a level gauge, and a sensor named after each further quantity."""
    sensors = {quantity: {"quantity": quantity} for quantity in ("level", *quantities)}
    return settings(**{"model": {"kind": TANK, **(model or {})}, "sensors": sensors, **table})


def at(hours, **values):
    """Readings at some hours after the start."""
    return [Reading(name, START + round(hours * HOUR), value) for name, value in values.items()]


def level(outcome):
    return outcome.estimate["values"]["level"]["value"]


def kinds(outcomes):
    return [event["kind"] for outcome in outcomes for event in outcome.events]
