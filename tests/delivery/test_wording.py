"""What the client reads: warnings, digits, paths and the quoting of recorded commands."""

import ast
import re
import shlex
from functools import cache
from pathlib import Path

import pytest

import gprnet
from gprnet.delivery.paths import delivered_path, delivered_record
from gprnet.delivery.wording import INTERNAL_PHRASES, ClientWording
from gprnet.support.formatting import Units
from gprnet.support.text import shell_quote

# The warnings of these parts can reach a report.
REPORTED = "depths", "interpretation", "io", "models", "processing", "store", "survey"


@cache
def message_texts():
    """Return those parts' strings, except errors and docstrings, with 7 for each inserted value."""
    texts = []

    def collect(node):
        if isinstance(node, ast.JoinedStr):
            texts.append("".join(p.value if type(p) is ast.Constant else "7" for p in node.values))
        elif isinstance(node, ast.Constant):
            texts.extend([node.value] * isinstance(node.value, str))
        elif not isinstance(node, ast.Raise) and not (
            isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ):
            for child in ast.iter_child_nodes(node):
                collect(child)

    for part in REPORTED:
        for path in (Path(gprnet.__file__).parent / part).rglob("*.py"):
            collect(ast.parse(path.read_text(encoding="utf-8")))
    return texts


def test_no_warning_in_the_source_gives_the_client_a_flag_advice_or_metres():
    # A string that begins with advice is only the end of a message.
    whole = [text for text in message_texts() if not re.match("give|check|keep|Use|as in", text)]
    sentences = ClientWording(Units(feet=True)).sentences(t for t in whole if t.count(" ") > 3)
    unwanted = r"--[a-z]|[;,] (give|check|use|add|choose|name|export|else)\b|\byour?\b|\d m\b"
    assert len(sentences) > 100
    assert [sentence for sentence in sentences if re.search(unwanted, sentence)] == []


@pytest.mark.parametrize("phrase", INTERNAL_PHRASES)
def test_each_internal_phrase_still_matches_a_warning(phrase):
    assert any(re.search(phrase, text) for text in message_texts())


@pytest.mark.parametrize(
    ("warning", "sentence"),
    [
        (
            "a.HD gives 30.48 m, but a.GPS 61 m; the first is used (--trace-spacing-m replaces it)",
            "a.HD gives 100.0 ft, but a.GPS 200 ft; the first is used.",
        ),
        ("has 2 channels; choose with --channel", "The line has 2 channels."),
        ("it is odd; if it was paused, rewind the tape", "It is odd."),
        ("it is odd; if it was paused, later fixes are off", None),
        ("the depths may be wrong. Use --site a instead, or train", "The depths may be wrong."),
        (
            "St. Peter sand is mapped under only 40% of it",
            "St. Peter sand is mapped under only 40 % of it.",
        ),
        (
            "y 10 m; --north is left out: it is 10 m off",
            "y 10 m; --north is left out: it is 33 ft off.",
        ),
        (r"C:\Users\Ann Lee\logs.csv, line 3: left out", "logs.csv, line 3: left out."),
        ("../Job 12/logs.csv: sand/gravel is unknown", "logs.csv: sand/gravel is unknown."),
        (
            "a is left out: /data/my job/a.DT1: has been moved",
            "a is left out: a.DT1: has been moved.",
        ),
    ],
)
def test_warning_keeps_its_finding_and_the_users_names(warning, sentence):
    wording = ClientWording(Units(feet=True), ("y 10 m; --north", "a"))
    assert wording.sentences([warning]) == [sentence or f"I{warning[1:]}."]


@pytest.mark.parametrize(
    ("error_m", "text"),
    [(0.8, "12.3 m"), (0.3, "12.3 m"), (0.2, "12.34 m"), (5, "12 m"), (1e-9, "12.34 m")],
)
def test_depth_ends_at_the_digit_of_its_error(error_m, text):
    assert Units().measured(12.3412, error_m) == text


def test_delivery_outside_the_home_folder_does_not_spell_it_out(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home := tmp_path / "ann"))
    assert delivered_path(home / "job/a.DT1", home / "job/client") == "../a.DT1"
    assert delivered_path(home / "job/a.DT1", tmp_path / "usb/client") == "a.DT1"
    record = {"settings": {"picks": [r"D:\Job 12\p.csv"]}, "site": "/pit/"}
    assert delivered_record(record, home) == {"settings": {"picks": ["p.csv"]}, "site": "/pit/"}


@pytest.mark.parametrize(
    ("argument", "on_windows"),
    [
        ("Ann's pit & $5", '"Ann\'s pit & $5"'),
        ('depth="Peat (m)"', '"depth=""Peat (m)"""'),
        ("C:\\My job\\", '"C:\\My job\\\\"'),
        ("a\\b", "a\\b"),
        ("6,9", '"6,9"'),
        ("", '""'),
    ],
)
def test_arguments_are_quoted_for_each_kind_of_shell(argument, on_windows):
    assert shell_quote(argument, windows=True) == on_windows
    quoted = shell_quote(argument, windows=False)
    assert shlex.split(quoted) == [argument]
    # A POSIX shell expands "$" in double quotes, which shlex does not.
    assert "$" not in argument or quoted.startswith("'")
