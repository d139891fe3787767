"""Joins what the site, the model and the filter make of each sensor into one finding."""

from collections.abc import Mapping, Sequence

from edge_estimator.models.review import Event, Finding, Review
from edge_estimator.site.health.sensors import FINE, IN_USE


def with_review(findings: Mapping[str, Finding], review: Review) -> dict[str, Finding]:
    """Return the site's findings with the model's added. The site's own faults come first."""
    joined = dict(findings)
    for name, found in review.findings.items():
        own = joined[name]
        if own is FINE or (own.status in IN_USE and found.status != "ok"):
            joined[name] = found
        else:
            joined[name] = found._replace(
                status=own.status,
                message=own.message or found.message,
                suspect=own.suspect or found.suspect,
                doubted=own.doubted or found.doubted,
            )
    for name, offset in review.offsets.items():
        joined[name] = joined[name]._replace(offset=offset)
    for name, status in review.unusable.items():
        if joined[name].status in IN_USE:
            message = f"{name} is left out: {status.replace('_', ' ')}"
            joined[name] = Finding(status, message, offset=joined[name].offset)
    return joined


def with_vote(
    findings: dict[str, Finding], before: Sequence[str], outvoted: Sequence[str]
) -> tuple[list[str], list[Event]]:
    """Mark the outvoted sensors that have no other fault. Return them, and each change's event."""
    out = [name for name in outvoted if findings[name].status == "ok"]
    back = [n for n in before if n not in out and findings[n].status == "ok"]
    events = [Event("sensor_recovered", f"{name} is used again", name) for name in back]
    for name in out:
        message = f"{name} is left out, as it disagrees with a sensor like it; check them both"
        findings[name] = Finding("disagrees", message, offset=findings[name].offset)
        if name not in before:
            events.append(Event("sensor_fault", message, name))
    return out, events
