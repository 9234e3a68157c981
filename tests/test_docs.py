"""Every `sh` and `python` example in the manual runs, and every link leads somewhere."""

import re
import shlex
import subprocess

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BRIEF = ["--steps", "4", "--scans", "128", "--batch-size", "16"]


def examples(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(run, page):
    names = {}
    # The README's reader has a line of their own.
    assert run("simulate", "dune", "--line-m", 5, "--out", "line.DT1").status == 0
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for command in re.findall(r"cat .*?\nEND\n|[^\n]+", code, re.DOTALL):
            if not command.startswith("gprnet "):
                subprocess.run(["sh", "-c", command], check=True)
                continue
            arguments = shlex.split(command, comments=True)[1:]
            result = run(*arguments, *(BRIEF if arguments[0] == "train" else []))
            assert result.status == 0, f"{command}\n{result.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
