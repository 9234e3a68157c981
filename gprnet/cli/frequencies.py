"""Commands on several recordings of the same ground: composite, velocity."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gprnet.cli.options import Reading, numbers, protect_inputs, read_lines, reads_lines
from gprnet.cli.report import warn
from gprnet.errors import GprnetError

_METHODS = (
    "em-time, em, dougherty, booth-scaled, booth-peak, dfae, osw, "
    "ramp-linear, ramp-butterworth or aee."
)
# A gather gives one place's value; a site needs a range around it.
_SITE_MARGIN = 0.1


@reads_lines
def composite(
    lines: Annotated[
        list[Path], Argument(help="Lines of different frequencies, or one multi-channel file.")
    ],
    out: Annotated[Path, Option(help="The line to write: .nc, .sgy or .DT1.")],
    reading: Reading,
    method: Annotated[str, Option(help=_METHODS)] = "em-time",
    start_m: Annotated[
        str | None, Option(metavar="A,B,...", help="Where each line starts.")
    ] = None,
    spacing_m: Annotated[
        float | None, Option(help="The result's step; by default the highest band's.")
    ] = None,
    height_m: Annotated[float, Option(help="The antennas' height above the ground.")] = 0.0,
    direct_ns: Annotated[
        float | None, Option(help="When the direct waves end; by default measured.")
    ] = None,
) -> None:
    """Merge lines of several frequencies into one."""
    from gprnet import compositing
    from gprnet.io import write

    starts_m = numbers(start_m, "--start-m", len(lines))
    if starts_m:
        bands = [
            band
            for path, at_m in zip(lines, starts_m, strict=True)
            for band in read_lines([path], {**reading, "start_m": at_m}, len(lines) == 1)
        ]
    else:
        bands = read_lines(lines, reading, all_channels=True)
    protect_inputs(out, [Path(band.name) for band in bands])
    line = compositing.composite(
        bands, method.lower(), spacing_m=spacing_m, height_m=height_m, direct_ns=direct_ns
    )
    warn(out, line.warnings)
    write(line, out)
    print(out)


@reads_lines
def velocity(
    gather: Annotated[
        Path, Argument(help="A CMP or WARR gather whose positions are antenna separations.")
    ],
    reading: Reading,
    out: Annotated[
        Path, Option(help="Folder for STEM.velocity.json and STEM.velocity.png.")
    ] = Path(),
    first_offset_m: Annotated[
        float | None, Option(help="The smallest separation, if the file's is wrong.")
    ] = None,
    time_zero_ns: Annotated[float | None, Option(help="By default the air wave gives it.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Measure velocities and permittivities from a gather."""
    from gprnet.plotting.radargram import origin_label
    from gprnet.plotting.style import save
    from gprnet.plotting.velocity import velocity_figure
    from gprnet.processing.velocity import analyse_gather
    from gprnet.support.files import write_json

    (line,) = read_lines([gather], reading)
    if not abs(first_offset_m or 0) + abs(time_zero_ns or 0) < line.window_ns:
        raise GprnetError(f"{gather}: --first-offset-m or --time-zero-ns lies outside the record")
    if (
        first_offset_m is None
        and line.antenna_offset_m
        and line.distance_m is not None
        and not line.distance_m.min()
    ):
        first_offset_m = line.antenna_offset_m
        warn(
            gather,
            [
                "positions start at 0, so the first separation is taken as "
                f"{first_offset_m:g} m (--first-offset-m)"
            ],
        )
    analysis = analyse_gather(line, first_offset_m, time_zero_ns)
    result = _velocity_record(analysis)
    save(
        velocity_figure(analysis, f"{gather.name} ({origin_label(line)})"),
        out / f"{gather.stem}.velocity.png",
    )
    write_json(out / f"{gather.stem}.velocity.json", result)
    print(json.dumps(result) if as_json else _velocity_text(result))


def _velocity_record(analysis: Any) -> dict[str, Any]:
    from gprnet.processing.velocity import permittivity

    ground = analysis.ground and analysis.ground.velocity_m_ns
    return {
        "format_version": 1,
        "time_zero_ns": analysis.time_zero_ns,
        "air_velocity_m_ns": analysis.air and analysis.air.velocity_m_ns,
        "ground_velocity_m_ns": ground,
        "ground_permittivity": ground and permittivity(ground),
        "reflectors": [
            {
                name: getattr(echo, name)
                for name in (
                    "time_ns",
                    "rms_velocity_m_ns",
                    "interval_velocity_m_ns",
                    "depth_m",
                    "semblance",
                )
            }
            | {"permittivity": permittivity(echo.interval_velocity_m_ns)}
            for echo in analysis.reflectors
            if echo.depth_m
        ],
    }


def _velocity_text(result: dict[str, Any]) -> str:
    """Comments and a table that can be pasted into a site file."""

    def material(name: str, value: float) -> str:
        low, high = (min(max(value * (1 + sign * _SITE_MARGIN), 1), 100) for sign in (-1, 1))
        return f"{name} = {{ permittivity = [{low:.3g}, {high:.3g}] }}"

    air, ground = result["air_velocity_m_ns"], result["ground_velocity_m_ns"]
    text = [f"# air wave: {air:.4f} m/ns" if air else "# air wave: not found", "[materials]"]
    if ground:
        text.append(
            f"{material('surface', result['ground_permittivity'])}  # ground wave: "
            f"{ground:.4f} m/ns"
        )
    for number, echo in enumerate(result["reflectors"], 1):
        facts = f"{echo['interval_velocity_m_ns']:.4f} m/ns, base at {echo['depth_m']:.3g} m"
        facts += f", semblance {echo['semblance']:.2f}"
        text.append(f"{material(f'layer_{number}', echo['permittivity'])}  # {facts}")
    return "\n".join(text)
