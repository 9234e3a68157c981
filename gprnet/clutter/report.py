"""`gprnet clutter`: from volumes to a summary, standardized volumes, detections and figures."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gprnet import __version__
from gprnet.clutter.checks import pooling_warnings, spread_warnings
from gprnet.clutter.detection import PeakDetector, Projections
from gprnet.clutter.figures import projections_figure, statistics_figure
from gprnet.clutter.interpretation import (
    beam_pattern_db,
    fit_attenuation,
    level_db,
    penetration_depth,
)
from gprnet.clutter.standardize import RunningStandardizer, standardize
from gprnet.clutter.statistics import ClutterFits, fit_volume, nan_mean, pool_fits
from gprnet.clutter.volume import Volume, write_volume
from gprnet.errors import prefix_errors
from gprnet.io import hdf5
from gprnet.io.csv_writer import write_csv
from gprnet.plotting.style import save_figure
from gprnet.support.units import Array
from gprnet.support.writing import write_json

_PARAMETERS = ("mean", "mu", "sigma", "scale", "shape", "ks_lognormal", "ks_weibull")


def _json_values(values: Array) -> Any:
    """Return the values rounded for JSON, with None for those that are not finite."""
    rounded = np.array(np.round(values, 5), object)
    rounded[~np.isfinite(values)] = None
    return rounded.tolist()


def analyse_volumes(
    volumes: Sequence[Volume],
    out: Path,
    threshold: float = 2.5,
    attenuation_range_m: tuple[float, ...] | None = None,
    running: bool = False,
    reset_at: Collection[int] = (),
) -> dict[str, Any]:
    """Write the clutter statistics, standardized volumes and detections; return the summary.

    Statistics are pooled over the volumes, but each volume is standardized separately. A detection
    is a standardized peak above `threshold`. With `running` or `reset_at`, a frame is standardized
    by the frames up to it only, and those statistics restart at the frames in `reset_at`.
    """
    first, depth_m = volumes[0], volumes[0].depth_m
    warnings = [[*volume.warnings, *pooling_warnings(volume, first)] for volume in volumes]
    runs = [fit_volume(volume) for volume in volumes]
    fits = pool_fits(runs)
    shape = nan_mean(fits.shape, 0)
    with prefix_errors(first.name):
        decay = fit_attenuation(fits, depth_m, attenuation_range_m)
        penetration_m = penetration_depth(depth_m, shape)

    tables, records = [], []
    for number, (volume, run_fits) in enumerate(zip(volumes, runs, strict=True), 1):
        standardizer = RunningStandardizer(depth_m, reset_at) if running or reset_at else None
        table = _standardize_run(
            volume, run_fits, standardizer, threshold, out, f"-{number}" * (len(runs) > 1)
        )
        tables.append({"run": np.full(len(table["frame"]), number), **table})
        resets = standardizer.resets if standardizer else []
        records.append(
            {
                "input": volume.name,
                "frames": run_fits.frames,
                "detections": len(table["frame"]),
                "resets": resets,
                "warnings": warnings[number - 1] + spread_warnings(run_fits),
            }
        )
    write_csv(out / "detections.csv", tables)
    save_figure(statistics_figure(first, fits, decay, penetration_m), out / "statistics.png")
    axes = {"x_m": (("x_m",), first.x_m), "depth_m": (("depth_m",), depth_m)}
    maps = {name: (("x_m", "depth_m"), getattr(fits, name)) for name in _PARAMETERS}
    with hdf5.create_file(
        out / "parameters.nc", "parameters", {"frames": fits.frames}, {**axes, **maps}
    ):
        pass
    summary = {
        "format_version": 1,
        "version": __version__,
        "frames": fits.frames,
        "level_decay_db_m": decay and round(decay.db_m, 3),
        # The same figure under the paper's name, although it is no property of the soil alone.
        "attenuation_db_m": decay and round(decay.db_m, 3),
        "attenuation_range_m": decay and decay.range_m,
        "penetration_depth_m": penetration_m and round(penetration_m, 4),
        "ks_weibull": _json_values(nan_mean(fits.ks_weibull)),
        "ks_lognormal": _json_values(nan_mean(fits.ks_lognormal)),
        "sigma_average": _json_values(np.sqrt(nan_mean(fits.sigma**2))),
        "dead_columns": int(np.isnan(fits.mu).sum()),
        "threshold": threshold,
        "detections": sum(len(table["frame"]) for table in tables),
        "runs": records,
        "depth_m": _json_values(depth_m),
        "level_db": _json_values(level_db(fits)),
        "weibull_shape": _json_values(shape),
        "beam_pattern_db": _json_values(beam_pattern_db(fits)),
    }
    write_json(out / "summary.json", summary)
    return summary


def _standardize_run(
    volume: Volume,
    fits: ClutterFits,
    standardizer: RunningStandardizer | None,
    threshold: float,
    out: Path,
    suffix: str,
) -> dict[str, Array]:
    """Write one run's standardized volume and projections; return its detections' columns.

    The `standardizer`, if given, replaces the whole run's `fits`. `suffix` ends the files' stems.
    """
    detector = PeakDetector(volume, threshold)
    raw = Projections(volume.shape)
    sli = Projections(volume.shape)

    def standardized_blocks() -> Iterator[Array]:
        """Yield each standardized block, after adding it to the detector and the projections."""
        for magnitudes in volume.blocks():
            values = (
                standardizer(magnitudes)
                if standardizer
                else standardize(magnitudes, fits, volume.depth_m)
            )
            detector.add(values, magnitudes)
            raw.add(magnitudes)
            sli.add(values)
            yield values

    write_volume(
        out / f"standardized{suffix}.nc", volume, standardized_blocks(), "standardized", "sli"
    )
    table = detector.table()
    save_figure(projections_figure(volume, raw, sli, table), out / f"projections{suffix}.png")
    return table
