"""Writing of a delivery: the report, the map's files and the lines' tables in one folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from gprnet import __version__
from gprnet.delivery.commands import repeat_commands, site_path
from gprnet.delivery.mapping import MapOptions, MappedSurvey, map_with_options
from gprnet.delivery.paths import delivered_record, recorded_path
from gprnet.delivery.report import report_html, write_report
from gprnet.delivery.thickness import THICKNESS_FOLDER, ThicknessReport
from gprnet.errors import GprnetError
from gprnet.interpretation.profile import LESSON_ENDING, PICKS_ENDING, file_writers
from gprnet.io.site_file import write_site
from gprnet.results.exports import picks_file
from gprnet.results.folder import ResultFolder
from gprnet.site import Site
from gprnet.support.files import paths_for_record, read_json
from gprnet.support.formatting import Units
from gprnet.support.threads import StageProgress, no_progress
from gprnet.support.writing import move_staged_files, staging_folder, write_json

DELIVERY_FORMAT_VERSION, DELIVERY_RECORD, REPORT_FILE = 1, "delivery.json", "report.html"


def deliver(
    folder: str | Path,
    out: str | Path,
    options: MapOptions | None = None,
    progress: StageProgress = no_progress,
) -> list[Path]:
    """Write the report, the map's files and the lines' tables, as `gprnet deliver` does.

    Args:
        folder: The results folder that `predict` wrote. It is brought up to date first.
        out: The folder to write. An earlier delivery there is replaced.
        options: The units, the title, and the options of the map and of thickness. Those that are
            not set take the values that were chosen on the review page.
        progress: A callback that receives (stage name, units done, total units).

    Returns:
        The absolute paths of the written files, with the report first.

    Raises:
        GprnetError: If `out` is the results folder, or mapping fails with a DEM, outline or CRS.

    Examples:
        A delivery needs a prediction first; see "From Python" in `docs/maps.md`.
    """
    return write_delivery(ResultFolder.open(folder), Path(out), options, progress)


def write_delivery(
    folder: ResultFolder, out: Path, options: MapOptions | None, progress: StageProgress
) -> list[Path]:
    """Write the report, map files and tables of an open folder to `out`; return their paths."""
    out = out.absolute()
    if folder.path.resolve() in (out.resolve(), (out / "lines").resolve()):
        raise GprnetError(f"{out}: holds the results themselves; choose another --out")
    mapped = map_with_options(folder.update(progress), options, folder.path, progress)
    thickness = ThicknessReport.for_survey(mapped, progress)
    old_names = read_json(out / DELIVERY_RECORD).get("files", [])
    with staging_folder(out) as scratch:
        write_report(report_html(mapped, thickness, progress), scratch / REPORT_FILE)
        for name, write in (thickness_files := thickness.writers()).items():
            write(scratch / name)
        line_names, map_names = _write_lines(mapped, folder.path, scratch, out), []
        if mapped.map:
            summary = mapped.map.summary
            summary = summary | {k: paths_for_record(summary[k]) for k in ("dem", "outline")}
            survey_map = replace(mapped.map, summary=delivered_record(summary, out / "map"))
            survey_map.save(out / "map", feet=mapped.options.feet)
            map_names = ["summary.json", *read_json(out / "map/summary.json")["files"]]
        names = [REPORT_FILE, *(f"map/{name}" for name in map_names), *thickness_files, *line_names]
        # An imported result is delivered as it is, and predicting it again could change it.
        records = [
            solved.profile.record | {"figure": line.figure}
            for name, solved in mapped.interpretation.lines.items()
            if not (line := mapped.interpretation.survey.line(name)).imported_result
        ]
        metadata = {
            "format_version": DELIVERY_FORMAT_VERSION,
            "version": __version__,
            "revision": mapped.interpretation.survey.revision,
            "feet": mapped.options.feet,
            "warnings": [*mapped.interpretation.warnings, *thickness.thickness.warnings],
            "repeat": repeat_commands(folder.path, records, out, mapped.options),
            "no_map_reason": mapped.no_map_reason or None,
            "files": names,
        }
        write_json(scratch / DELIVERY_RECORD, delivered_record(metadata, out))
        # List the folder instead of trusting the record, which could name files outside it.
        patterns = "site-*.toml", "map/*", "lines/*", f"{THICKNESS_FOLDER}/*"
        present = [path for pattern in patterns for path in out.glob(pattern)]
        obsolete = [
            path
            for path in present
            if (name := path.relative_to(out).as_posix()) in old_names and name not in names
        ]
        move_staged_files(scratch, out, obsolete)
    return [out / name for name in (*names, DELIVERY_RECORD)]


def _write_lines(mapped: MappedSurvey, results: Path, scratch: Path, out: Path) -> list[str]:
    """Write the line and site files of `out` into `scratch`, and return their relative paths."""
    survey, names, sites = mapped.interpretation.survey, [], dict[Path, Site]()
    for name, solved in mapped.interpretation.lines.items():
        line, record = survey.line(name), solved.profile.record
        writers = file_writers(solved.profile, None, Units(mapped.options.feet))
        writers.pop(LESSON_ENDING, None)
        # A hole's table is known by its path from the results, so that it is not imported twice.
        holes = [h | {"source": recorded_path(h["source"], results)} for h in record["holes"]]
        content = record | {"holes": holes, "files": [*writers], "revision": survey.revision}
        writers[".json"] = partial(write_json, content=delivered_record(content, out / "lines"))
        if line.corrections.picks:
            writers[PICKS_ENDING] = picks_file(survey, line).write
        for ending, write in writers.items():
            names.append(f"lines/{name}{ending}")
            write(scratch / names[-1])
        sites |= {site_path(scratch, record): line.group.site} if line.group.site else {}
    for path, site in sites.items():
        write_site(site, path)
    return [*names, *(path.name for path in sites)]
