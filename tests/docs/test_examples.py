"""Every example in the manual, page by page and in order, in a copy of the checkout's examples.

- ``sh`` and ``console``: edge-estimator's commands are run. For those that need a broker, root or
  another program, the command and its flags must exist.
- ``toml``: it loads and fits the schema. A fragment must complete one of the example sites.
- ``python`` is run, and a ``json`` estimate or event must fit its schema.

One word may follow a block's language. "```sh no-run" takes long, or is not for this program.
"```csv fields.csv" is a file of that name, which the page's other blocks can read.
"""

import json
import re
import shutil
import socket
import tomllib
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from edge_estimator.models.registry import MODELS
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.json_schema import configuration_schema
from edge_estimator.settings.load import Settings, load_settings
from edge_estimator.site.output.json_schema import Estimate, Event, message_schema
from tests.support import shell
from tests.support.manual import PAGES, blocks, spans
from tests.support.shared import ROOT

YOUR_SITE = """
[sites.north]
model = { kind = "soil", texture = "loam" }
sensors.shallow = { quantity = "water_content", unit = "%", depth = "10 cm", topic = "farm/north" }
sensors.rain = { quantity = "rain" }
"""
"""Stands for the reader's own site.toml, until a page writes one."""


@cache
def validator(shape=None):
    return Draft202012Validator(message_schema(shape) if shape else configuration_schema())


def supply_files(words):
    """Stand-ins for the reader's files: a site, and simulated records of it."""
    inputs = [word for before, word in pairwise(words) if before not in (">", "-o", "--output")]
    config = next((word for word in inputs if word.endswith(".toml")), "stand-in.toml")
    if not Path(config).exists():
        Path(config).write_text(YOUR_SITE)
    for name in inputs:
        if name.endswith((".csv", ".jsonl")) and not Path(name).exists():
            shell.run([["edge-estimator", "simulate", config, "--duration", "2 d", "-o", name]])


def try_commands(block):
    for pipeline in shell.pipelines(block.text, prompted=block.language == "console"):
        for words in pipeline:
            shell.check(words)
        if block.mark != "no-run" and shell.can_run(pipeline):
            supply_files(pipeline[-1])
            shell.run(pipeline)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, default=str)


def completed(site, base):
    """A fragment of a site, with another's model and sensors where it lacks them."""
    if "model" in site and "sensors" in site:
        return site
    sensors = base["sensors"] | site.get("sensors", {})
    return {"model": base["model"], **site, "sensors": sensors}


@cache
def example_sites():
    files = (tomllib.loads((ROOT / f"config/{kind}.toml").read_text()) for kind in MODELS)
    return [site for file in (tomllib.loads(YOUR_SITE), *files) for site in file["sites"].values()]


def try_configuration(block):
    values, errors = tomllib.loads(block.text), []
    if not values.keys() & Settings.model_fields.keys():
        values = {"sites": {"north": values}}
    for base in None, *example_sites():
        whole = dict(values)
        if base:
            sites = values.get("sites", {"north": {}})
            whole["sites"] = {name: completed(site, base) for name, site in sites.items()}
        Path("example.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in whole.items()))
        try:
            load_settings(Path("example.toml"))
        except InputError as error:
            errors.append(str(error))
        else:
            validator().validate(json.loads(json.dumps(whole, default=str)))
            return
    raise AssertionError("\n".join(dict.fromkeys(errors)))


def try_message(block):
    document = json.loads(block.text)
    for key, shape in ("estimator", Estimate), ("kind", Event):
        if "schema" in document and key in document:
            validator(shape).validate(document)


def try_block(block):
    if block.language in ("sh", "bash", "shell", "console"):
        try_commands(block)
    elif block.mark != "no-run":
        if block.language == "toml":
            try_configuration(block)
        elif block.language == "json":
            try_message(block)
        elif block.language == "python":
            exec(block.text, {})


def no_network(*_, **__):
    raise OSError("an example must not reach the network; mark its block no-run")


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_work(page, tmp_path, monkeypatch):
    for folder in "config", "examples":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("state"))
    monkeypatch.chdir(tmp_path)
    for name in "connect", "connect_ex", "bind":
        monkeypatch.setattr(socket.socket, name, no_network)
    monkeypatch.setattr(socket, "getaddrinfo", no_network)
    for block in blocks(page):
        if block.mark not in ("", "no-run"):
            assert re.fullmatch(r"[\w-]+\.\w+", block.mark), f"line {block.line}: unknown mark"
            Path(block.mark).write_text(block.text, "utf-8")
    for block in blocks(page):
        try:
            try_block(block)
        except Exception as error:
            error.add_note(f"in the block at {page}:{block.line}")
            raise


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_running_text_exist_and_those_in_blocks_are_marked_as_shell(page):
    for span in spans(page, "code_inline"):
        if span.content.startswith(("edge-estimator ", "make ")):
            shell.check(re.sub(r"[][]", "", span.content).split())
    unmarked = [block for block in blocks(page) if not block.language]
    assert [b.line for b in unmarked if re.search(r"^edge-estimator \w", b.text, re.M)] == []


@pytest.mark.parametrize(
    "line",
    [
        "edge-estimator replays site.toml",
        "sudo -u pi /opt/venv/bin/edge-estimator run site.toml --fast",
        "cat x | edge-estimator study nothing",
        "cd x && make nothing",
        "sudo deploy/nothing.sh",
        "python -m benchmarks.nothing",
    ],
)
def test_a_wrong_command_is_noticed_without_being_run(line):
    with pytest.raises((AssertionError, KeyError)):
        [shell.check(words) for pipeline in shell.pipelines(line) for words in pipeline]
