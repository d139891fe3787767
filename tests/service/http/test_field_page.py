"""A field's page in a browser, from no reading at all to a real season and a failed probe."""

import csv
import re
from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support.live import command, wait_for
from tests.support.shared import shared

FIELD = """
[sites.north.model]
kind = "soil"
texture = "silt loam"
crop = "maize"
planted = {planted}
irrigation = {{ rate = "5 mm/h" }}
[sites.north.sensors]
sm15 = {{ quantity = "water_content", depth = "15 cm", unit = "%", topic = "farm/north" }}
sm55 = {{ quantity = "water_content", depth = "55 cm", unit = "%", topic = "farm/north" }}
rain = {{ quantity = "rain", topic = "farm/north" }}
irrigation = {{ quantity = "irrigation", topic = "farm/north" }}
reference_et = {{ quantity = "reference_et", topic = "farm/north" }}
"""
FAINTEST = r"""() => {
  const light = (colour) => colour.match(/[\d.]+/g).slice(0, 3).map((part) => part / 255)
    .map((part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4))
    .reduce((sum, part, at) => sum + part * [0.2126, 0.7152, 0.0722][at], 0.05);
  const card = light(getComputedStyle(document.querySelector(".card")).backgroundColor);
  const texts = [...document.querySelectorAll(".card :is(h1, h2, p, b, li, small)")];
  return Math.min(...texts.map((text) => light(getComputedStyle(text).color) / card)
    .map((ratio) => Math.max(ratio, 1 / ratio)));
}"""


def look(page):
    """On a phone and a desktop, light and dark, all fits, is legible, and no jargon shows."""
    for width, scheme in product((1280, 360), ("dark", "light")):
        page.set_viewport_size({"width": width, "height": 740})
        page.emulate_media(color_scheme=scheme)
        wait_for(lambda: page.evaluate("document.documentElement.scrollWidth <= innerWidth"))
        assert page.evaluate(FAINTEST) >= 4.5  # what WCAG 2 asks of text
    assert not re.search(r"alpha|ekf|m3/m3|NaN|undefined|null", page.inner_text("main"))
    assert page.complaints == []


def fact(page, label):
    return page.locator(".facts > div", has=page.get_by_text(label, exact=True)).locator("b")


def test_a_new_field_says_what_to_do_next_and_answers_at_the_first_reading(page, daemon, client):
    planted = datetime.now(UTC).date() - timedelta(60)
    daemon.configure(FIELD.format(planted=planted) + '[display]\nunits = "us"').start()
    sizes = []
    page.on("response", sizes.append)
    page.goto(f"http://127.0.0.1:{daemon.http}/")
    expect(page.get_by_text("To get a first answer")).to_be_visible()
    expect(page.locator("tr").first).to_contain_text("Soil moisture at 5.9 inTopic farm/north")
    look(page)

    client.send("farm/north", {"sm15": 29.5, "sm55": 30.5})
    expect(page.locator(".plot .dashed")).to_be_visible()
    (estimate,) = client.final("north")
    known = {name: result["value"] for name, result in estimate["values"].items()}
    due = datetime.fromisoformat(estimate["time"]) + timedelta(hours=known["hours_to_irrigation"])
    due = due.astimezone(ZoneInfo("America/Denver"))
    expect(fact(page, "Water by")).to_have_text(f"{due:%a} {due.day} {due:%b}")
    inches = float(fact(page, "How much").inner_text().removesuffix(" in"))
    assert inches == pytest.approx(known["irrigation_dose"] / 25.4, abs=0.07)
    expect(page.locator(".notices")).to_contain_text("Provisional: waiting for rain or a watering")
    expect(page.locator("tr").first).to_contain_text("29.50%")
    look(page)

    files = [r for r in sizes if "/static/" in r.url and not r.url.endswith(".svg")]
    assert {response.headers["content-encoding"] for response in files} == {"gzip"}
    assert sum(int(response.headers["content-length"]) for response in files) < 20_000
    again = page.request.get(files[0].url, headers={"If-None-Match": files[0].headers["etag"]})
    assert again.status == 304


def test_a_real_season_and_then_probes_that_fail(page, daemon, client, tmp_path):
    with shared("data/irrigated/taps-2024-team10/readings.csv").open() as file:
        rows = list(csv.DictReader(file))[:1400]
    now = datetime.now(UTC).replace(microsecond=0)
    shift = now - timedelta(hours=1) - datetime.fromisoformat(rows[-1]["time"])
    for row in rows:
        row["time"] = (datetime.fromisoformat(row["time"]) + shift).isoformat()
        row.update({name: row[name] and 100 * float(row[name]) for name in ("sm15", "sm55")})
    with (season := tmp_path / "season.csv").open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    daemon.configure(FIELD.format(planted=(datetime(2024, 5, 8, tzinfo=UTC) + shift).date()))
    assert command("import", daemon.config, season).returncode == 0
    daemon.start()
    origin = f"http://127.0.0.1:{daemon.http}/"
    page.goto(origin)
    page.get_by_role("button", name="All").click()
    expect(page.locator(".key")).to_contain_text("Watering")
    look(page)

    (chart,) = page.request.get(f"{origin}page/charts?site=north").json()["lead"]
    for trace, column in zip(chart["bars"]["traces"], ("rain", "irrigation"), strict=True):
        total = sum(float(row[column] or 0) for row in rows[1:])
        assert sum(trace["value"]) == pytest.approx(total, abs=0.1)
    # As drawn, the root zone ends as far from full to refill as the estimate says.
    values = page.request.get(f"{origin}page/site?site=north").json()["site"]["estimate"]["values"]
    full, refill, level = (
        float(page.locator(f".plot .stroke{kind}").get_attribute("d").split()[-1])
        for kind in (".teal", ".amber", ".line")
    )
    share = values["depletion"]["value"] / values["refill_depletion"]["value"]
    assert (level - full) / (refill - full) == pytest.approx(share, abs=0.01)
    assert full < refill

    dates, box = (
        page.locator(".plot text[text-anchor=middle]"),
        page.locator(".plot").bounding_box(),
    )
    whole = dates.all_text_contents()
    page.locator(".plot").hover(position={"x": 100, "y": 150})
    page.mouse.down()
    page.mouse.move(box["x"] + 130, page.locator(".plot").bounding_box()["y"] + 150)
    page.mouse.up()
    expect(dates).not_to_have_text(whole)
    page.locator(".plot").dblclick()
    expect(dates).to_have_text(whole)

    def send(minutes, **readings):
        times = (now - timedelta(minutes=ago) for ago in minutes)
        client.send("farm/north", *({"time": time.isoformat(), **readings} for time in times))

    send((50, 45, 40), sm15=0.4, sm55=rows[-1]["sm55"])
    expect(page.locator(".notices")).to_contain_text("sm15 is left out")
    expect(page.locator("tr").first).to_contain_text("reads like air")
    expect(page.locator(".plot", has_text="Refill")).to_contain_text("Fault: sm15")
    expect(page.locator(".plot .dots.red")).to_be_attached()
    expect(page.locator(".ramp")).to_contain_text(re.compile(r"Wilting, \d+%Full, \d+%"))
    expect(fact(page, "How sure")).to_be_visible()
    look(page)

    send((30, 25, 20), sm15=0.4, sm55=0.4)
    expect(page.locator(".headline")).to_contain_text("Not valid")
    expect(page.locator(".facts b")).to_have_count(0)
    expect(page.locator(".plot .dashed")).to_have_count(0)
    look(page)
