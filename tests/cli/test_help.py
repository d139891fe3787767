import re
from typing import get_type_hints

import pytest
from typer.main import get_command

from edge_estimator.cli.app import app
from tests.cli.commands.test_replay import command  # noqa: F401

COMMANDS = get_command(app).commands
NOTATION = r"[<>{}|`]|\.\.\.|\[(required|default)|\b(TEXT|PATH|INTEGER|FLOAT|None)\b|[A-Z]_[A-Z]"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_explains_all_that_it_takes_without_notation(command, name):  # noqa: F811
    done = command(name, "--help")
    assert (done.returncode, re.search(NOTATION, done.stdout)) == (0, None), done.stdout
    shown = "".join(done.stdout.split())
    for parameter in COMMANDS[name].params:
        hint = get_type_hints(COMMANDS[name].callback, include_extras=True)[parameter.name]
        assert "".join(hint.__metadata__[0].help.split()) in shown
        assert all(flag in shown for flag in parameter.opts if flag.startswith("-"))
        takes = str(hint.__origin__)
        assert parameter.metavar or "Path" in takes or "bool" in takes, "it is shown as FILE"


def test_the_program_lists_every_command_with_the_first_steps_first(command):  # noqa: F811
    text = command("--help").stdout
    listed = re.findall(r"(?m)^  (\w[\w-]*) ", text)
    assert (listed[:5], set(listed)) == (["demo", "init", "check", "run", "status"], set(COMMANDS))
    assert (
        text.index("Getting started:") < text.index("Every day:"),
        re.search(NOTATION, text),
    ) == (True, None)


def test_a_missing_argument_is_named_as_plainly(command):  # noqa: F811
    done = command("replay", "site.toml")
    assert (done.returncode, re.search(NOTATION, done.stderr)) == (2, None), done.stderr
    assert "replay CONFIG FILES [OPTIONS]" in done.stderr
