import json
import re
import time
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import expect

from edge_estimator.ingest.reading import SECOND, iso
from tests.support.ponds import pond

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
SITES = f"""
[sites.north]
model = {{ kind = "soil", texture = "loam" }}
sensors.probe = {{ quantity = "water_content", depth = 0.1, topic = "north" }}
sensors.rain = {{ quantity = "rain", topic = "north" }}
[sites.ship]
model = "hopper"
sensors.'{MARKUP}' = {{ quantity = "hopper_volume", field = "volume", topic = "ship" }}
sensors.flow = {{ quantity = "inflow", topic = "ship" }}
sensors.density = {{ quantity = "inflow_density", topic = "ship" }}
sensors.doors = {{ quantity = "doors", topic = "ship" }}
{pond(MARKUP, "pond/+")}
{"".join(pond(f"idle-{number}") for number in range(60))}
"""


def ago(seconds):
    return iso(int(time.time() - seconds) * SECOND)


def test_the_page_is_live_quiet_and_local_and_device_text_stays_text(page, daemon, client):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    daemon.configure(SITES, mqtt="notes = true").start()
    origin = f"http://127.0.0.1:{daemon.http}/"

    def visit(site, charts):
        page.goto(f"{origin}#{urlencode({'site': site})}")
        expect(page.locator("h1")).to_contain_text(site)
        expect(page.locator(".plot svg")).to_have_count(charts)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("main img").count() == 0

    policy = page.goto(origin).headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    expect(page.locator("a.card")).to_have_count(48)
    page.get_by_role("searchbox").fill("<img")
    expect(page.locator("a.card")).to_contain_text([MARKUP])
    client.send("pond/1", {"time": ago(7200), "level": 40})
    expect(page.locator(".headline")).to_have_text("level: 40.0 mm (provisional)")

    page.locator("a.card").click()
    expect(page.locator(".plot svg")).to_have_count(2)
    client.send(f"pond/{MARKUP}", MARKUP.encode(), {"time": ago(0), "level": 44})
    expect(page.locator("code")).to_have_text(MARKUP)
    expect(page.locator(".log").first).to_contain_text(f"bad value · pond/{MARKUP}")
    expect(page.locator(".dots.ink[d]")).to_have_attribute("d", re.compile(r"^(M[^M]+){2}$"))
    plot = page.locator(".plot").last
    plot.hover(position={"x": plot.bounding_box()["width"] - 10, "y": 50})
    expect(page.locator(".tip").last).to_contain_text("Reading: 44 mm")
    assert page.locator("main img").count() == 0
    page.get_by_text("Technical details").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="JSON").click()
    assert json.loads(Path(download.value.path()).read_text()) == client.final(MARKUP)

    hours = [{"time": ago(3600 * h), "probe": 0.2, "rain": 3 * (h == 2)} for h in range(6, -1, -1)]
    client.send("north", *hours)
    visit("north", charts=1)
    expect(page.locator(".headline")).to_contain_text("rrigat")
    expect(page.locator(".key")).to_contain_text("Rain")
    client.send("edge-estimator/site/north/note", {"note": "cut", "time": ago(5000)})
    expect(page.locator(".log")).to_contain_text("Notecut")
    client.send("north", {"time": ago(-1), "rain": -7})
    expect(page.get_by_role("row", name="rain Rain")).to_contain_text("is out of range")
    expect(page.locator(".log")).to_contain_text("Sensor fault")

    mixture = {"flow": 10, "density": 1300}
    load = [{"time": ago(400 - 10 * n), "volume": 3000 + 100 * n, **mixture} for n in range(36)]
    client.send("ship", load)
    visit("ship", charts=2)
    expect(page.locator(".facts")).to_contain_text("Time to sailNot known")
    client.send("ship", {"time": ago(30), "doors": "open"})
    expect(page.locator(".card", has_text="Download all")).to_contain_text("6 min of loading")
    expect(page.locator(".plot").first).to_contain_text("Load, not all seen")
    heading, row = page.request.get(f"{origin}loads.csv?site=ship").text().splitlines()
    assert (heading[:20], row[:7]) == ("site,loading_started", "ship,20")
    page.get_by_text("Technical details").click()
    expect(page.locator(".chart h2", has_text="Sensor")).to_contain_text(MARKUP)
    expect(page.locator("tr", has_text="Weight in the hopper")).to_contain_text(" t ")

    assert page.complaints == []
    assert [url for url in requests if not url.startswith((origin, "data:"))] == []
    assert page.request.post(f"{origin}page/overview").status == 405
    daemon.stop()
    expect(page.locator("#link")).to_have_text("Not live")
