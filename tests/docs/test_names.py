"""The modules, classes and files that the docs name exist."""

import re
from pkgutil import resolve_name

from tests.support import manual
from tests.support.shared import ROOT

PAGES = {page: (ROOT / page).read_text("utf-8") for page in manual.PAGES}
LAYERS = "cli|service|studies|analysis|site|ingest|settings|estimators|models"


def exists(name):
    try:
        resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def test_every_name_on_the_architecture_page_exists():
    names = re.findall(rf"`((?:{LAYERS})\.[\w.]+)`", PAGES["docs/architecture.md"])
    assert len(names) > 20
    assert [name for name in names if not exists(f"edge_estimator.{name}")] == []


def test_every_module_and_test_that_a_page_names_exists():
    text = "\n".join(PAGES.values())
    modules = re.findall(r"(?:`|python -m )((?:edge_estimator|tests|benchmarks)\.[\w.]+)", text)
    assert [name for name in modules if not exists(name)] == []
    paths = re.findall(r"(?<=[` ])(?:edge_estimator|tests|benchmarks)/\w[\w/.]*\w", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []
