"""benchmarks/rules.py must be able to switch off every tuned constant of the tracker."""

import ast
import importlib

import pytest
from helpers.project import ROOT

# These are names, numerical guards and sizes, or belong to a rule that another switch covers.
UNSWITCHED = {
    "NO_DIPS",
    *("STATUSES", "OK", "CORRECTED", "INTERPOLATED", "UNKNOWN", "PICKED"),
    *("SUPPORT_FLOOR", "TINY_JUMP", "MAX_STEP_BINS", "NODES"),
    *("END_COST", "LEAP_COLUMNS", "NEIGHBOUR_SCANS", "DEFAULT_NETWORK_FLOOR"),
}


@pytest.fixture
def rules(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("rules")


def test_every_tracker_constant_has_a_switch(rules):
    constants = {
        name.id
        for path in (ROOT / "gprnet/tracking").rglob("*.py")
        for statement in ast.parse(path.read_bytes()).body
        if isinstance(statement, ast.Assign)
        for name in ast.walk(statement.targets[0])
        if isinstance(name, ast.Name) and not name.id.startswith("_")
    }
    assert constants - {name.split(".")[-1] for name in rules.switches()} == UNSWITCHED


def test_a_switch_reaches_the_modules_that_import_the_constant(rules):
    readout = importlib.import_module("gprnet.tracking.readout")
    with rules.patch_constant("tracking.evidence", "MIN_SUPPORT", 7):
        assert readout.MIN_SUPPORT == 7
    assert readout.MIN_SUPPORT < 1
