"""The manual's shell lines: run in this process where that is safe, and otherwise checked."""

import re
import shlex
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from typer.main import get_command
from typer.testing import CliRunner

from edge_estimator.cli.app import app
from edge_estimator.studies.papers import STUDIES
from tests.support.shared import ROOT

_PROGRAM = get_command(app)
_NEVER_RUN = {"run", "demo", "study", "--publish", "--listen"}
"""They take minutes or use a broker, and have tests of their own."""
_OWN_FILE = re.compile(r"(\./)?(benchmarks|config|deploy|examples)/[\w./-]+")


def pipelines(text, prompted=False):
    """Each as a list of commands, which are lists of words."""
    for line in text.replace("\\\n", " ").splitlines():
        if prompted and not line.startswith("$ "):
            continue
        lexer = shlex.shlex(line.removeprefix("$ "), posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        for words in _split(lexer, ("&&", "||", ";")):
            yield _split(words, ("|",))


def _split(words, marks):
    return [list(part) for is_mark, part in groupby(words, marks.__contains__) if not is_mark]


def _arguments(words):
    """What follows edge-estimator, if that is the program, perhaps behind sudo or variables."""
    prefix = r"(sudo (-u \S+ |-\w )*)?([A-Z_]+=\S* )*(\S*bin/)?edge-estimator"
    for at in range(1, len(words) + 1):
        if re.fullmatch(prefix, " ".join(words[:at])):
            return words[at:]
    return None


def check(words):
    """The command, its flags and the project's files that it names all exist."""
    for word in filter(_OWN_FILE.fullmatch, words):
        assert (ROOT / word).exists(), f"there is no {word}"
    if arguments := _arguments(words):
        name, *rest = arguments
        command = _PROGRAM if name.startswith("-") else _PROGRAM.commands[name]
        known = {"--help", *(f for p in command.params for f in (*p.opts, *p.secondary_opts))}
        flags = {word.partition("=")[0] for word in arguments if re.match(r"--?[a-z]", word)}
        assert flags <= known, f"{name} takes no {flags - known}"
        if name == "study" and rest and rest[0].islower():
            assert rest[0] in {*STUDIES, *known}
    elif words[0] == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
        assert {word for word in words[1:] if word[0].isalpha() and "=" not in word} <= {*targets}
    elif Path(words[0]).name.startswith("python") and words[1:2] == ["-m"]:
        assert find_spec(words[2]), f"there is no module {words[2]}"


def can_run(pipeline):
    """Only this project's commands are ever run, and only on files of the working folder."""
    words = {word for command in pipeline for word in command}
    return (
        all(
            command[0] in ("edge-estimator", ".venv/bin/edge-estimator", "echo")
            for command in pipeline
        )
        and not words & {*_NEVER_RUN, "&", "<", "<<", ">>"}
        and not any(re.match(r"(--[\w-]+=)?(/|~|\$|\.\.)", word) for word in words)
    )


def run(pipeline):
    """In the working folder. Every command must succeed."""
    stream = ""
    for words in pipeline:
        words, *target = _split(words, (">",))
        if words[0] == "echo":
            stream = " ".join(words[1:]) + "\n"
        else:
            result = CliRunner().invoke(app, words[1:], input=stream, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            stream = result.stdout
        for (name,) in target:
            Path(name).write_text(stream, "utf-8")
