"""The help lists every command and option once under a heading, and its examples are valid."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command

from gprnet import cli
from gprnet.cli.help import OptionGroup

COMMANDS = get_command(cli.app).commands


def sections(text):
    """Map each heading of a help text to the indented lines below it."""
    return dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE))


def entries(section):
    """Return the first column of a section, such as `--gain / --no-gain`."""
    return re.findall(r"^  (\S+(?: \S+)*)", section, re.MULTILINE)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_once_under_its_heading(run, name):
    expected = [("--help", OptionGroup.COMMON)]
    for parameter in COMMANDS[name].params:
        assert re.fullmatch(r"[A-Z].*\.", parameter.help), parameter.name
        if parameter.param_type_name == "option":
            flags = parameter.opts + parameter.secondary_opts
            expected += [(flag, OptionGroup(parameter.rich_help_panel)) for flag in flags]
    printed = sections(run(name, "--help").out)
    printed.pop("Example")
    arguments = entries(printed.pop(OptionGroup.ARGUMENTS, ""))
    listed = [
        (flag, heading)
        for heading, section in printed.items()
        for flag in re.findall(r"--[\w-]+", " ".join(entries(section)))
    ]
    assert sorted(listed) == sorted(expected)
    assert len(arguments) == sum(p.param_type_name == "argument" for p in COMMANDS[name].params)
    assert next(iter(printed)) == OptionGroup.COMMON


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_an_example_that_the_command_parses(run, name):
    *_, heading, example = run(name, "--help").out.splitlines()
    program, command, *arguments = shlex.split(example)
    assert (heading, program, command) == ("Example:", "gprnet", name)
    # An unknown flag, a missing argument or a value of the wrong type raises an error here.
    COMMANDS[name].make_context(name, arguments)


def test_every_command_is_listed_once_with_its_whole_summary(run):
    printed = sections(run("--help").out)
    printed.pop("Options")
    listed = [name for section in printed.values() for name in entries(section)]
    assert sorted(listed) == sorted(COMMANDS)
    for name, command in COMMANDS.items():
        # Spaces are ignored, because a summary may be wrapped.
        assert name + "".join(command.help.split()) in "".join(
            printed[command.rich_help_panel].split()
        )


@pytest.mark.parametrize("arguments", [["--help"], ["predict", "--help"]])
def test_help_is_plain_text_and_imports_nothing_slow(arguments):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import gprnet.cli"
    command = [sys.executable, "-c", f"{code}; gprnet.cli.main()", *arguments]
    *text, modules = subprocess.check_output(command, text=True).splitlines()
    assert text[0].startswith("Usage: gprnet")
    assert all(line.isascii() and line.isprintable() for line in text)
    assert {"torch", "numpy", "rich"}.isdisjoint(modules.split())
