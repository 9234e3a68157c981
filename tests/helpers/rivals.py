"""Lines whose target horizon lies below a rival: a brighter echo of the opposite sign."""

import numpy as np

import gprnet
from helpers.drawn import TRACE_INDEX, ZERO_NS, make_line


def rival_line(number, lasting=1.0):
    """Return a line and the true record time of its target, the fainter echo.

    `lasting` scales the target's amplitude, as a scalar or per trace.
    """
    target_ns = 27 + 2.5 * np.sin(TRACE_INDEX / 25 + 2 * number)
    rival_ns = 16 + 1.5 * np.sin(TRACE_INDEX / 33 + 3 * number)
    return make_line((rival_ns, -0.3), (target_ns, 0.08 * lasting)), ZERO_NS + target_ns


def write_rival_lines(folder, count=3):
    """Write `count` lines, and return their paths and the true times of their targets."""
    paths, times_ns = [folder / f"line{number}.nc" for number in range(count)], []
    for number, path in enumerate(paths):
        line, true_ns = rival_line(number)
        gprnet.write(line, path)
        times_ns.append(true_ns)
    return paths, times_ns


def write_clicks(path, true_ns, traces=(20, 80, 140), line="line0"):
    """Write a table of picks at the true times of the given traces."""
    rows = "".join(f"{line},{trace},1,{true_ns[trace]:.3f}\n" for trace in traces)
    path.write_text("line,trace,interface,record_time_ns\n" + rows.replace("nan", ""))
    return path


def fraction_close(time_ns, true_ns):
    """Return the fraction of times that lie within half a period of the truth."""
    return (np.abs(time_ns - true_ns) < 1.25).mean()
