"""The server-side state of the page: a survey, its radar folder, and the background work."""

import zipfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import Base64Bytes

from gprnet.delivery.bundle import DELIVERY_RECORD, write_delivery
from gprnet.delivery.mapping import MapOptions
from gprnet.errors import Conflict, GprnetError
from gprnet.interpretation.interpret import interpret
from gprnet.io.site_file import StackedLayer, common_materials
from gprnet.plotting.style import colour_map
from gprnet.plotting.view import SectionView
from gprnet.processing.conditioning import align
from gprnet.processing.spectrum import period_ns
from gprnet.review.editor import SurveyEditor
from gprnet.review.line import LineReview
from gprnet.review.picture import TiledPicture
from gprnet.review.plan_view import plan_state
from gprnet.review.radar_folder import RadarFolder, ReadingChoices, option_files
from gprnet.review.serving.background import BackgroundSolver, Task
from gprnet.review.serving.site_form import SiteForm, site_state
from gprnet.review.serving.wording import PageWording
from gprnet.sections.sources import with_report_view
from gprnet.site import Material, Site, Span, load_site
from gprnet.store.edits import with_changed_hole, with_hole
from gprnet.store.survey import MapSettings
from gprnet.support.config import validate
from gprnet.support.files import natural_sort_key, read_json
from gprnet.support.formatting import Units
from gprnet.support.limits import check_limits
from gprnet.support.threads import StageProgress
from gprnet.support.writing import atomic_path
from gprnet.thickness.design import parse_design

DELIVERY_FOLDER = "delivery"
# An earlier release kept the page's options in this file.
_OLD_OPTIONS_FILE = "delivery-options.json"


class ReviewSession:
    """The survey and the actions behind the page, which may name only files that it was offered.

    Args:
        editor: The survey's result folder, which may have no line yet.
        radar: The folder of radar files, if the page may add lines from there.
        options: Map options. Those that are set replace the stored ones.
    """

    def __init__(
        self,
        editor: SurveyEditor,
        radar: RadarFolder | None = None,
        options: MapOptions | None = None,
    ) -> None:
        self.editor, self.radar, self.solver = editor, radar, BackgroundSolver(editor)
        self.form = SiteForm(editor, radar)
        self.home, self.out = self.form.home, editor.path
        self.task: Task | None = None
        self.raw_picture, self._notes = lru_cache(4)(self._load_raw_picture), list[str]()
        old_options = (
            read_json(self.out / _OLD_OPTIONS_FILE)
            if editor.survey.map_settings == MapSettings()
            else {}
        )
        initial = {name: old_options.get(name) for name in MapSettings.model_fields} | {
            name: value for name, value in vars(options or MapOptions()).items() if value
        }
        self._pending = {
            name: Path(value).absolute() if name in ("dem", "outline") else value
            for name, value in initial.items()
            if value
        }
        self._store_options({})

    @property
    def archive(self) -> Path:
        """The path of the delivery's zip file."""
        return self.out / f"{DELIVERY_FOLDER}.zip"

    @property
    def has_results(self) -> bool:
        """Whether any line has been predicted and stored in the survey."""
        return bool(self.editor.survey.lines)

    @property
    def wording(self) -> PageWording:
        """The rewording of messages that suits this page and the chosen unit."""
        survey, radar = self.editor.survey, self.radar
        names = [*survey.holes, *(line.name for line in survey.lines.values())]
        names += [*radar.stems, *radar.unread, *radar.other_files] if radar else []
        feet = self._pending.get("feet", survey.map_settings.feet)
        return PageWording(bool(radar), Units(bool(feet)), self.home, names)

    def line(self, name: str) -> LineReview:
        """Open the named line for checking and correcting."""
        return LineReview(self.editor, name)

    def edit(self, change: Callable[[], Any]) -> Any:
        """Call `change`, which edits the survey, start solving again, and return its result.

        Raise `Conflict` if a prediction or a delivery is running.
        """
        self._check_idle()
        if not self.has_results:
            raise GprnetError("there are no results yet; describe the ground, and find the layers")
        self.solver.stop()
        try:
            return change()
        finally:
            self.solver.solve_if_changed()

    def status(self) -> dict[str, Any]:
        """Check for changes on disk, start solving if needed, and return the status as JSON."""
        if self.has_results and not (self.task and self.task.running):
            self.solver.solve_if_changed(rescan=True)
        task, revision = self.task and self.task.state, self.editor.survey.revision
        record = read_json(self.out / DELIVERY_FOLDER / DELIVERY_RECORD)
        return self.solver.status | {
            "task": task,
            "revision": revision,
            "delivered": record.get("revision") if self.archive.is_file() else None,
            "lines": self._list_lines(),
        }

    def overview(self) -> dict[str, Any]:
        """Return the survey's lines, files, options and site choices as JSON values."""
        radar, settings = self.radar, self.editor.survey.map_settings
        listing, lines = self._list_lines(), self.editor.survey.ordered_lines
        stems = listing[0] if self.has_results or not radar else radar.stems
        return {
            "stems": sorted(stems, key=natural_sort_key),
            "raw": not self.has_results,
            "delivery": str(self.out / DELIVERY_FOLDER),
            "plan": plan_state(self.editor.survey) if lines or not radar else radar.plan(),
            "unread": listing[1],
            "other_files": radar.other_files if radar else [],
            "reading": {
                name: (radar.reading if radar else lines[0].reading if lines else {}).get(name)
                for name in ReadingChoices.model_fields
            },
            "listing": listing,
            "removable": [line.name for line in lines],
            "warnings": [*(radar.warnings if radar else ()), *self._notes],
            "files": option_files(self.home),
            "options": dict(settings)
            | {"section": settings.section.model_dump()}
            | self._pending
            | {option: self._chosen_name(option) for option in ("dem", "outline")},
            "task": self.task and self.task.state,
            "ground": {
                "sites": self.form.choices,
                "season": lines[0].group.settings.season if lines else None,
                "has_site": bool(lines[0].group.site if lines else self.form.saved),
                "permittivity": lines[0].group.permittivity if lines else None,
                "materials": common_materials(),
                "choices": radar and radar.choices,
            },
        }

    def preview(
        self,
        site: str | None = None,
        layers: list[StackedLayer] | None = None,
        pattern: str | None = None,
        season: str | None = None,
    ) -> dict[str, Any]:
        """Return what the Ground form shows for the site that `SiteForm.site` describes."""
        chosen = self.form.site(site, layers, pattern)
        return site_state(chosen if isinstance(chosen, Site) else load_site(chosen), season)

    def predict(
        self,
        site: str | None = None,
        layers: list[StackedLayer] | None = None,
        pattern: str | None = None,
        track: str | None = None,
        grid: list[str] | None = None,
        season: str | None = None,
    ) -> None:
        """Start finding the layers in the background, with the Ground form's site."""
        chosen = self.form.site(site, layers, pattern)
        self._start_predict(chosen, track, grid, season)

    def set_reading(self, choices: ReadingChoices) -> None:
        """Read the radar files again with other options. The next prediction uses them."""
        self._check_idle()
        if self.radar:
            self.radar.set_reading(choices, self.editor.survey)
            self.raw_picture.cache_clear()

    def discover(
        self,
        permittivity: tuple[float, float] | None = None,
        track: str | None = None,
        grid: list[str] | None = None,
    ) -> None:
        """Start finding the horizons without a site. `permittivity` converts them to depths."""
        span = permittivity and validate(Material, {"permittivity": permittivity}).permittivity
        self._start_predict(span, track, grid, None)

    def load_holes(
        self,
        name: str,
        content: Base64Bytes,
        unit: str | None = None,
        crs: str | None = None,
        encoding: str | None = None,
        columns: str | None = None,
    ) -> dict[str, Any]:
        """Import an uploaded borehole table called `name`, and return its warnings."""
        with TemporaryDirectory() as scratch:
            path = Path(scratch) / "holes.csv"
            path.write_bytes(content)
            try:
                warnings = self.edit(
                    lambda: self.editor.load_holes(path, unit, crs, name, encoding, columns)
                )
            except GprnetError as error:
                raise GprnetError(str(error).replace(str(path), name)) from error
        return {"warnings": [text.replace(str(path), name) for text in warnings]}

    def change_hole(
        self,
        name: str,
        new_name: str,
        depths_m: list[float | None],
        place: tuple[float, float] | None = None,
    ) -> None:
        """Change a borehole's name, depths (None deletes one) and coordinates, `place`."""
        change = partial(
            with_changed_hole, name=name, new_name=new_name, depths_m=depths_m, place=place
        )
        self.edit(lambda: self.editor.edit(change))

    def remove_hole(self, name: str) -> None:
        self.edit(lambda: self.editor.edit(lambda survey: with_hole(survey, name, None)))

    def remove_line(self, name: str) -> None:
        self.edit(lambda: self.editor.remove_line(name))

    def set_options(
        self,
        feet: bool = False,
        dem: str | None = None,
        outline: str | None = None,
        title: str | None = None,
        every_m: float | None = None,
        design: str | None = None,
    ) -> None:
        """Store the map and report options. `dem` and `outline` are names of files in `home`."""
        file_names = {"dem": dem or "", "outline": outline or ""}
        paths = {
            option: self._option_path(option, name)
            for option, name in file_names.items()
            if name != self._chosen_name(option)
        }
        check_limits(every_m=every_m)
        parse_design(design or "")
        texts = {"title": title or None, "design": design or None}
        store = partial(self._store_options, paths | texts | {"feet": feet, "every_m": every_m})
        if self.has_results:
            self.edit(store)
        else:
            store()

    def set_section_view(self, view: SectionView) -> None:
        """Store the view in which the report draws its sections."""
        colour_map(view.colour_scale or "gray")
        self.edit(lambda: self.editor.commit(with_report_view(self.editor.survey, view), False))

    def deliver(self) -> None:
        """Start writing the report and all files, and a zip file of them, in the background."""

        def work(progress: StageProgress) -> None:
            """Write the delivery's files, and then zip them."""
            out = self.out / DELIVERY_FOLDER
            title = self.editor.survey.map_settings.title or self.home.resolve().name
            files = write_delivery(self.editor, out, MapOptions(title=title), progress)
            with (
                atomic_path(self.archive) as scratch,
                zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
            ):
                for path in files:
                    archive.write(path, path.relative_to(out))

        self.edit(lambda: None)
        self._start_task("Delivering", work)

    def stop(self) -> None:
        """Ask the running prediction or delivery to stop, without waiting for it."""
        if self.task:
            self.task.stop()

    def close(self) -> None:
        """Stop all background work, and update the exports if they are stale."""
        if self.task:
            self.task.stop(wait=True)
        self.solver.stop(wait=True)
        if self.has_results and self.editor.has_stale_exports:
            self.editor.update()

    def _check_idle(self) -> None:
        """Raise `Conflict` if a prediction or a delivery is running."""
        if self.task and self.task.running:
            raise Conflict(f"{self.task.name} is under way; wait for it, or stop it")

    def _start_task(self, name: str, work: Callable[[StageProgress], None]) -> None:
        """Pause the background solver, and run `work` in a thread as the one current task."""
        self._check_idle()
        self.solver.stop()
        self.task = Task(name, work)

    def _start_predict(
        self,
        ground: Site | Path | Span | None,
        track: str | None,
        grid: list[str] | None,
        season: str | None,
    ) -> None:
        """Start a task that solves the survey with a site, a range of permittivity or neither."""
        self._option_path("track", track)

        def work(progress: StageProgress) -> None:
            """Solve all lines with the new ground, and store the result."""
            self.editor.refresh()
            if self.radar:
                self.radar.find_layers(self.editor, ground, track, grid or (), season, progress)
            else:
                survey, notes = self.editor.with_ground(
                    load_site(ground) if isinstance(ground, Path) else ground
                )
                # Solve before storing, so that Stop leaves the survey unchanged.
                interpret(survey, self.editor.cache, progress)
                self.editor.save(survey)
                self._notes = notes
            self._store_options({})

        self._start_task("Finding the layers", work)

    def _store_options(self, changes: dict[str, Any]) -> None:
        """Save `changes` to the survey's map options, with any given when the page started.

        Until the survey has lines, they are only kept in memory.
        """
        if not self.has_results:
            self._pending |= changes
        elif changes := self._pending | changes:
            settings = self.editor.survey.map_settings.model_copy(update=changes)
            self.editor.commit(
                self.editor.survey.model_copy(update={"map_settings": settings}), False
            )
            self._pending = {}

    def _list_lines(self) -> tuple[list[str], dict[str, str]]:
        """Return the names of the usable lines, and why each other file or line is left out."""
        result = self.editor.interpretation
        reasons = dict(self.radar.unread if self.radar else {}) | dict(
            result.left_out if result else {}
        )
        if self.radar and self.has_results:
            reasons |= dict.fromkeys(
                self.radar.new_files(self.editor.survey),
                "is not in the survey; Find the layers adds it",
            )
        return self.editor.line_names, reasons

    def _option_path(self, option: str, name: str | None) -> Path | None:
        """Return the path of the file `name` that was chosen as the track, DEM or outline.

        Raise an error unless it is among the files that the page offers for that `option`.
        """
        if name and name not in option_files(self.home)[option]:
            raise GprnetError(f"{self.home}: has no {option} file '{name}'")
        return self.home / name if name else None

    def _chosen_name(self, option: str) -> str:
        """Return the name of the file that is set for a map option, or "" if there is none."""
        return Path(
            self._pending.get(option) or getattr(self.editor.survey.map_settings, option) or ""
        ).name

    def _load_raw_picture(self, stem: str) -> tuple[TiledPicture, float]:
        """Return the picture of a line without results, and an estimate of its time zero in ns."""
        if not self.radar:
            raise GprnetError("the survey has no line")
        line = self.radar.line(stem)
        period = period_ns(line)
        return TiledPicture(line, period), align(line, period, line.antenna_offset_m or 0).zero_ns
