"""Access to ImpDAR's MATLAB files, shared by the readers of lines and of picks."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from gprnet.errors import GprnetError
from gprnet.support.units import NS_PER_S, Array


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
    return content


def as_numbers(value: Any) -> Array:
    """Return a MATLAB value as a flat float array, which is empty if it is not numeric."""
    values = np.ravel(value)
    return values.astype(float) if values.dtype.kind in "fiub" else np.zeros(0)


def stated_interval_ns(content: dict[str, Any]) -> float | None:
    """Return the sample interval in an ImpDAR file's `dt`, or None if it is not one number."""
    step_s = as_numbers(content["dt"])
    return float(step_s[0]) * NS_PER_S if len(step_s) == 1 else None


def picked_times_ns(path: Path) -> Array:
    """Read ImpDAR picks as record times, (layers, traces), top down, with NaN where unpicked."""
    content = read_impdar_mat(path)
    picks, traces = content.get("picks"), content["data"].shape[1]
    # The middle of the three samples that ImpDAR keeps is the picked peak.
    samples = as_numbers(picks.get("samp2", 0) if isinstance(picks, dict) else 0)
    if len(samples) % traces or not (interval_ns := stated_interval_ns(content)):
        raise GprnetError("holds no picks")
    samples = np.where(samples > 0, samples, np.nan).reshape(-1, traces)
    samples = samples[np.isfinite(samples).any(1)]
    return np.asarray(samples[np.argsort([np.nanmedian(layer) for layer in samples])] * interval_ns)
