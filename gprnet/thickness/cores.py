"""Cores and boreholes against the radar's depths."""

from typing import NamedTuple

import numpy as np

from gprnet.interpretation.interpret import Interpretation
from gprnet.thickness.names import horizon_labels


class CoreCheck(NamedTuple):
    """A logged depth, and the radar's there: without any core, and with only the other cores."""

    core: str
    line: str
    lane: str
    distance_m: float
    horizon: str
    logged_depth_m: float
    untied_depth_m: float
    left_out_depth_m: float | None


def core_checks(interpretation: Interpretation, name: str) -> list[CoreCheck]:
    """Return a row for each depth that a line is tied to. The last field needs another core."""
    solved, checks = interpretation.lines[name], []
    line, labels = solved.profile.line, horizon_labels(solved.profile.site)
    for _, hole, interface, untied_m, error_m in solved.velocities.ties:
        along_m = np.nan if line.distance_m is None else float(line.distance_m[hole.trace])
        label = " and ".join(labels[solved.profile.pattern[hole.trace]][interface - 1])
        logged_m = hole.depths_m[interface]
        left_out_m = None if error_m is None else logged_m + error_m
        checks.append(
            CoreCheck(hole.name, name, line.lane, along_m, label, logged_m, untied_m, left_out_m)
        )
    return checks
