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
