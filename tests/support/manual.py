"""The manual's pages, taken apart by a Markdown parser."""

import re
from functools import cache
from typing import NamedTuple

from markdown_it import MarkdownIt

from tests.support.shared import ROOT

PAGES = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]


class Block(NamedTuple):
    line: int
    language: str
    mark: str
    """The word after the language, which no renderer shows."""
    text: str


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text("utf-8"))


def blocks(page):
    for token in tokens(page):
        if token.type == "fence":
            language, _, mark = token.info.strip().partition(" ")
            yield Block(token.map[0] + 1, language, mark, token.content)


def spans(page, kind):
    """Inline tokens of one kind, such as ``code_inline``."""
    return [span for token in tokens(page) for span in token.children or () if span.type == kind]


def anchors(page):
    """Those of the headings, as GitHub makes them."""
    found = []
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(span.content for span in heading.children)
            found.append(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
    return {name + (f"-{n}" if n else "") for name in found for n in range(found.count(name))}


def listed(page, column):
    """By heading, the names in the first column of the tables that start with ``column``."""
    names, heading, title = {}, None, None
    stream = tokens(page)
    for before, opening, cell in zip(stream, stream[1:], stream[2:], strict=False):
        if opening.type == "heading_open":
            heading = cell.content.replace("`", "")
        elif before.type == "tr_open" and opening.type == "th_open":
            title = cell.content
        elif before.type == "tr_open" and title == column:
            code = (span.content for span in cell.children if span.type == "code_inline")
            names.setdefault(heading, set()).update(code)
    return names
