"""`gprnet clutter`: from volumes to a summary, standardized volumes, detections and figures."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet import __version__
from gprnet.clutter.checks import pooling_warnings, spread_warnings
from gprnet.clutter.detection import LOWEST_PEAK, PeakDetector, Projections, false_alarm_threshold
from gprnet.clutter.figures import histograms_figure, projections_figure, statistics_figure
from gprnet.clutter.interpretation import beam_pattern_db, fit_line
from gprnet.clutter.intervals import SegmentSums, analyse_depths
from gprnet.clutter.standardize import RunningStandardizer, standardize
from gprnet.clutter.statistics import ClutterFits, fit_volume, nan_mean, pool_fits
from gprnet.clutter.volume import Volume, write_volume
from gprnet.errors import GprnetError, prefix_errors
from gprnet.io import hdf5
from gprnet.io.csv_writer import write_csv
from gprnet.plotting.style import save_figure
from gprnet.support.limits import check_limits
from gprnet.support.units import Array
from gprnet.support.writing import write_json

_PARAMETERS = ("mean", "mu", "sigma", "scale", "shape", "ks_lognormal", "ks_weibull")
# One false alarm in 4 m of the paper's lane, which is about as frequent as its targets are.
DEFAULT_FALSE_ALARMS_PER_M2 = 0.1
# The top of the paper's colour scale. It serves where the peaks are too few to fit.
_FALLBACK_THRESHOLD = 2.5


class _Scan(NamedTuple):
    """What one pass over a standardized run collects."""

    detector: PeakDetector
    raw: Projections
    sli: Projections
    segments: SegmentSums


def _json_values(values: Any, digits: int = 5) -> Any:
    """Return the values rounded for JSON, with None for those that are missing or not finite."""
    values = np.array(values, float)
    return np.where(
        np.isfinite(values), values.round(digits).astype(object), np.array(None)
    ).tolist()


def analyse_volumes(
    volumes: Volume | Sequence[Volume],
    out: str | Path,
    threshold: float | None = None,
    attenuation_range_m: tuple[float, ...] | None = None,
    running: bool = False,
    reset_at: Collection[int] = (),
    false_alarms_per_m2: float | None = None,
) -> dict[str, Any]:
    """Fit the clutter's statistics, standardize the volumes, and detect targets.

    The standardized logarithmic intensity of Worthmann et al. (2021) is SLI = (ln I - μ) / s,
    where μ(x, z) is the mean of ln I along the track, and s its average standard deviation.
    Detections are the peaks above a threshold t. Clutter makes N(t) = N₀ exp(-t² / 2b²) of them,
    with N₀ and b fitted to the peaks, so a rate of false alarms sets t.

    Args:
        volumes: One run, or several on one grid. Their statistics are pooled, but each is
            standardized separately.
        out: The folder for the summary, the fits, the standardized volumes, the detections and
            the figures.
        threshold: The SLI above which a peak is a detection, in place of a rate.
        attenuation_range_m: The top and bottom depths, in metres, of a straight fit to the level.
            By default the fit allows for the surface echo and the noise floor.
        running: Whether each frame is standardized by the frames up to it only.
        reset_at: The frames at which those running statistics restart. This implies `running`.
        false_alarms_per_m2: How many detections clutter alone may make in a square metre of
            ground; by default 0.1.

    Returns:
        The contents of `summary.json`. `level_decay_db_m` and `penetration_depth_m` have 90 %
        intervals. Where the data cannot support them, they are None, with a reason.

    Raises:
        GprnetError: If the volumes have too few frames, no magnitudes or different grids, or if
            both a threshold and a rate are given.

    Examples:
        >>> import tempfile
        >>> from gprnet.clutter import Voxels
        >>> level = 10 ** (-30 * np.arange(20) * 0.02 / 20)  # falls by 30 dB/m
        >>> magnitudes = level * np.random.default_rng(0).rayleigh(size=(400, 16, 20))
        >>> volume = Volume.from_array(magnitudes, Voxels(0.1, 0.1, 0.02, 0))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     summary = analyse_volumes(volume, folder, false_alarms_per_m2=0.05)
        >>> low, high = summary["level_decay_interval_db_m"]
        >>> low < 30 < high, summary["penetration_depth_m"]
        (True, None)
    """
    volumes, out = volumes if isinstance(volumes, Sequence) else [volumes], Path(out)
    check_limits(threshold=threshold, false_alarms_per_m2=false_alarms_per_m2)
    if not all(isinstance(volume, Volume) for volume in volumes):
        raise GprnetError("statistics take volumes, not files; open each with open_volume")
    if not volumes:
        raise GprnetError("statistics need at least one volume")
    if threshold is not None and false_alarms_per_m2 is not None:
        raise GprnetError(
            "give either --threshold or --false-alarms-per-m2, since one sets the other"
        )
    first, depth_m = volumes[0], volumes[0].depth_m
    warnings = [[*volume.warnings, *pooling_warnings(volume, first)] for volume in volumes]
    runs = [fit_volume(volume) for volume in volumes]
    fits = pool_fits(runs)
    if attenuation_range_m:
        # A range without planes is refused before anything is written.
        with prefix_errors(first.name):
            fit_line(depth_m, nan_mean(fits.mean, 0), attenuation_range_m)

    scans, resets = [], []
    suffixes = [f"-{number}" * (len(runs) > 1) for number in range(1, len(runs) + 1)]
    for volume, run_fits, suffix in zip(volumes, runs, suffixes, strict=True):
        standardizer = RunningStandardizer(depth_m, reset_at) if running or reset_at else None
        scan = _Scan(
            PeakDetector(volume, LOWEST_PEAK if threshold is None else threshold),
            Projections(volume.shape),
            Projections(volume.shape),
            SegmentSums(run_fits, fits.frames),
        )
        blocks = _standardized_blocks(volume, run_fits, standardizer, scan)
        write_volume(out / f"standardized{suffix}.nc", volume, blocks, "standardized", "sli")
        scans.append(scan)
        resets.append(standardizer.resets if standardizer else [])

    tables = [scan.detector.table() for scan in scans]
    area_m2, rate = sum(scan.detector.area_m2 for scan in scans), None
    if threshold is None:
        peaks = np.concatenate([table["sli"] for table in tables])
        rate = false_alarms_per_m2 or DEFAULT_FALSE_ALARMS_PER_M2
        cells = sum(scan.detector.cells for scan in scans)
        if (threshold := false_alarm_threshold(peaks, cells, rate * area_m2)) is None:
            threshold, rate = _FALLBACK_THRESHOLD, None
            warnings[0].append(
                f"has too few peaks to fit a rate of false alarms, so the threshold is {threshold}"
            )
        elif rate * area_m2 > len(peaks):
            warnings[0].append(f"has only {len(peaks) / area_m2:.2g} peaks a square metre")
        tables = [{k: v[table["sli"] > threshold] for k, v in table.items()} for table in tables]
    for volume, scan, table, suffix in zip(volumes, scans, tables, suffixes, strict=True):
        figure = projections_figure(volume, scan.raw, scan.sli, table)
        save_figure(figure, out / f"projections{suffix}.png")
    _write_detections(out / "detections.csv", tables)
    records = [
        {
            "input": volume.name,
            "history": volume.history,
            "frames": run_fits.frames,
            "detections": len(tables[number]["frame"]),
            "resets": resets[number],
            "warnings": warnings[number] + spread_warnings(run_fits),
        }
        for number, (volume, run_fits) in enumerate(zip(volumes, runs, strict=True))
    ]

    sums = np.concatenate([scan.segments.sums for scan in scans])
    track_m = sum(volume.shape[0] * volume.voxels.dy_m for volume in volumes)
    analysis = analyse_depths(sums, depth_m, attenuation_range_m, track_m)
    decay, penetration = analysis.decay_db_m, analysis.penetration_m
    save_figure(statistics_figure(first, fits, analysis), out / "statistics.png")
    save_figure(histograms_figure(first, fits, runs), out / "histograms.png")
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
        "level_decay_db_m": _json_values(decay.value, 3),
        "level_decay_interval_db_m": _json_values(decay.interval, 3),
        "level_decay_reason": decay.reason,
        # The same figure under the paper's name, although it is no property of the soil alone.
        "attenuation_db_m": _json_values(decay.value, 3),
        "attenuation_range_m": _json_values(analysis.fit and analysis.fit.range_m),
        "penetration_depth_m": _json_values(penetration.value, 4),
        "penetration_interval_m": _json_values(penetration.interval, 4),
        "penetration_reason": penetration.reason,
        "ks_weibull": _json_values(nan_mean(fits.ks_weibull)),
        "ks_lognormal": _json_values(nan_mean(fits.ks_lognormal)),
        "sigma_average": _json_values(np.sqrt(nan_mean(fits.sigma**2))),
        "dead_columns": int(np.isnan(fits.mu).sum()),
        "area_m2": _json_values(area_m2),
        "false_alarms_per_m2": rate,
        "expected_false_alarms": _json_values(rate and rate * area_m2, 1),
        "threshold": _json_values(threshold),
        "detections": sum(len(table["frame"]) for table in tables),
        "runs": records,
        "depth_m": _json_values(depth_m),
        "level_db": _json_values(analysis.curves.level_db),
        "weibull_shape": _json_values(analysis.curves.shape),
        "beam_pattern_db": _json_values(beam_pattern_db(fits)),
    }
    write_json(out / "summary.json", summary)
    return summary


def _standardized_blocks(
    volume: Volume, fits: ClutterFits, standardizer: RunningStandardizer | None, scan: _Scan
) -> Iterator[Array]:
    """Yield each standardized block of a run, after adding it to the `scan`.

    The `standardizer`, if given, replaces the whole run's `fits`.
    """
    for magnitudes in volume.blocks():
        values = (
            standardizer(magnitudes)
            if standardizer
            else standardize(magnitudes, fits, volume.depth_m)
        )
        scan.detector.add(values, magnitudes)
        scan.raw.add(magnitudes)
        scan.sli.add(values)
        scan.segments.add(magnitudes)
        yield values


def _write_detections(path: Path, tables: list[dict[str, Array]]) -> None:
    """Write the runs' detections as one table. Coordinates that a run lacks are left empty."""
    names = dict.fromkeys(name for table in tables for name in table)
    chunks = []
    for number, table in enumerate(tables, 1):
        empty = np.full(len(table["frame"]), np.nan)
        chunks.append(
            {"run": np.full(len(empty), number)} | {n: table.get(n, empty) for n in names}
        )
    write_csv(path, chunks)
