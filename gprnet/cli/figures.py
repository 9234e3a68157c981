"""The `plot` command, and the options that it shares with `slices`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from gprnet.cli.arrays import warn_unused
from gprnet.cli.help import OptionGroup, option
from gprnet.cli.options import ReadOptions, parse_numbers, read_lines, with_read_options
from gprnet.cli.report import print_note, progress_display, warn
from gprnet.cli.velocities import TimeZero
from gprnet.errors import GprnetError, prefix_errors

if TYPE_CHECKING:
    from gprnet.interpretation.views.depth_line import DepthLine
    from gprnet.plotting.view import SectionView
    from gprnet.radargram import Radargram

# Before filtering, a long line is stacked to this many traces for each column of the picture.
_FILTERED_PER_COLUMN = 4

Permittivity = Annotated[
    float | None,
    option(
        OptionGroup.COMMON,
        "Convert times to depths with this relative permittivity. By default a folder of results "
        "has its own velocities.",
    ),
]
Velocity = Annotated[
    float | None, option(OptionGroup.COMMON, "Give the velocity instead, in m/ns.")
]
Migrate = Annotated[
    bool, option(OptionGroup.FILTERS, "Migrate first, with the topography.", "--migrate")
]
ColourScale = Annotated[
    str | None,
    option(
        OptionGroup.FIGURE,
        "Use this matplotlib colour map, such as gray, seismic or viridis.",
        metavar="NAME",
    ),
]


def given_permittivity(permittivity: float | None, velocity_m_ns: float | None) -> float | None:
    from gprnet.support.units import LIGHT_M_NS

    if permittivity and velocity_m_ns:
        raise GprnetError("give either --permittivity or --velocity-m-ns")
    return max((LIGHT_M_NS / velocity_m_ns) ** 2, 1) if velocity_m_ns else permittivity


def refuse_for_results(folder: Path, read_options: ReadOptions, zero_ns: float | None) -> None:
    if zero_ns is not None or any(value is not False for value in read_options.values()):
        raise GprnetError(f"{folder}: its lines keep the options that predict was given")


@with_read_options
def plot(
    file: Annotated[
        Path,
        Argument(help="A radar file, a folder of results, or a NetCDF file of frames or a volume."),
    ],
    read_options: ReadOptions,
    out: Annotated[
        Path | None,
        option(
            OptionGroup.COMMON,
            "Write the figure to this PNG, PDF or SVG file (default STEM.png in the current "
            "folder). A name that ends in .nc or .sgy gets a section's samples.",
        ),
    ] = None,
    band_mhz: Annotated[
        str | None,
        option(
            OptionGroup.FILTERS,
            "Apply a band-pass filter with these corners, in MHz.",
            metavar="LOW,HIGH",
        ),
    ] = None,
    remove_background: Annotated[
        bool,
        option(
            OptionGroup.FILTERS,
            "Subtract the mean trace. This also erases flat layers.",
            "--remove-background",
        ),
    ] = False,
    gain: Annotated[
        bool, option(OptionGroup.FILTERS, "Compensate for the decay of amplitude with time.")
    ] = True,
    dewow: Annotated[
        bool, option(OptionGroup.FILTERS, "Remove the constant offset and the slow drift.")
    ] = True,
    agc: Annotated[
        bool, option(OptionGroup.FILTERS, "Apply automatic gain control to each trace.", "--agc")
    ] = False,
    axis: Annotated[
        str | None,
        option(
            OptionGroup.COMMON,
            "Draw against time, depth or elevation. With a velocity, the default is elevation "
            "where the heights allow.",
        ),
    ] = None,
    permittivity: Permittivity = None,
    velocity_m_ns: Velocity = None,
    line: Annotated[
        str | None,
        option(OptionGroup.COMMON, "Draw only this line of a folder of results.", metavar="NAME"),
    ] = None,
    migrate: Migrate = False,
    time_zero_ns: TimeZero = None,
    distance_m: Annotated[
        str | None, option(OptionGroup.FIGURE, "Show this range along the line.", metavar="FROM,TO")
    ] = None,
    vertical_m: Annotated[
        str | None,
        option(OptionGroup.FIGURE, "Show this range of depth or elevation.", metavar="FROM,TO"),
    ] = None,
    exaggeration: Annotated[
        float | None, option(OptionGroup.FIGURE, "Set the vertical exaggeration; 1 is true scale.")
    ] = None,
    size_in: Annotated[
        str | None,
        option(OptionGroup.FIGURE, "Set the figure's size, in inches.", metavar="WIDTH,HEIGHT"),
    ] = None,
    colour_scale: ColourScale = None,
    overlay: Annotated[
        str | None,
        option(
            OptionGroup.FIGURE,
            "Show only these of horizons, intervals, units and holes, or none.",
            metavar="NAMES",
        ),
    ] = None,
    feet: Annotated[bool, option(OptionGroup.FIGURE, "Label the axes in feet.", "--feet")] = False,
    use_in_report: Annotated[
        bool,
        option(
            OptionGroup.FIGURE,
            "Store this view in the folder of results, for the report and the page.",
            "--use-in-report",
        ),
    ] = False,
) -> None:
    """Draw a radar line in time, depth or elevation, an array's channel, or a volume."""
    from gprnet.clutter.volume_files import open_for_display
    from gprnet.plotting.image import MAX_COLUMNS
    from gprnet.plotting.radargram import line_figure
    from gprnet.plotting.style import save_figure
    from gprnet.processing import stack

    band, permittivity = (
        parse_numbers(band_mhz, "--band-mhz", 2),
        given_permittivity(permittivity, velocity_m_ns),
    )
    filtered = partial(_filtered, band_mhz=band, remove_background=remove_background, agc=agc)
    texts = {"distance_m": distance_m, "vertical_m": vertical_m, "size_in": size_in}
    choices = texts | {"migrate": migrate, "exaggeration": exaggeration}
    choices |= {"colour_scale": colour_scale, "overlay": overlay}
    if (line or use_in_report) and not file.is_dir():
        raise GprnetError(f"{file}: --line and --use-in-report need a folder of results")
    if file.is_dir() and axis == "time":
        raise GprnetError(f"{file}: its figures in time are each line's STEM.png, in that folder")
    if file.is_dir() or (axis != "time" and (axis or permittivity)):
        view = _parse_view(choices | {"axis": axis})
        if file.is_dir():
            refuse_for_results(file, read_options, time_zero_ns)
            sources = _survey_lines(file, line, permittivity, out, view if use_in_report else None)
        else:
            sources = _file_line(file, read_options, permittivity, time_zero_ns)
        for stem, source in sources:
            name = view.axis or ("depth" if source.ground_m is None else "elevation")
            source = replace(source, line=filtered(source.line))
            _write_section(_out_file(out, f"{stem}.{name}"), source, view, feet, gain, dewow)
        return
    unused = choices | {"feet": feet, "time_zero_ns": time_zero_ns, "permittivity": permittivity}
    warn_unused(file, unused, "a figure in time; for one in depth, give --permittivity")
    out = _out_file(out, file.stem)
    if opened := open_for_display(file):
        from gprnet.clutter.figures import volume_figure

        filters = {"band_mhz": band_mhz, "remove_background": remove_background, "agc": agc}
        filters |= {"no_gain": not gain, "no_dewow": not dewow}
        warn_unused(file, read_options | filters, "a volume")
        warn(file, opened[0].warnings)
        save_figure(volume_figure(*opened), out)
    else:
        radargram = _read_line(file, read_options)
        if band or remove_background or agc:
            count = max(1, radargram.traces // (_FILTERED_PER_COLUMN * MAX_COLUMNS))
            radargram = filtered(stack(radargram, count))
        save_figure(line_figure(radargram, gain, dewow), out)
    print(out)


def _out_file(out: Path | None, stem: str) -> Path:
    """Return `out` if it names a file, or else STEM.png in that folder."""
    return out if out and out.suffix and not out.is_dir() else (out or Path()) / f"{stem}.png"


def _read_line(file: Path, read_options: ReadOptions) -> "Radargram":
    """Read a radar file, or one channel of an array's frames."""
    from gprnet.clutter.frames import holds_frames, open_frames

    if not holds_frames(file):
        return read_lines([file], read_options)[0]
    frames, channel = open_frames(file), read_options.pop("channel", None)
    warn_unused(file, read_options, "array frames")
    warn(file, frames.warnings)
    with prefix_errors(file):
        return replace(frames.line(channel), path=file)


def _filtered(
    line: "Radargram", band_mhz: tuple[float, ...] | None, remove_background: bool, agc: bool
) -> "Radargram":
    from gprnet import processing

    line = processing.band_pass(line, *band_mhz) if band_mhz else line
    line = processing.remove_background(line) if remove_background else line
    return processing.agc(processing.dewow(line)) if agc else line


def _parse_view(choices: dict[str, Any]) -> "SectionView":
    """Return the view that the options describe, or raise an error that names a faulty one."""
    from gprnet.plotting.style import colour_map
    from gprnet.plotting.view import SectionView
    from gprnet.support.config import validate

    given = {name: value for name, value in choices.items() if value is not None}
    for name in {"distance_m", "vertical_m", "size_in"} & given.keys():
        given[name] = parse_numbers(given[name], f"--{name.replace('_', '-')}", 2)
    if "overlay" in given:
        words = given["overlay"].lower().replace(",", " ").split()
        given["overlay"] = [word for word in words if word != "none"]
    colour_map(given.get("colour_scale", "gray"))
    try:
        return validate(SectionView, given)
    except GprnetError as error:
        key, _, cause = str(error).partition(":")
        raise GprnetError(f"--{key.partition('[')[0].replace('_', '-')}:{cause}") from error


def _file_line(
    file: Path, read_options: ReadOptions, permittivity: float | None, time_zero_ns: float | None
) -> Iterator[tuple[str, "DepthLine"]]:
    """Yield a radar file's stem, and its line at the given permittivity."""
    from gprnet.interpretation.views.depth_line import at_permittivity

    if not permittivity:
        raise GprnetError(
            f"{file}: depths need --permittivity or --velocity-m-ns; or plot the folder of results "
            "from predict"
        )
    line = _read_line(file, read_options)
    source = at_permittivity(line, permittivity, time_zero_ns)
    warn(file, source.line.warnings[len(line.warnings) :])
    yield file.stem, source


def _survey_lines(
    path: Path,
    name: str | None,
    permittivity: float | None,
    out: Path | None,
    report_view: "SectionView | None",
) -> Iterator[tuple[str, "DepthLine"]]:
    """Yield the name and line of one or all of a survey's lines, and then store `report_view`."""
    from gprnet.results.folder import ResultFolder
    from gprnet.sections.sources import survey_line, with_report_view

    folder = ResultFolder.open(path, to_edit=bool(report_view))
    lines = [folder.survey.line(name)] if name else folder.survey.ordered_lines
    names = [line.name for line in lines]
    if len(names) > 1 and _out_file(out, "") == out:
        raise GprnetError(f"{path}: has {len(names)} lines; give --line, or a folder as --out")
    with progress_display() as update:
        solved = folder.update(update)
    if name and names[0] in solved.left_out:
        raise GprnetError(f"{path}: {name} is left out: {solved.left_out[names[0]]}")
    warn(path, solved.warnings)
    if permittivity:
        print_note("the horizons are not drawn, as their depths rest on the survey's velocities")
    if solved.survey.map_settings.dem:
        from gprnet.survey.heights import with_saved_terrain

        solved = with_saved_terrain(solved)
    for stem in filter(solved.lines.__contains__, names):
        yield stem, survey_line(solved.survey.line(stem), solved.lines[stem].profile, permittivity)
    if report_view:
        folder.commit(with_report_view(folder.survey, report_view), undoable=False)
        folder.update()


def _write_section(
    out: Path, source: "DepthLine", view: "SectionView", feet: bool, gain: bool, dewow: bool
) -> None:
    """Write a section as a figure or as data, by the suffix of `out`, and print its name."""
    from gprnet.plotting.style import check_figure_format, save_figure
    from gprnet.sections.figures import titled_section
    from gprnet.sections.files import DATA_SUFFIXES, write_section
    from gprnet.support.formatting import Units

    if out.suffix.lower() in DATA_SUFFIXES:
        dropped = write_section(out, source, view, gain, dewow)
        warn(out, [f"this format drops {what}" for what in dropped])
    else:
        check_figure_format(out)
        save_figure(titled_section(source, view, Units(feet), gain, dewow), out)
    print(out)
