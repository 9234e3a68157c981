"""Commands for multistatic arrays and their images: image, clutter."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gprnet.cli.options import (
    ReadOptions,
    parse_numbers,
    protect_inputs,
    read_lines,
    with_read_options,
)
from gprnet.cli.report import progress, show, warn
from gprnet.errors import GprnetError, naming

if TYPE_CHECKING:
    from gprnet.clutter.volume import Volume

SoilIndex = Annotated[float | None, Option(help="Refractive index of the soil (2).")]
AirGap = Annotated[float | None, Option(help="Height of the first plane above the ground.")]
Step = Annotated[float | None, Option(help="A voxel's size.")]


def _image_file(path: Path, read_options: ReadOptions, overrides: dict[str, Any]) -> "Volume":
    """Return the volume that images a file of frames or a line. Overrides of None are ignored."""
    from gprnet.clutter.frames import holds_frames, open_frames
    from gprnet.clutter.imaging import Imager, Plan, line_imager
    from gprnet.plotting.picture import origin_label

    overrides = {name: value for name, value in overrides.items() if value is not None}
    with naming(path):
        if holds_frames(path):
            imager = Imager(open_frames(path), Plan(**overrides))
        else:
            (line,) = read_lines([path], read_options)
            if not line.trace_spacing_m:
                warn(path, ["has no trace spacing, so y counts traces; give --trace-spacing-m"])
            imager = line_imager(line, origin_label(line), **overrides)
    warn(path, imager.warnings)
    if dead_count := int((~imager.surface.live).sum()):
        warn(path, [f"{dead_count} dead channels are left out"])
    return imager.volume(str(path))


@with_read_options
def image(
    frames: Annotated[Path, Argument(help="Array frames (.nc), or an ordinary line.")],
    out: Annotated[Path, Option(help="The volume to write (.nc).")],
    read_options: ReadOptions,
    band_mhz: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Frequencies to image (100,3500).")
    ] = None,
    degree: Annotated[int | None, Option(help="Multistatic degree (4).")] = None,
    soil_index: SoilIndex = None,
    air_gap_m: AirGap = None,
    nx: Annotated[int | None, Option(help="Voxels across (128).")] = None,
    nz: Annotated[int | None, Option(help="Voxels down (46).")] = None,
    dx_m: Step = None,
    dz_m: Step = None,
) -> None:
    """Focus multistatic frames, or a single line, into a volume of magnitudes."""
    from gprnet.clutter.volume import write_volume

    protect_inputs(out, [frames])
    if out.suffix.lower() != ".nc":
        raise GprnetError(f"{out}: a volume is NetCDF; end the name in .nc")
    overrides = {
        "band_mhz": parse_numbers(band_mhz, "--band-mhz", 2),
        "degree": degree,
        "soil_index": soil_index,
    }
    volume = _image_file(
        frames,
        read_options,
        overrides | {"air_gap_m": air_gap_m, "nx": nx, "nz": nz, "dx_m": dx_m, "dz_m": dz_m},
    )
    with progress() as update:

        def blocks() -> Any:
            done = 0
            for block in volume.blocks():
                update("imaging", done := done + len(block), volume.shape[0])
                yield block

        write_volume(out, volume, blocks())
    print(out)


@with_read_options
def clutter(
    volumes: Annotated[
        list[Path], Argument(help="Volumes from image, lines, or .npy magnitudes. Several pool.")
    ],
    read_options: ReadOptions,
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("out"),
    dx_m: Step = None,
    dy_m: Step = None,
    dz_m: Step = None,
    air_gap_m: AirGap = None,
    soil_index: SoilIndex = None,
    attenuation_range_m: Annotated[
        str | None, Option(metavar="TOP,BOTTOM", help="Depths for the slope; by default automatic.")
    ] = None,
    threshold: Annotated[float, Option(help="Standardized intensity of a detection.")] = 2.5,
    running: Annotated[
        bool, Option("--running", help="Standardize by the frames so far only.")
    ] = False,
    reset_at: Annotated[
        list[int] | None, Option(help="A frame at which running statistics restart.")
    ] = None,
) -> None:
    """Fit clutter statistics, and standardize the image."""
    from gprnet.clutter.report import analyse_volumes
    from gprnet.clutter.volume import Voxels, holds_volume, open_npy, open_volume

    def open_input(path: Path) -> "Volume":
        """Open a bare array or a stored volume, or image a line or frames."""
        if path.suffix.lower() == ".npy" and "sample_interval_ns" not in read_options:
            if dx_m is None or dy_m is None or dz_m is None:
                raise GprnetError(
                    f"{path}: a bare volume needs --dx-m, --dy-m and --dz-m, and --air-gap-m "
                    "if it has one"
                )
            return open_npy(path, Voxels(dx_m, dy_m, dz_m, air_gap_m or 0.0))
        if holds_volume(path):
            return open_volume(path)
        return _image_file(
            path, read_options, {"soil_index": soil_index, "air_gap_m": air_gap_m, "dz_m": dz_m}
        )

    for name in ("standardized.nc", "parameters.nc"):
        protect_inputs(out / name, volumes)
    depths_m = parse_numbers(attenuation_range_m, "--attenuation-range-m", 2)
    summary = analyse_volumes(
        [open_input(path) for path in volumes], out, threshold, depths_m, running, reset_at or ()
    )
    names = [
        "frames",
        "level_decay_db_m",
        "penetration_depth_m",
        "ks_weibull",
        "ks_lognormal",
        "dead_columns",
        "detections",
    ]
    show({name: summary[name] for name in names} | {"results": out})
