"""What a grower can tell a field: a watering, a full soil, a moved probe, a cut or a new crop."""

import math
from datetime import UTC, datetime

from edge_estimator.models.registry import suggest
from edge_estimator.models.review import UserNote
from edge_estimator.models.soil.crops import crop_name, midnight
from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.units import amount

FULL_NOTE, RAN_NOTE = "full", "ran"
_FORMS = 'irrigated "20 mm", ran "45 min", full, moved SENSOR, cut, or planted CROP'
_MOST_WATER = 500.0  # mm
_OF_CROP = (
    "season_starts", "stage_days", "basal_coefficients", "crop_coefficient", "crop_cover",
    "root_depth", "allowed_depletion",
)  # fmt: skip
"""The options that describe the configured crop, and so do not hold for another."""


def read_note(
    options: SoilOptions, probes: list[str], metered: bool, words: str, time: float
) -> UserNote:
    """Return what a note of a Unix time means to a field with a water meter or without.

    Raises ValueError.
    """
    verb, _, rest = words.strip().partition(" ")
    verb, rest, moment = verb.lower(), rest.strip().strip('"'), datetime.fromtimestamp(time, UTC)
    # A later sowing in the configuration replaces what the notes said of the crop before.
    sown = midnight(options.planted) if options.planted else time
    until = sown if sown > time else math.inf
    match verb, bool(rest):
        case "irrigated", True:
            mm = _depth(rest, options.irrigation.area)
            return UserNote(f"irrigated {mm:g} mm", amount=mm)
        case "ran", True:
            return _run(rest, options.irrigation.speed, metered)
        case "full", False:
            return UserNote(FULL_NOTE)
        case "moved", True:
            if rest not in probes:
                raise ValueError(
                    f'there is no probe "{rest[:50]}"; {suggest(rest, dict.fromkeys(probes))}'
                )
            return UserNote(f"moved {rest}", sensor=rest)
        case "cut", False:
            return UserNote("cut", options={"cut": moment.date()}, until=until)
        case "planted", True:
            crop = crop_name(rest)
            changes = {"crop": crop, "planted": moment.date(), "cut": None}
            own = {key: getattr(options, key) for key in options.model_fields_set}
            kept = {key: own.get(key) if crop == options.crop else None for key in _OF_CROP}
            return UserNote(f"planted {crop}", options=changes | kept, until=until)
    fault = (
        "is not a whole note" if verb in ("irrigated", "ran", "moved", "planted") else "is no note"
    )
    raise ValueError(f"{words[:50]!r} {fault}; write {_FORMS}")


def _run(given: str, speed: float | None, metered: bool) -> UserNote:
    """Return the note of a valve's run. It adds water only if no meter has counted that."""
    if not any(map(str.isalpha, given)):
        raise ValueError(f'give the time with its unit, like "{given[:20]} min"')
    if (minutes := float(f"{amount(given, 'min'):.4g}")) <= 0:
        raise ValueError(f"{minutes:g} min is no run; give how long the valve was open")
    if not (metered or speed):
        raise ValueError("a run needs a water meter, or the model's irrigation.rate or flow")
    mm = 60_000 * minutes * speed if speed and not metered else 0.0
    return UserNote(f"{RAN_NOTE} {minutes:g} min", amount=min(mm, _MOST_WATER))


def _depth(given: str, area: float | None) -> float:
    """Return the mm of a depth, or of a volume on the irrigated area."""
    if not any(map(str.isalpha, given)):
        raise ValueError(f'give the water with its unit, like "{given[:20]} mm"')
    try:
        volume = amount(given, "m3")
    except ValueError:
        mm = amount(given, "mm")
    else:
        if area is None:
            raise ValueError('a volume needs the model\'s irrigation.area; or give it like "20 mm"')
        mm = 1000 * volume / area
    if not 0 < mm <= _MOST_WATER:
        raise ValueError(f"{mm:g} mm is no watering; give more than 0 and up to {_MOST_WATER:g} mm")
    return float(f"{mm:.4g}")
