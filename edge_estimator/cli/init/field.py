"""The questions about a field: its crop, its soil, where it lies and how it is watered."""

import os
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path

from edge_estimator.cli.init import answers
from edge_estimator.cli.init.prompt import ask, confirm, say, unless_none
from edge_estimator.models.drafting import DraftKeys
from edge_estimator.models.soil.crops import crop_name, crops
from edge_estimator.models.soil.irrigation import Irrigation
from edge_estimator.models.soil.options import TEXTURES, Material
from edge_estimator.settings.daemon import Units
from edge_estimator.settings.problems import validate
from edge_estimator.settings.site import parse_zone

_USUAL = {
    "metric": {"rate": "5 mm/h", "flow": "20 m3/h", "area": "2 ha", "largest_dose": "30 mm"},
    "us": {"rate": "0.2 in/h", "flow": "90 gpm", "area": "5 acre", "largest_dose": "1.2 in"},
}
"""Examples for the questions, and the largest dose that is guessed."""


def ask_field(options: DraftKeys, units: Units, first_day: date | None) -> None:
    """Ask for the soil model's options that are not yet known, and add them."""
    known = options.values
    crop = ask("Which crop, such as maize or apple (? lists them, or none)?", unless_none(_crop))
    perennial = bool(crop and crops()[crop].starts)
    if crop:
        known["crop"] = crop
    if crop and not perennial:
        known["planted"] = _ask_sowing(crop, first_day)
    known["texture"] = ask("Which soil, such as sandy loam (? lists them)?", _texture, "loam")
    if "latitude" not in known:
        question = "At which latitude is the field, such as 45.1 or 33.9 S?"
        if perennial:  # its season follows the hemisphere
            known |= ask(question, answers.position)
        elif position := ask(question, unless_none(answers.position), "unknown"):
            known |= position
    _ask_system(options, _USUAL[units])


def ask_zone(site: DraftKeys, stated: tzinfo | None) -> None:
    """Add the site's time zone, and ask for it unless the files have stated theirs."""
    if stated:
        offset = f"{datetime.now(stated):%z}"
        site.values["timezone"] = zone = f"{offset[:3]}:{offset[3:]}"
        say(f"The file states its time zone, UTC{zone}, so the site takes that.")
    else:
        site.values["timezone"] = ask("In which time zone are its clocks?", _zone, _local_zone())


def _crop(answer: str) -> str:
    if answer == "?":
        raise ValueError(f"the crops are: {', '.join(sorted(crops()))}")
    try:
        return crop_name(answer)
    except ValueError as error:
        raise ValueError(str(error).partition("choose from")[0].rstrip("; ")) from None


def _ask_sowing(crop: str, first_day: date | None) -> date:
    """Ask for the sowing date until it puts today in the season, or the user insists."""
    days = sum(crops()[crop].days)
    hint = f" (the file starts on {first_day})" if first_day else ""
    while True:
        planted = ask(f"When was it sown{hint}?", answers.day, str(first_day or _today()))
        if planted > _today():
            doubt = "That is in the future, and no watering is advised before then."
        elif (_today() - planted).days > days:
            doubt = (
                f"By the table of crops that season ended on {planted + timedelta(days)}, and no "
                "watering is advised after it. The option stage_days makes it longer."
            )
        else:
            return planted
        say(doubt, indent="  ")
        if confirm("  Keep that date?", "no"):
            return planted


def _texture(answer: str) -> str | None:
    if answer == "?":
        raise ValueError(f"the soils are: {', '.join(TEXTURES)}")
    return validate(Material, {"texture": answer}).texture


def _ask_system(options: DraftKeys, usual: dict[str, str]) -> None:
    def speed(answer: str) -> dict[str, str]:
        given = answers.quantity(answer)
        if answers.has_unit_like(given, "m3/s"):
            return {"flow": given}
        if not answers.has_unit_like(given, "m/s"):
            raise ValueError(f"give a rate like {usual['rate']}, or a flow like {usual['flow']}")
        validate(Irrigation, {"rate": given})
        return {"rate": given}

    def area(flow: str, answer: str) -> str:
        given = answers.quantity(answer)
        if not answers.has_unit_like(given, "m2"):
            raise ValueError(f"give an area like {usual['area']}")
        validate(Irrigation, {"flow": flow, "area": given})
        return given

    question = f"How fast does it get water, such as {usual['rate']} or {usual['flow']}?"
    if not (system := ask(question, unless_none(speed), "unknown")):
        say("The advice will give an amount, but no run time.", indent="  ")
        return
    if "flow" in system:
        question = f"Over what area, such as {usual['area']}?"
        system["area"] = ask(question, partial(area, system["flow"]))
    options.values |= {f"irrigation.{key}": value for key, value in system.items()}
    options.guess("irrigation.largest_dose", usual["largest_dose"], "the most to give at once")


def _zone(answer: str) -> str:
    zone = parse_zone(answer.replace(" ", "_"))
    return str(getattr(zone, "key", answer))


def _local_zone() -> str:
    """Return the name of this machine's time zone, or UTC."""
    name = os.environ.get("TZ") or str(Path("/etc/localtime").resolve())
    with suppress(ValueError):
        return _zone(name.rpartition("zoneinfo/")[2].removeprefix("Etc/"))
    return "UTC"


def _today() -> date:
    return datetime.now().astimezone().date()
