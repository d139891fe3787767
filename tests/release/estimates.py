"""Compares today's estimate with a release's, leaving room for later corrections."""

from tests.release.installation import leaves

SDS = 1.0
"""A result may move by so many of the standard deviations that the release gave it."""
CORRECTED = {
    "values.evapotranspiration.value": 0.2,
    "values.available_fraction.value": 0.1,
    "values.stress_depletion.value": 0.25,
    **dict.fromkeys(("values.depletion.value", "values.irrigation_need.value"), 0.35),
}
"""Results that were wrong, and the share by which they may move.

1d5b22e gave an instant's evapotranspiration, let too much evaporate from a coarse grid, and took
the available water from the retention curve. Whether the crop is stressed must stay as it was.
"""


def differences(released, today):
    """Return a line for each status, condition and result that is not as the release gave it."""
    was, now = dict(leaves(released)), dict(leaves(today))
    found = []
    for path, value in was.items():
        if path.endswith((".value", ".estimate")):
            size = 1.0 if path.endswith("_fraction.value") else abs(value)
            margin = max(
                SDS * was[f"{path.rpartition('.')[0]}.sd"], CORRECTED.get(path, 1e-3) * size
            )
            same = path in now and abs(now[path] - value) <= margin
        elif path.startswith("conditions.") or path.endswith(("status", ".unit", ".reading")):
            same = now.get(path) == value
        else:
            continue
        if not same:
            found.append(f"{released['site']}: {path} is {now.get(path)}, and was {value}")
    return found
