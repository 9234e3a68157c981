"""Dask, on a real cluster of worker processes on this machine."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import gprnet
from gprnet.models.trace.model import TraceModel
from gprnet.support import cluster

OPTIONS = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, memory_limit=0, **OPTIONS) as local_cluster,
        Client(local_cluster, set_as_default=False) as client,
    ):
        yield client


def kill_the_next_busy_worker(client, folder):
    """Make the next worker that starts a task kill itself, so that no timing is involved.

    Return the path of the file that the worker creates before it dies.
    """

    class Killer(WorkerPlugin):
        name = "killer"

        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    (folder / "killed").touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Killer())
    return folder / "killed"


def test_simulation_equals_one_process_when_a_worker_is_killed(run, client, tmp_path):
    arguments = "simulate", "snow", "--scans", 6000, "--out"
    assert run(*arguments, "alone.nc").status == 0
    marker = kill_the_next_busy_worker(client, tmp_path)
    assert run(*arguments, "shared.nc", "--scheduler", client.scheduler.address).status == 0
    assert marker.exists()
    np.testing.assert_array_equal(gprnet.read("shared.nc").data, gprnet.read("alone.nc").data)


def test_prediction_equals_one_process_when_a_worker_is_killed(run, client, autumn, tmp_path):
    names = [f"line{number}.nc" for number in range(4)]
    for number, name in enumerate(names):
        gprnet.write(autumn[0].select(slice(100 * number, 100 * number + 60)), name)
    arguments = "predict", *names, "--checkpoint", "fairbanks", "--no-figure", "--out"
    assert run(*arguments, "alone").status == 0
    marker = kill_the_next_busy_worker(client, tmp_path)
    assert run(*arguments, "shared", "--scheduler", client.scheduler.address).status == 0
    assert marker.exists()
    for name in names:
        table = name.replace(".nc", ".layers.csv")
        assert Path("shared", table).read_text() == Path("alone", table).read_text()


def test_waiting_for_workers_times_out(run, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 0)
    with LocalCluster(n_workers=0, **OPTIONS) as idle:
        result = run("simulate", "snow", "--out", "a.nc", "--scheduler", idle.scheduler_address)
    assert (result.status, "waiting" in result.err) == (1, True)
    assert "has no worker; start one" in result.err


def test_losing_the_scheduler_gives_a_plain_error():
    idle = LocalCluster(n_workers=0, **OPTIONS)
    closing = threading.Thread(target=idle.close)
    with (
        pytest.raises(gprnet.GprnetError, match="went away"),
        cluster.open_mapper(idle.scheduler_address, lambda text: closing.start()) as mapper,
    ):
        list(mapper(abs, [1]))
    closing.join()


def test_survey_is_predicted_on_the_workers(run, client, autumn, monkeypatch):
    for name in "ab":
        gprnet.write(autumn[0].select(slice(0, 60)), f"{name}.nc")
    arguments = "predict", "a.nc", "b.nc", "--checkpoint", "fairbanks", "--grid", "north 1 m"
    arguments = *arguments, "--together", "--no-figure", "--out"
    assert run(*arguments, "here").status == 0
    monkeypatch.setattr(TraceModel, "evidence", lambda *_: pytest.fail("read in this process"))
    assert run(*arguments, "there", "--scheduler", client.scheduler.address).status == 0
    assert Path("there/b.layers.csv").read_text() == Path("here/b.layers.csv").read_text()
