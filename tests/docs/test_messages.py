"""The messages that the troubleshooting page quotes are the product's own."""

import ast

from tests.support.manual import listed
from tests.support.shared import ROOT


def texts(path):
    """The string literals of a module, less its docstrings. Adjacent ones come joined."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    return [node.value for node in constants if isinstance(node.value, str)]


def test_every_quoted_message_is_in_the_code():
    said = "\n".join(text for p in (ROOT / "edge_estimator").rglob("*.py") for text in texts(p))
    quoted = set().union(*listed("docs/troubleshooting.md", "Message").values())
    assert len(quoted) > 20
    assert [message for message in quoted if message not in said] == []
