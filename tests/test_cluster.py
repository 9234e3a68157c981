"""Dask, on a real cluster of two worker processes on this machine."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import gprnet


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "memory_limit": 0,
    }
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def kill_a_busy_worker(client):
    """Returns the thread that does it, and a list that gets the victim."""
    pids, killed = client.run(os.getpid), []

    def watch():
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            killed.extend(
                [pids[w] for w, tasks in client.processing().items() if tasks and w in pids][:1]
            )
            time.sleep(0.01)
        for pid in killed:
            os.kill(pid, signal.SIGKILL)

    thread = threading.Thread(target=watch)
    thread.start()
    return thread, killed


def test_simulation_equals_one_process_when_a_worker_is_killed(run, client):
    arguments = "simulate", "snow", "--scans", 6000, "--out"
    assert run(*arguments, "alone.nc").status == 0
    thread, killed = kill_a_busy_worker(client)
    assert run(*arguments, "shared.nc", "--scheduler", client.scheduler.address).status == 0
    thread.join()
    assert killed
    np.testing.assert_array_equal(gprnet.read("shared.nc").data, gprnet.read("alone.nc").data)


def test_prediction_equals_one_process_when_a_worker_is_killed(run, client, autumn):
    names = [f"line{number}.nc" for number in range(4)]
    for number, name in enumerate(names):
        gprnet.write(autumn[0].select(slice(100 * number, 100 * number + 60)), name)
    arguments = "predict", *names, "--checkpoint", "fairbanks", "--no-figure", "--out"
    assert run(*arguments, "alone").status == 0
    client.wait_for_workers(2)
    thread, killed = kill_a_busy_worker(client)
    assert run(*arguments, "shared", "--scheduler", client.scheduler.address).status == 0
    thread.join()
    assert killed
    for name in names:
        table = name.replace(".nc", ".layers.csv")
        assert Path("shared", table).read_text() == Path("alone", table).read_text()
