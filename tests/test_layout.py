"""The source keeps the shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter

from helpers.project import ROOT

SOURCE = ROOT / "gprnet"
MODULES = sorted(SOURCE.rglob("*.py"))


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 17} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.parse(path.read_bytes()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_only_training_knows_which_model_it_has():
    kinds = re.compile(r"(Section|Trace|Classic)Model|(Classic|Default)Network|\.preset\b")
    knowing = {
        p.relative_to(SOURCE).parts[0] for p in MODULES if kinds.search(p.read_text("utf-8"))
    }
    assert knowing == {"models", "nn", "training"}
