"""A tiny line and its profile, for the examples in the Python reference."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gprnet.interpretation.profile import Profile
from gprnet.io import write
from gprnet.profiling.profiler import load
from gprnet.radargram import Radargram


def example_line(echo_ns: float = 95) -> Radargram:
    """Return 16 equal 100 MHz traces, with a direct wave at 15 ns and an echo."""
    lag_ns = np.arange(128.0) - np.array([[15], [echo_ns]])
    direct, echo = np.cos(2 * np.pi * lag_ns / 10) * np.exp(-((lag_ns / 6) ** 2))
    traces = np.tile(direct + 0.3 * echo, (16, 1))
    return Radargram(traces, sample_interval_ns=1.0, trace_spacing_m=0.5)


def example_profile() -> Profile:
    """Return the profile of `example_line` for the shipped site "peat"."""
    return load(site="peat").predict(example_line())


@contextmanager
def example_picked_folder() -> Iterator[Path]:
    """Yield a temporary folder with three example lines, each picked on its echo."""
    with TemporaryDirectory() as folder:
        for echo_ns in (85, 95, 105):
            write(example_line(echo_ns), Path(folder, f"bog{echo_ns}.nc"))
            picks = "".join(f"{trace},{echo_ns}\n" for trace in range(16))
            Path(folder, f"bog{echo_ns}-picks.csv").write_text(f"trace,record_time_ns\n{picks}")
        yield Path(folder)
