"""Access to ImpDAR's MATLAB files, shared by the readers of lines and of picks."""

import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from gprnet.errors import GprnetError
from gprnet.radargram import Radargram
from gprnet.support.files import fold_file_name
from gprnet.support.units import NS_PER_S, Array

# What ImpDAR's commands add to a file's name.
_ENDINGS = re.compile(
    r"(_(raw|proc|pick|cat|rev|elev|restacked|h?cropped|nmo|interp|migrated|geolocate|denoise"
    r"|hfilted|ahfilt|rgain|agc|bandpassed|hbp|lp))+$"
)
# Times in single precision make their steps differ by less than this fraction.
_EVEN_RTOL = 0.01
_ADVICE = "give this .mat as the line too, or pick before that step"


class ImpdarSteps(NamedTuple):
    """The processing steps in an ImpDAR file's `flags` that move traces or samples.

    `cropped_samples` counts those that were cut from the top of each trace.
    """

    is_cropped: bool = False
    cropped_samples: int = 0
    is_reversed: bool = False
    is_restacked: bool = False
    is_respaced: bool = False
    has_nmo: bool = False
    is_migrated: bool = False


def read_impdar_mat(path: Path) -> dict[str, Any]:
    """Return the variables of an ImpDAR .mat file, with `data` as (samples, traces)."""
    try:
        content = loadmat(path, simplify_cells=True)
    except NotImplementedError as error:
        raise GprnetError("is a MATLAB 7.3 file; save it with ImpDAR, or with -v7") from error
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise GprnetError(f"is damaged, or is not a MATLAB file ({error})") from error
    data = np.asarray(content.get("data", ""))
    if not {"dt", "travel_time"} <= content.keys() or data.dtype.kind not in "fiu" or not data.ndim:
        raise GprnetError("is not an ImpDAR line: it needs real data, dt and travel_time")
    content["data"] = data.reshape(len(data), -1)
    if not isinstance(content.get("flags"), dict):
        content["flags"] = {}
    if as_numbers(content["flags"].get("elev")).any():
        raise GprnetError("has been shifted to elevations and has no times; save it unshifted")
    steps = np.diff(as_numbers(content["travel_time"]))
    if not np.allclose(steps, steps[:1], _EVEN_RTOL, 0):
        raise GprnetError("has uneven times, as after nmo with even depths; save it before that")
    return content


def as_numbers(value: Any) -> Array:
    """Return a MATLAB value as a flat float array, which is empty if it is not numeric."""
    values = np.ravel(value)
    return values.astype(float) if values.dtype.kind in "fiub" else np.zeros(0)


def stated_interval_ns(content: dict[str, Any]) -> float | None:
    """Return the sample interval in an ImpDAR file's `dt`, or None if it is not one number."""
    step_s = as_numbers(content["dt"])
    return float(step_s[0]) * NS_PER_S if len(step_s) == 1 else None


def processing_steps(content: dict[str, Any]) -> ImpdarSteps:
    """Return the steps that moved the traces or samples of a file from `read_impdar_mat`."""
    flags = content["flags"]
    crop, reverse, restack, interp, nmo, mig = (
        np.nan_to_num(np.r_[as_numbers(flags.get(name)), 0, 0], posinf=0, neginf=0)
        for name in ("crop", "reverse", "restack", "interp", "nmo", "mig")
    )
    is_migrated = mig[0] or (isinstance(flags.get("mig"), str) and flags["mig"].lower() != "none")
    others = reverse[0], restack[0], interp[0], nmo[0], is_migrated
    return ImpdarSteps(bool(crop[0]), int(crop[1]), *map(bool, others))


def is_named_after(path: Path, line_path: Path) -> bool:
    """Return whether an ImpDAR file has the name of a line's file, apart from added endings.

    >>> [is_named_after(Path(n), Path("a_raw.mat")) for n in ("a_nmo_pick.mat", "a_2_pick.mat")]
    [True, False]
    """
    name, line_name = (_ENDINGS.sub("", fold_file_name(file.stem)) for file in (path, line_path))
    # A further number names another line, but a further word does not.
    return bool(re.fullmatch(rf"{re.escape(line_name)}(_\D.*)?", name))


def picked_times_ns(path: Path, line: Radargram) -> Array:
    """Read ImpDAR picks as the line's record times, (layers, traces), with NaN where unpicked.

    The layers run from the top down. Cropping, reversing and restacking are undone. Any other step
    that only one of the two files has had is an error.
    """
    content = read_impdar_mat(path)
    picks, (length, traces) = content.get("picks"), content["data"].shape
    # The middle of the three samples that ImpDAR keeps is the picked peak.
    samples = as_numbers(picks.get("samp2", 0) if isinstance(picks, dict) else 0)
    if len(samples) % traces or not (interval_ns := stated_interval_ns(content)):
        raise GprnetError("holds no picks")
    samples = np.where(samples > 0, samples, np.nan).reshape(-1, traces)
    samples = samples[np.isfinite(samples).any(1)]
    samples = samples[np.argsort([np.nanmedian(layer) for layer in samples])]

    steps, line_steps = processing_steps(content), ImpdarSteps(is_migrated=line.migrated)
    if line.format == "impdar" and line.path:
        line_steps = processing_steps(read_impdar_mat(line.path))
    elif length == line.samples and (steps.is_cropped or steps.has_nmo):
        # Both steps change a trace's length, so the line was converted from the processed file.
        line_steps = steps
    for step, differs in {
        "moveout correction (nmo)": steps.has_nmo != line_steps.has_nmo,
        "migration": steps.is_migrated != line_steps.is_migrated,
        "respacing (interp)": steps.is_respaced != line_steps.is_respaced,
        "a crop that it does not record": length < line.samples and not steps.is_cropped,
    }.items():
        if differs:
            raise GprnetError(f"differs from its line by {step}, which moves picks; {_ADVICE}")
    samples = samples + steps.cropped_samples - line_steps.cropped_samples
    # ImpDAR misreads some formats' intervals, but counts the same samples.
    is_same_record = length + steps.cropped_samples == line.samples + line_steps.cropped_samples
    times_ns = np.full((len(samples), line.traces), np.nan)
    is_restacked = steps.is_restacked and not line_steps.is_restacked
    times_ns[:, _line_traces(traces, line.traces, is_restacked)] = np.where(
        (samples >= 0) & ((samples < line.samples) | (not line_steps.is_cropped)),
        samples * (line.sample_interval_ns if is_same_record else interval_ns),
        np.nan,
    )
    return times_ns[:, :: -1 if steps.is_reversed != line_steps.is_reversed else 1]


def _line_traces(picked_traces: int, line_traces: int, is_restacked: bool) -> Array:
    """Return the index of the line's trace for each trace of the picked file."""
    # ImpDAR stacks an odd number of traces, drops the remainder, and does not record the number.
    stacks = range(1, line_traces // picked_traces + 1, 2) if is_restacked else [1]
    fitting = [count for count in stacks if line_traces // count == picked_traces]
    if len(fitting) != 1:
        raise GprnetError(
            f"has {picked_traces} traces and its line {line_traces}, as after hcrop or restack, "
            f"and does not record which they are; {_ADVICE}"
        )
    return np.arange(picked_traces) * fitting[0] + fitting[0] // 2
