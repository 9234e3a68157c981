"""Folders of drawn lines with picks on their fainter, lower echo."""

from pathlib import Path

import numpy as np
import pandas as pd

import gprnet
from helpers.drawn import ZERO_NS, make_line

TRACES = 64


def two_echo_line(number):
    """Return a line with a bright echo above a faint one, and the faint one's record times."""
    middle_ns = 21 + 3 * np.sin(np.arange(TRACES) / (14 + number) + number)
    line = make_line((middle_ns - 7, -0.3), (middle_ns + 11, -0.1), traces=TRACES)
    return line, ZERO_NS + middle_ns + 11


def write_picked_folder(folder, numbers=range(4), every=1, lobe_ns=0.0):
    """Write the lines `L0.nc` and so on, with a pick on each `every` traces, `lobe_ns` late."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number in numbers:
        line, time_ns = two_echo_line(number)
        gprnet.write(line, Path(folder, f"L{number}.nc"))
        picks = pd.DataFrame({"interface": 1, "record_time_ns": time_ns + lobe_ns})
        picks[every // 2 :: every].to_csv(Path(folder, f"L{number}-picks.csv"), index_label="trace")
    return Path(folder)
