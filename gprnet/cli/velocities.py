"""Commands that measure or use the ground's velocity: velocity, migrate."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import ReadOptions, read_lines, with_read_options
from gprnet.cli.outputs import write_line
from gprnet.cli.report import plural, warn
from gprnet.errors import GprnetError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gprnet.radargram import Radargram

# A gather gives one place's value; a site needs a range around it.
_SITE_MARGIN = 0.1
TimeZero = Annotated[
    float | None,
    option(
        OptionGroup.READING,
        "Give the record time of time zero, in ns. By default the direct waves give it.",
    ),
]


@with_read_options
def migrate(
    file: Annotated[Path, Argument(help="A radar file.")],
    permittivity: Annotated[
        float, option(OptionGroup.COMMON, "Give the ground's relative permittivity.")
    ],
    out: Annotated[
        Path, option(OptionGroup.COMMON, "Write the line to this file: .nc, .sgy or .DT1.")
    ],
    read_options: ReadOptions,
    time_zero_ns: TimeZero = None,
) -> None:
    """Migrate a line with its topography, to collapse diffractions and correct dips."""
    from gprnet import processing

    (line,) = read_lines([file], read_options)
    _refuse_gather(line)
    migrated = processing.migrate(line, permittivity, time_zero_ns)
    warn(line.name, migrated.warnings[len(line.warnings) :])
    write_line(migrated, out)


@with_read_options
def velocity(
    gather: Annotated[
        Path,
        Argument(
            help="A CMP or WARR gather whose positions are antenna separations, or with "
            "--diffractions an ordinary line."
        ),
    ],
    read_options: ReadOptions,
    out: Annotated[
        Path,
        option(
            OptionGroup.COMMON, "Write STEM.velocity.json and STEM.velocity.png to this folder."
        ),
    ] = Path(),
    diffractions: Annotated[
        bool,
        option(
            OptionGroup.COMMON,
            "Measure the diffractions in an ordinary line, instead of a gather.",
            "--diffractions",
        ),
    ] = False,
    site: Annotated[
        str | None,
        option(
            OptionGroup.COMMON, "With --diffractions, use this site to help find the top layer."
        ),
    ] = None,
    first_offset_m: Annotated[
        float | None,
        option(
            OptionGroup.READING,
            "Give the gather's smallest antenna separation, in metres, if the file's is wrong.",
        ),
    ] = None,
    time_zero_ns: TimeZero = None,
    as_json: Annotated[
        bool, option(OptionGroup.COMMON, "Print the result as JSON.", "--json")
    ] = False,
) -> None:
    """Measure velocities and permittivities, from a gather or from diffractions."""
    from gprnet.plotting.image import origin_label
    from gprnet.plotting.style import save_figure
    from gprnet.support.writing import write_json

    (line,) = read_lines([gather], read_options)
    if not abs(first_offset_m or 0) + abs(time_zero_ns or 0) < line.window_ns:
        raise GprnetError(f"{gather}: --first-offset-m or --time-zero-ns lies outside the record")
    title = f"{gather.name} ({origin_label(line)})"
    if diffractions:
        warn(line.name, ["--first-offset-m is only for gathers"] * (first_offset_m is not None))
        _refuse_gather(line)
        result, text, figure = _measure_diffractions(line, title, time_zero_ns, site)
    else:
        warn(line.name, ["--site is used only with --diffractions"] * bool(site))
        result, text, figure = _measure_gather(line, title, first_offset_m, time_zero_ns)
    save_figure(figure, out / f"{gather.stem}.velocity.png")
    write_json(out / f"{gather.stem}.velocity.json", result)
    print(json.dumps(result) if as_json else text)


def _refuse_gather(line: "Radargram") -> None:
    """Raise an error if a line that should have one antenna separation is a gather."""
    from gprnet.depths.gather_offsets import gather_warnings

    if problems := gather_warnings(line):
        raise GprnetError(f"{line.name}: {problems[0]}")


def _measure_diffractions(
    line: "Radargram", title: str, time_zero_ns: float | None, site: str | None
) -> tuple[dict[str, Any], str, "Figure"]:
    """Measure the top layer's velocity from the diffractions in a line.

    Return the content of STEM.velocity.json, the text to print, and a figure headed `title`.
    """
    from gprnet.interpretation.diffractions import (
        find_top_layer_diffractions,
        site_conflict_warning,
    )
    from gprnet.interpretation.tracked import find_horizons
    from gprnet.plotting.velocity import diffractions_figure
    from gprnet.profiling.profiler import load
    from gprnet.settings import Settings

    inputs = load(site=site).load_inputs(line, Settings(time_zero_ns=time_zero_ns))
    diffractions = find_top_layer_diffractions(inputs, find_horizons(inputs))
    if site and (conflict := site_conflict_warning(inputs.calibration.site, diffractions)):
        warn(line.name, [conflict])
    warn(line.name, diffractions.warnings)
    apexes = zip(
        diffractions.distance_m,
        diffractions.time_ns,
        diffractions.refractive_index,
        diffractions.used,
        strict=True,
    )
    result = {
        "format_version": 1,
        "time_zero_ns": round(diffractions.time_zero_ns, 4),
        "permittivity": diffractions.permittivity,
        "diffractions": [
            {
                "distance_m": round(x, 4),
                "time_ns": round(t, 3),
                "permittivity": round(n * n, 3),
                "used": bool(used),
            }
            for x, t, n, used in apexes
        ],
    }
    text = "# no clear diffractions agree, so the line gives no velocity"
    if diffractions.permittivity:
        text = f"[materials]\ntop = {{ permittivity = {list(diffractions.permittivity)} }}"
        text += f"  # 90 % interval, from {plural(diffractions.used.sum(), 'diffraction')}"
    return result, text, diffractions_figure(line, diffractions, title)


def _measure_gather(
    line: "Radargram", title: str, first_offset_m: float | None, time_zero_ns: float | None
) -> tuple[dict[str, Any], str, "Figure"]:
    """Measure velocities from a CMP or WARR gather.

    Return the content of STEM.velocity.json, the text to print, and a figure headed `title`.
    """
    from gprnet.depths.gathers import analyse_gather
    from gprnet.plotting.velocity import velocity_figure

    analysis = analyse_gather(line, first_offset_m, time_zero_ns)
    warn(line.name, analysis.warnings)
    result = _velocity_record(analysis)
    return result, _velocity_text(result), velocity_figure(analysis, title)


def _velocity_record(analysis: Any) -> dict[str, Any]:
    """Return a gather's analysis as the contents of STEM.velocity.json."""
    from gprnet.depths.gathers import velocity_to_permittivity

    ground = analysis.ground and analysis.ground.velocity_m_ns
    return {
        "format_version": 1,
        "time_zero_ns": analysis.time_zero_ns,
        "air_velocity_m_ns": analysis.air and analysis.air.velocity_m_ns,
        "ground_velocity_m_ns": ground,
        "ground_permittivity": ground and velocity_to_permittivity(ground),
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
            | {"permittivity": velocity_to_permittivity(echo.interval_velocity_m_ns)}
            for echo in analysis.reflectors
            if echo.depth_m
        ],
        "warnings": list(analysis.warnings),
    }


def _velocity_text(result: dict[str, Any]) -> str:
    """Format a gather's record as a `[materials]` table that can be pasted into a site file."""
    from gprnet.support.units import MAX_PERMITTIVITY

    def material_entry(name: str, permittivity: float) -> str:
        """Return a site file's line for a material, with a range around its permittivity."""
        ends = permittivity * (1 - _SITE_MARGIN), permittivity * (1 + _SITE_MARGIN)
        low, high = (min(max(end, 1), MAX_PERMITTIVITY) for end in ends)
        return f"{name} = {{ permittivity = [{low:.3g}, {high:.3g}] }}"

    air, ground = result["air_velocity_m_ns"], result["ground_velocity_m_ns"]
    text = [f"# air wave: {air:.4f} m/ns" if air else "# air wave: not found", "[materials]"]
    if ground:
        text.append(
            f"{material_entry('surface', result['ground_permittivity'])}  # ground wave: "
            f"{ground:.4f} m/ns"
        )
    for number, echo in enumerate(result["reflectors"], 1):
        comment = f"{echo['interval_velocity_m_ns']:.4f} m/ns, base at {echo['depth_m']:.3g} m"
        comment += f", semblance {echo['semblance']:.2f}"
        text.append(f"{material_entry(f'layer_{number}', echo['permittivity'])}  # {comment}")
    return "\n".join(text)
