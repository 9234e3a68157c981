"""Commands for multistatic arrays and their images: image, clutter."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import ReadOptions, parse_numbers, with_read_options
from gprnet.cli.report import print_fields, progress_display, report_tables, warn
from gprnet.errors import GprnetError, prefix_errors

if TYPE_CHECKING:
    from gprnet.clutter.volume import Volume

SoilIndex = Annotated[
    float | None, option(OptionGroup.IMAGING, "Set the soil's refractive index (default 2).")
]
AirGap = Annotated[
    float | None,
    option(
        OptionGroup.VOXELS,
        "Put the first plane this many metres above the ground (default 0.1 for frames "
        "and raised antennas, otherwise 0).",
    ),
]


def _image_files(paths: list[Path], read_options: ReadOptions, **options: Any) -> "Volume":
    """Focus a file of frames, or the channels of radar files. `options` are those of `image`."""
    from gprnet.clutter import recordings
    from gprnet.clutter.frames import holds_frames
    from gprnet.io import data_file, read_bands

    # A pattern such as LINE* names each header beside its data file.
    paths = [*dict.fromkeys(map(data_file, paths))]
    if frames := next(filter(holds_frames, paths), None):
        if len(paths) > 1:
            raise GprnetError(f"{frames}: holds a whole array's frames; image it on its own")
        warn_unused(frames, read_options, "array frames")
        return recordings.image(frames, **options)
    lines, shown = read_bands(paths, **read_options), set[str]()
    for path, line in zip(paths, lines, strict=False):
        warn(path, recordings.reading_warnings(line, len(lines)))
        if line.channels > 1 and paths[1:] and "channel" not in read_options:
            warn(path, [f"has {line.channels} channels; channel 0 is read (see --channel)"])
        report_tables(path, line.tables, shown)
    tables = {name: read_options.get(name) for name in ("encoding", "columns")}
    return recordings.image(lines, **tables, **options)


def warn_unused(path: Path, options: dict[str, Any], content: str) -> None:
    """Warn that those `options` that were given have no effect on a file of this `content`."""
    given = [name for name, value in options.items() if value is not None and value is not False]
    warn(path, [f"--{name.replace('_', '-')} has no effect on {content}" for name in given])


@with_read_options
def image(
    files: Annotated[
        list[Path],
        Argument(
            help="A file of array frames (.nc), a multi-channel radar file, a file for each "
            "channel, parallel lines, or one line."
        ),
    ],
    out: Annotated[Path, option(OptionGroup.COMMON, "Write the volume to this NetCDF file (.nc).")],
    read_options: ReadOptions,
    antennas: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Take each channel's transmitter and receiver positions from this table. By default "
            "they come from the headers, or from the lines' coordinates.",
            metavar="FILE",
        ),
    ] = None,
    height_m: Annotated[
        float | None,
        option(
            OptionGroup.IMAGING,
            "Give the antennas' height above the ground, in metres (default 0 for lines).",
        ),
    ] = None,
    time_zero_ns: Annotated[
        float | None,
        option(
            OptionGroup.IMAGING,
            "Give the record time at which the pulse's centre leaves, in ns. By default it is "
            "measured for each line.",
        ),
    ] = None,
    band_mhz: Annotated[
        str | None,
        option(
            OptionGroup.IMAGING,
            "Image this band, in MHz (default 100,3500; for lines it follows the frequency).",
            metavar="LOW,HIGH",
        ),
    ] = None,
    degree: Annotated[
        int | None,
        option(
            OptionGroup.IMAGING,
            "Use antenna pairs up to this many elements apart: the multistatic degree (default 4).",
        ),
    ] = None,
    soil_index: SoilIndex = None,
    air_gap_m: AirGap = None,
    nx: Annotated[
        int | None,
        option(
            OptionGroup.VOXELS,
            "Use this many voxels across the track (default 128; for lines, their width).",
        ),
    ] = None,
    nz: Annotated[
        int | None,
        option(
            OptionGroup.VOXELS,
            "Use this many voxels in depth (default 46; for lines, as many as the record covers).",
        ),
    ] = None,
    dx_m: Annotated[
        float | None,
        option(
            OptionGroup.VOXELS,
            "Set the voxel width across the track, in metres (default 0.01875; for "
            "lines it follows the frequency).",
        ),
    ] = None,
    dz_m: Annotated[
        float | None,
        option(
            OptionGroup.VOXELS,
            "Set the voxel height, in metres (default 0.02; for lines it follows the frequency).",
        ),
    ] = None,
) -> None:
    """Focus an array, parallel lines or one line into a volume of magnitudes."""
    from gprnet.clutter.volume import write_volume

    volume = _image_files(
        files,
        read_options,
        antennas=antennas,
        height_m=height_m,
        time_zero_ns=time_zero_ns,
        band_mhz=parse_numbers(band_mhz, "--band-mhz", 2),
        degree=degree,
        soil_index=soil_index,
        air_gap_m=air_gap_m,
        nx=nx,
        nz=nz,
        dx_m=dx_m,
        dz_m=dz_m,
    )
    warn(volume.name, volume.warnings)
    with progress_display() as update:

        def blocks() -> Any:
            """Yield the volume's blocks of frames, and report the progress."""
            done = 0
            for block in volume.blocks():
                update("imaging", done := done + len(block), volume.shape[0])
                yield block

        write_volume(out, volume, blocks())
    print(out)


@with_read_options
def clutter(
    volumes: Annotated[
        list[Path],
        Argument(
            help="Volumes from image, radar lines, or .npy arrays of magnitudes. The statistics "
            "of several files are pooled."
        ),
    ],
    read_options: ReadOptions,
    out: Annotated[Path, option(OptionGroup.COMMON, "Write the results to this folder.")] = Path(
        "out"
    ),
    dx_m: Annotated[
        float | None,
        option(OptionGroup.VOXELS, "Give a .npy volume's cross-track step, in metres."),
    ] = None,
    dy_m: Annotated[
        float | None,
        option(OptionGroup.VOXELS, "Give a .npy volume's along-track step, in metres."),
    ] = None,
    dz_m: Annotated[
        float | None,
        option(
            OptionGroup.VOXELS,
            "Give the depth step of a .npy volume or of a line's image, in metres.",
        ),
    ] = None,
    air_gap_m: AirGap = None,
    soil_index: SoilIndex = None,
    attenuation_range_m: Annotated[
        str | None,
        option(
            OptionGroup.STATISTICS,
            "Fit the level's decay between these depths, in metres. By default they are chosen "
            "automatically.",
            metavar="TOP,BOTTOM",
        ),
    ] = None,
    false_alarms_per_m2: Annotated[
        float | None,
        option(
            OptionGroup.COMMON,
            "Set the threshold so that clutter alone gives this many detections in a square "
            "metre (default 0.1).",
            metavar="RATE",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        option(
            OptionGroup.COMMON,
            "Instead, report peaks above this standardized intensity, in standard deviations.",
        ),
    ] = None,
    running: Annotated[
        bool,
        option(
            OptionGroup.STATISTICS,
            "Standardize each frame using only the frames so far.",
            "--running",
        ),
    ] = False,
    reset_at: Annotated[
        list[int] | None,
        option(
            OptionGroup.STATISTICS,
            "Restart the running statistics at this frame; this implies --running. It can be "
            "repeated.",
            metavar="FRAME",
        ),
    ] = None,
) -> None:
    """Fit clutter statistics to a volume, standardize it, and detect targets."""
    from gprnet.clutter.report import analyse_volumes
    from gprnet.clutter.volume import Voxels, upper_planes
    from gprnet.clutter.volume_files import holds_volume, open_npy, open_volume
    from gprnet.support.writing import check_replaceable

    grid = {"dx_m": dx_m, "dy_m": dy_m, "dz_m": dz_m, "air_gap_m": air_gap_m}
    imaged = list[Path]()

    def open_input(path: Path) -> "Volume":
        """Open a bare array or a stored volume, or image a line or frames."""
        if path.suffix.lower() == ".npy" and "sample_interval_ns" not in read_options:
            if dx_m is None or dy_m is None or dz_m is None:
                raise GprnetError(
                    f"{path}: a bare volume needs --dx-m, --dy-m and --dz-m, and --air-gap-m "
                    "if it has one"
                )
            with prefix_errors(path):
                volume = open_npy(path, Voxels(dx_m, dy_m, dz_m, air_gap_m or 0.0))
        elif holds_volume(path):
            volume = open_volume(path, grid)
        else:
            overrides = {"soil_index": soil_index, "air_gap_m": air_gap_m, "dz_m": dz_m}
            imaged.append(path)
            return _image_files([path], read_options, **overrides)
        warn_unused(path, read_options | {"soil_index": soil_index}, "a finished volume")
        return volume

    check_replaceable(out / "standardized.nc", out / "parameters.nc")
    depths_m = parse_numbers(attenuation_range_m, "--attenuation-range-m", 2)
    opened = [open_input(path) for path in volumes]
    if imaged == volumes:
        # Lines with different time zeros reach different depths.
        planes = min(volume.shape[2] for volume in opened)
        opened = [upper_planes(volume, planes) for volume in opened]
    for path, volume in zip(volumes, opened, strict=True):
        warn(path, volume.warnings)
        for name, given_m in grid.items():
            used_m = getattr(volume.voxels, name)
            if given_m is not None and not math.isclose(given_m, used_m, rel_tol=1e-3):
                warn_unused(path, {name: given_m}, f"this file, whose {name} is {used_m:.4g}")
    summary = analyse_volumes(
        opened, out, threshold, depths_m, running, reset_at or (), false_alarms_per_m2
    )
    for volume, run in zip(opened, summary["runs"], strict=True):
        warn(volume.name, [text for text in run["warnings"] if text not in volume.warnings])
    names = (
        "frames level_decay_db_m level_decay_interval_db_m level_decay_reason penetration_depth_m "
        "penetration_interval_m penetration_reason ks_weibull ks_lognormal dead_columns "
        "false_alarms_per_m2 expected_false_alarms threshold detections"
    )
    shown = (name for name in names.split() if summary[name] or not name.endswith("reason"))
    print_fields({name: summary[name] for name in shown} | {"results": out})
