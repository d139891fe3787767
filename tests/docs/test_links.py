import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.manual import PAGES, anchors, spans
from tests.support.shared import ROOT


@pytest.mark.parametrize("page", PAGES)
def test_links_and_pictures_lead_somewhere(page):
    addresses = [link.attrs["href"] for link in spans(page, "link_open")]
    addresses += [image.attrs["src"] for image in spans(page, "image")]
    broken = []
    for address in addresses:
        scheme, _, path, _, anchor = urlsplit(unquote(address))
        target = (ROOT / page).parent / path if path else ROOT / page
        if not scheme and not (target.exists() and (not anchor or anchor in anchors(target))):
            broken.append(address)
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {urlsplit(link.attrs["href"]).path for link in spans("README.md", "link_open")}
    assert set(PAGES) - linked == {"README.md"}


def test_every_page_that_the_code_points_to_exists():
    folders = "benchmarks", "config", "deploy", "edge_estimator", "examples"
    kinds = ".py", ".pyx", ".toml", ".sh", ".conf", ".yml", ".yaml", ".js", ".service"
    files = (p for f in folders for p in (ROOT / f).rglob("*") if ".envs" not in p.parts)
    text = "\n".join(path.read_text("utf-8") for path in files if path.suffix in kinds)
    assert set(re.findall(r"(?<![\w/])docs/[\w/-]+\.md", text)) <= set(PAGES)
