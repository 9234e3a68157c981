"""Every `sh` and `python` example in the manual runs, and every link target exists."""

import re
import shlex
from pathlib import Path

import pytest
from helpers.picked_folder import write_picked_folder
from helpers.project import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORT_TRAINING = ["--steps", "4", "--scans", "128", "--batch-size", "16"]


def examples(page):
    """Return the language, file name (if any) and text of each code block on a page."""
    pattern = r'```(sh|python|csv|toml)(?: title="(.*?)")?\n(.*?)```'
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(run, page):
    namespace = {}
    # The README assumes that the reader already has a line.
    assert run("simulate", "dune", "--line-m", 5, "--out", "line.DT1").status == 0
    if page.name == "picked-lines.md":
        write_picked_folder("picked", range(3))
        write_picked_folder("other", [3])
    for language, name, code in examples(page):
        code = code.replace("steps=400", "steps=2")
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, namespace)
        for command in code.splitlines() * (language == "sh"):
            arguments = shlex.split(command, comments=True)[1:]
            result = run(*arguments, *(SHORT_TRAINING if arguments[0] == "train" else []))
            assert result.status == 0, f"{command}\n{result.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_link_targets_exist(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
