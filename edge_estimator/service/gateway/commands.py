"""What a command asks of a gateway and gets back, whether the daemon runs or not."""

from collections.abc import Callable

from pydantic_core import from_json

from edge_estimator.service.http.status_page.summary import overview_row
from edge_estimator.service.runtime.rework import Outcome
from edge_estimator.service.runtime.status import SiteStatus
from edge_estimator.settings.daemon import Units
from edge_estimator.site.output.messages import Document

Report = Callable[[str, int, int], None]
"""Takes a stage's name, how much of it is done, and its total."""


def site_row(name: str, status: SiteStatus, units: Units, backlog: bool = False) -> Document:
    """Return what ``status`` says of a site."""
    estimate = from_json(status.latest)
    row = overview_row(name, status, units)
    row["problems"] += ["Late readings are being worked in"] * backlog
    return row | {"time": estimate.get("time"), "values": estimate.get("values", {})}


def outcome(done: Outcome, status: SiteStatus, name: str, units: Units) -> Document:
    """Return what a command says when a site has been worked out again, or needed not be."""
    row = site_row(name, status, units)
    return {"samples": done.samples, "remarks": done.remarks, "site": row}
