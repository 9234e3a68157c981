"""The source keeps the shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter

from helpers.project import ROOT

SOURCE = ROOT / "gprnet"
MODULES = sorted(SOURCE.rglob("*.py"))


def test_no_folder_has_too_many_modules():
    counts = Counter(path.parent for path in MODULES if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 17} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for path in MODULES for node in ast.parse(path.read_bytes()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_only_models_nn_and_training_refer_to_concrete_models():
    model_names = re.compile(r"(Section|Trace|Classic)Model|ClassicNetwork|TraceUNet|\.preset\b")
    packages = {
        p.relative_to(SOURCE).parts[0] for p in MODULES if model_names.search(p.read_text("utf-8"))
    }
    assert packages == {"models", "nn", "training"}
