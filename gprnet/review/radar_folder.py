"""A folder of radar files: listing its lines and unreadable files, and solving the lines."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gprnet.errors import GprnetError, prefix_errors
from gprnet.interpretation.profile import TABLE_ENDING
from gprnet.io import data_file, is_radar_file, read, side_files
from gprnet.io.site_file import StackedLayer, stacked_site, write_site
from gprnet.processing.spectrum import period_ns
from gprnet.radargram import Radargram
from gprnet.results.folder import ResultFolder, holds_results
from gprnet.results.predicting import PredictionRun, predict_files
from gprnet.review.plan_view import local_plan, sample_positions
from gprnet.settings import Settings
from gprnet.site import Site, Span, load_site
from gprnet.store.lines import unused_name
from gprnet.store.survey import Survey
from gprnet.support.config import ConfigModel, locate_toml
from gprnet.support.files import as_paths, natural_sort_key
from gprnet.support.threads import StageProgress
from gprnet.support.units import Array
from gprnet.support.writing import atomic_path

SITE_FILE = "site.toml"
# Instruments keep each project in a separate folder, seldom nested deeper than this.
MAX_DEPTH = 2
# The suffixes of the files that the page offers for each option.
SUFFIXES = {
    "site": (".toml",),
    "track": (".csv", ".txt", ".xyz", ".gpx"),
    "dem": (".tif", ".tiff"),
    "outline": (".geojson", ".gpkg"),
}


class ReadingChoices(ConfigModel):
    """The options of `gprnet.read` that can be set on the page."""

    trace_spacing_m: float | None = None
    antenna_offset_m: float | None = None
    frequency_mhz: float | None = None
    sample_interval_ns: float | None = None
    channel: int | None = None
    crs: str | None = None
    columns: str | None = None
    encoding: str | None = None


class LineSummary(NamedTuple):
    """A line's metadata, kept in place of its samples. `positions` is from `sample_positions`."""

    path: Path
    frequency_mhz: float
    window_ns: float
    positions: Array


class RadarFolder:
    """The base class of `Project`, whose docstring describes the arguments and attributes."""

    def __init__(
        self,
        folder: str | Path,
        out: str | Path | None = None,
        checkpoint: str = "general",
        reading: dict[str, Any] | None = None,
    ) -> None:
        self.folder = Path(folder).absolute()
        self.checkpoint = checkpoint
        self.reading = reading or {}
        if not self.folder.is_dir():
            raise GprnetError(f"{self.folder}: no such folder")
        self.out = Path(out).absolute() if out else self._default_out()
        if self.out.resolve() == self.folder.resolve():
            raise GprnetError(f"{self.out}: holds the radar files; choose another --out")
        self.site_path, self.warnings = self.out / SITE_FILE, list[str]()
        survey = ResultFolder(self.out, read_only=True).survey
        for line in survey.ordered_lines[:1]:
            stored = {k: v for k, v in line.reading.items() if k in ReadingChoices.model_fields}
            self.reading = stored | self.reading
        self._scan_lines(survey)
        self.choices: dict[str, Any] = {}
        for line in survey.ordered_lines[:1]:
            tracks = as_paths(line.reading.get("track"))
            track = next(
                (p.name if (self.folder / p.name).is_file() else str(p) for p in tracks),
                None,
            )
            self.choices = {
                "track": track,
                "grid": line.given.get("grid") or [],
                "season": line.group.settings.season,
            }

    @property
    def site(self) -> Site | None:
        """The site that is saved in `out`, or None if none has been set."""
        return load_site(self.site_path) if self.site_path.is_file() else None

    @property
    def window_ns(self) -> float:
        """The longest of the lines' time windows."""
        return round(max(line.window_ns for line in self._lines.values()), 1)

    def set_reading(self, choices: ReadingChoices, survey: Survey) -> None:
        """Read the files again with other options, which are kept unless no file can be read.

        Args:
            choices: The options. One that is None goes back to what the files state.
            survey: The results so far, whose lines keep their names.
        """
        previous, merged = self.reading, self.reading | dict(choices)
        self.reading = {name: value for name, value in merged.items() if value is not None}
        try:
            self._scan_lines(survey)
        except GprnetError as error:
            self.reading = previous
            raise GprnetError(str(error).split("; ", 1)[-1]) from error

    def line(self, stem: str) -> Radargram:
        """Read a line from its radar file.

        Args:
            stem: The line's name, one of `stems`. Any other name raises `GprnetError`.
        """
        if stem not in self._lines:
            raise GprnetError(f"{self.folder}: has no line '{stem}'")
        return read(self._lines[stem].path, **self.reading)

    def tracks(self) -> dict[str, list[list[float]]]:
        """Return (trace, east, north) points along each line that has positions, by line name."""
        return dict(self.plan()["tracks"])

    def plan(self) -> dict[str, Any]:
        """Return the lines' tracks and the direction of north, as JSON values for the page."""
        return local_plan({stem: line.positions for stem, line in self._lines.items()}, Survey())

    def stacked_site(self, layers: Sequence[StackedLayer | dict[str, Any]]) -> Site:
        """Return a site of these layers, with the lines' median frequency and longest window.

        Args:
            layers: The layers from the top down, as for `gprnet.io.site_file.stacked_site`. Each
                has a `material`, and all but the last a (low, high) `thickness_m` in metres.
        """
        frequency_mhz = np.median([line.frequency_mhz for line in self._lines.values()])
        return stacked_site(
            layers, round(frequency_mhz), self.window_ns, self.folder.resolve().name
        )

    def set_site(self, site: str | Path | Site) -> None:
        """Save a site as site.toml in `out`. A different earlier one becomes site.earlier.toml.

        Args:
            site: A `Site`, a site file or a shipped site's name. A file keeps its comments.
        """
        path = self.site_path
        loaded = site if isinstance(site, Site) else load_site(site)
        if path.is_file():
            with suppress(GprnetError):
                if self.site == loaded:
                    return
            with atomic_path(path.with_suffix(".earlier.toml")) as scratch:
                shutil.copyfile(path, scratch)
        if isinstance(site, Site):
            write_site(site, path)
        else:
            with atomic_path(path) as scratch:
                shutil.copyfile(locate_toml(site, "sites"), scratch)

    def find_layers(
        self,
        results: ResultFolder,
        ground: Site | Path | Span | None,
        track: str | Path | None,
        grid: Sequence[str],
        season: str | None,
        progress: StageProgress,
    ) -> None:
        """Solve all of the folder's lines jointly into `results`, and save any site on success."""
        self._scan_lines(results.survey)
        reading = self.reading | ({"track": self.folder / track} if track else {})
        tables: dict[str, Any] = {
            name: reading.get(name) for name in ("crs", "encoding", "columns")
        }
        settings = Settings(season=season, together=True, grid=[*grid] or None, **tables)
        paths = [line.path for line in self._lines.values()]
        site, span = (ground, None) if isinstance(ground, Site | Path) else (None, ground)
        run = PredictionRun(paths, self.checkpoint, site, span, reading, settings, figure=False)
        report = predict_files(results, run, progress)
        if not report.names:
            raise GprnetError(next(iter(report.errors.values())))
        if site:
            self.set_site(site)
        self.unread |= {
            self._file_name(path): error.split(": ", 1)[-1] for path, error in report.errors.items()
        }
        self.warnings = [text.removeprefix(f"{self.folder}/") for text in report.warnings]
        self.choices = {"track": track and str(track), "grid": [*grid], "season": season}

    def new_files(self, survey: Survey) -> list[str]:
        """Return the names of the radar files that are not among a survey's lines."""
        used_paths = {band.path for line in survey.lines.values() for band in line.recordings}
        new_paths = (
            path
            for path in self._candidate_files()
            if is_radar_file(path) and Path(os.path.normpath(path)) not in used_paths
        )
        return [name for name in map(self._file_name, new_paths) if name not in self.unread]

    def _default_out(self) -> Path:
        """Return the default results folder: out/NAME, named after the radar folder.

        If that holds the results of other radar files, it is out/NAME-2, or -3, and so on.
        """
        name, radar_folder = self.folder.resolve().name, self.folder.resolve()
        for out in (Path("out", f"{name}-{n}" if n > 1 else name).absolute() for n in count(1)):
            lines = ResultFolder(out, read_only=True).survey.lines.values()
            paths = [
                path for line in lines if (path := line.recordings[-1].path) and path.is_file()
            ]
            if not paths or any(path.resolve().is_relative_to(radar_folder) for path in paths):
                break
        return out

    def _candidate_files(self) -> list[Path]:
        """Return the folder's files, and those of its subfolders if none is a radar file."""
        files = _list_files(self.folder, 0)
        return files if any(map(is_radar_file, files)) else _list_files(self.folder, MAX_DEPTH)

    def _file_name(self, path: Path) -> str:
        """Return a file's path relative to the radar folder, as it is shown to the user."""
        return path.relative_to(self.folder).as_posix()

    def _scan_lines(self, survey: Survey) -> None:
        """Read the folder's radar files, and list the lines in `stems` and failures in `unread`.

        The remaining files and subfolders are listed in `other_files`. A file that is already in
        `survey` keeps its line name there.
        """
        # Arrays need a sample interval. Without one, .csv and .txt files are taken to be tables.
        arrays = (".npy", ".csv", ".txt") if self.reading.get("sample_interval_ns") else (".npy",)
        names = {line.recordings[-1].path: line.name for line in survey.lines.values()}
        lines, unread = dict[str, LineSummary](), dict[str, str]()
        files, others = self._candidate_files(), list[Path]()
        companions = {side for path in files for side in side_files(path)}
        for path in (path for path in files if path not in companions):
            try:
                if data_file(path) != path:
                    continue
                if not (is_radar_file(path) or path.suffix.lower() in arrays):
                    others.append(path)
                else:
                    line = read(path, **self.reading)
                    name = names.get(Path(os.path.normpath(path))) or unused_name(
                        [*names.values(), *lines], path, line.channel
                    )
                    lines[name] = LineSummary(
                        path, 1000 / period_ns(line), line.window_ns, sample_positions(line)
                    )
            except GprnetError as error:
                unread[self._file_name(path)] = str(error).removeprefix(f"{path}: ")
        if not lines:
            detail = "; {}: {}".format(*next(iter(unread.items()))) if unread else ""
            raise GprnetError(
                f"{self.folder}: holds no STEM{TABLE_ENDING} from `gprnet predict`, "
                f"and no radar file that can be read{detail}"
            )
        self._lines, self.stems, self.unread = lines, [*lines], unread
        searched = {parent for path in (*files, self.out / SITE_FILE) for parent in path.parents}
        skipped = [path for path in _subfolders(self.folder) if path not in searched]
        self.other_files = [*map(self._file_name, others), *(f"{p.name}/" for p in skipped)]


def option_files(folder: Path) -> dict[str, list[str]]:
    """Return the names of the folder's possible site, track, DEM and outline files, by kind."""
    names = [path.name for path in _list_files(folder, 0)]
    return {
        kind: [name for name in names if name.lower().endswith(ends)]
        for kind, ends in SUFFIXES.items()
    }


def _list_files(folder: Path, max_depth: int) -> list[Path]:
    """List a folder's files, and those of its subfolders down to `max_depth`."""
    files = [path for path in _visible_entries(folder) if path.is_file()]
    for subfolder in _subfolders(folder) if max_depth else ():
        files += _list_files(subfolder, max_depth - 1)
    return files


def _subfolders(folder: Path) -> list[Path]:
    """List the subfolders that can be opened, except linked folders and result folders."""
    return [
        path
        for path in _visible_entries(folder)
        if path.is_dir()
        and os.access(path, os.R_OK | os.X_OK)
        and not (path.is_symlink() or holds_results(path))
    ]


def _visible_entries(folder: Path) -> list[Path]:
    """List a folder in natural order, without hidden entries such as the ._NAME files of a Mac."""
    with prefix_errors(folder):
        paths = sorted(folder.iterdir(), key=lambda entry: natural_sort_key(entry.name))
    return [path for path in paths if not path.name.startswith((".", "__MACOSX"))]
