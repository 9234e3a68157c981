"""Figures rendered in a subprocess are identical to those rendered in the main process."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from unittest import mock

import psutil
import pytest

import gprnet
from gprnet.cli import profiles
from gprnet.interpretation.views.decimation import decimate_profile
from gprnet.plotting import renderer
from gprnet.support.threads import core_count

pytestmark = pytest.mark.full_figures


@pytest.fixture(scope="module")
def decimated(fairbanks, autumn):
    return decimate_profile(fairbanks.predict(autumn[0], season="autumn"))


@pytest.fixture(scope="module")
def png(decimated):
    return renderer.render_locally(decimated)()


def test_each_line_gets_its_own_figure_from_the_subprocess_renderer(decimated, png, monkeypatch):
    with renderer.subprocess_renderer() as draw:
        other_png = draw(replace(decimated, title="another line"))
        assert draw(decimated)() == png != other_png()
        monkeypatch.setattr(
            renderer, "_render_png", lambda _: pytest.fail("drawn by the first process")
        )
        assert draw(decimated)() == png


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
def test_figure_is_rendered_locally_if_the_subprocess_hangs(decimated, png, monkeypatch):
    monkeypatch.setattr(renderer, "RENDER_TIMEOUT_S", 0.2)
    before = set(multiprocessing.active_children())
    with renderer.subprocess_renderer() as draw:
        (child,) = set(multiprocessing.active_children()) - before
        os.kill(child.pid, signal.SIGSTOP)
        assert draw(decimated)() == png == draw(decimated)()


def test_figure_is_rendered_locally_if_the_subprocess_dies(decimated, png):
    before = set(multiprocessing.active_children())
    with renderer.subprocess_renderer() as draw:
        (child,) = set(multiprocessing.active_children()) - before
        child.kill()
        assert [draw(decimated)(), draw(decimated)()] == [png, png]


def test_figure_is_rendered_locally_if_no_subprocess_can_start(decimated, png, monkeypatch):
    monkeypatch.setattr(multiprocessing.Process, "start", mock.Mock(side_effect=OSError))
    with renderer.subprocess_renderer() as draw:
        assert draw(decimated)() == png


def test_subprocess_renderer_ends_when_its_parent_is_killed():
    code = (
        "from gprnet.plotting.renderer import subprocess_renderer\n"
        "with subprocess_renderer(): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        parent.stdout.readline()
        child = psutil.Process(parent.pid).children()[-1]
        parent.kill()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "the renderer outlived its parent"
            time.sleep(0.1)


def test_predict_renders_its_figure_in_a_subprocess(autumn, tmp_path):
    if core_count() < 2:
        pytest.skip("there is no second core")
    gprnet.write(autumn[0], tmp_path / "a.DT1")
    command = "predict", tmp_path / "a.DT1", "--checkpoint", "fairbanks", "--out", tmp_path
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import gprnet.cli"
    modules = subprocess.check_output(
        [sys.executable, "-c", f"{code}; gprnet.cli.main()", *command],
        env=os.environ | {"OMP_NUM_THREADS": "2"},
    ).split()
    assert b"torch" in modules and b"matplotlib" not in modules
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_subprocess_renderer_is_not_used_for_a_huge_line(line, monkeypatch, tmp_path):
    gprnet.write(line, tmp_path / "a.DT1")
    monkeypatch.setattr(profiles, "thread_count", lambda: 2)
    monkeypatch.delitem(sys.modules, "matplotlib", raising=False)
    paths = [tmp_path / "absent.DT1", tmp_path / "a.HD"]
    assert profiles._should_draw_in_second_process(paths)
    monkeypatch.setattr(profiles, "HUGE_LINE_BYTES", (tmp_path / "a.DT1").stat().st_size - 1)
    assert not profiles._should_draw_in_second_process(paths)
