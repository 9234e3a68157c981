"""Figures that a second process draws are those that the first would."""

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
from gprnet.interpretation.decimation import decimate_profile
from gprnet.plotting import renderer
from gprnet.support.threads import core_count


@pytest.fixture(scope="module")
def drawing(fairbanks, autumn):
    return decimate_profile(fairbanks.predict(autumn[0], season="autumn"))


@pytest.fixture(scope="module")
def png(drawing):
    return renderer.render_locally(drawing)()


def test_each_line_gets_its_own_figure_from_the_subprocess_renderer(drawing, png, monkeypatch):
    with renderer.subprocess_renderer() as draw:
        other = draw(replace(drawing, title="another line"))
        assert draw(drawing)() == png != other()
        monkeypatch.setattr(
            renderer, "_render_png", lambda _: pytest.fail("drawn by the first process")
        )
        assert draw(drawing)() == png


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
def test_the_first_process_draws_if_the_second_hangs(drawing, png, monkeypatch):
    monkeypatch.setattr(renderer, "RENDER_TIMEOUT_S", 0.2)
    before = set(multiprocessing.active_children())
    with renderer.subprocess_renderer() as draw:
        (second,) = set(multiprocessing.active_children()) - before
        os.kill(second.pid, signal.SIGSTOP)
        assert draw(drawing)() == png == draw(drawing)()


def test_the_first_process_draws_if_the_second_dies(drawing, png):
    before = set(multiprocessing.active_children())
    with renderer.subprocess_renderer() as draw:
        (second,) = set(multiprocessing.active_children()) - before
        second.kill()
        assert [draw(drawing)(), draw(drawing)()] == [png, png]


def test_the_first_process_draws_if_no_second_can_start(drawing, png, monkeypatch):
    monkeypatch.setattr(multiprocessing.Process, "start", mock.Mock(side_effect=OSError))
    with renderer.subprocess_renderer() as draw:
        assert draw(drawing)() == png


def test_the_subprocess_renderer_ends_when_the_first_is_killed():
    code = (
        "from gprnet.plotting.renderer import subprocess_renderer\n"
        "with subprocess_renderer(): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        first.stdout.readline()
        second = psutil.Process(first.pid).children()[-1]
        first.kill()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while second.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "it outlived the first"
            time.sleep(0.1)


def test_predict_leaves_its_figure_to_a_subprocess_renderer(autumn, tmp_path):
    if core_count() < 2:
        pytest.skip("there is no second core")
    gprnet.write(autumn[0], tmp_path / "a.DT1")
    command = "predict", tmp_path / "a.DT1", "--checkpoint", "fairbanks", "--out", tmp_path
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import gprnet.cli"
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; gprnet.cli.main()", *command],
        env=os.environ | {"OMP_NUM_THREADS": "2"},
    ).split()
    assert b"torch" in loaded and b"matplotlib" not in loaded
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_huge_line_leaves_no_room_for_a_subprocess_renderer(line, monkeypatch, tmp_path):
    gprnet.write(line, tmp_path / "a.DT1")
    monkeypatch.setattr(profiles, "thread_count", lambda: 2)
    monkeypatch.delitem(sys.modules, "matplotlib", raising=False)
    given = [tmp_path / "absent.DT1", tmp_path / "a.HD"]
    assert profiles._should_draw_in_subprocess_renderer(given)
    monkeypatch.setattr(profiles, "HUGE_LINE_BYTES", (tmp_path / "a.DT1").stat().st_size - 1)
    assert not profiles._should_draw_in_subprocess_renderer(given)
