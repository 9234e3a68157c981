"""A loaded checkpoint, ready to profile lines."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from gprnet.errors import GprnetError
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.checkpoints import Checkpoint, checkpoint_files, load_checkpoint
from gprnet.interpretation.groups import GroupSolver
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.interpret import interpret
from gprnet.interpretation.profile import Profile
from gprnet.interpretation.teaching import cached_pick_model
from gprnet.io.tables.shared import check_shared
from gprnet.models.interface import Model
from gprnet.models.section.card import GENERAL
from gprnet.models.storage import CARD_FILE
from gprnet.nn.section.inputs import Queries
from gprnet.processing.intake import condition_block
from gprnet.profiling.streaming import Stream
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.store.edits import corrected
from gprnet.store.lines import free_name, recorded_fields, with_recorded_line
from gprnet.store.survey import GROUP_OPTIONS, Survey
from gprnet.store.tables import import_picks, import_tables
from gprnet.support.threads import no_progress
from gprnet.teaching.lesson import Lesson
from gprnet.teaching.lesson_file import Background, lesson_path, write_lesson

Lines = Sequence[Radargram | Sequence[Radargram]]
Tables = str | Path | Sequence[str | Path | None] | None


def load(
    name_or_dir: str | Path = GENERAL,
    device: str = "cpu",
    *,
    site: str | Path | Site | None = None,
    permittivity: Span | None = None,
) -> "Profiler":
    """Load a checkpoint.

    Args:
        name_or_dir: A shipped name, a folder that `gprnet train` wrote, or a lesson: its file, or
            the folder of results that holds it. A lesson brings its checkpoint and its site.
        device: Torch's name for where the networks run.
        site: A site, its file or a shipped name. It replaces the checkpoint's own.
        permittivity: Without a site, the (low, high) range that turns times into depths.
    """
    checkpoint = load_checkpoint(name_or_dir)
    try:
        checkpoint.model.network.to(device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise GprnetError(f"cannot run on device '{device}': {error}") from error
    profiler = Profiler(checkpoint.model, checkpoint.ground(site, permittivity), checkpoint.name)
    profiler.lesson, profiler._base_name = checkpoint.lesson, checkpoint.base_name
    return profiler


class Profiler:
    """A checkpoint with the ground that it is to expect. `gprnet.load` makes one.

    Args:
        model: The checkpoint's network and card.
        ground: A site, or a (low, high) range of permittivity. By default the card's own site.
        checkpoint: Its name or folder, for the records.

    Attributes:
        lesson: What picks have taught it, if anything.
    """

    def __init__(
        self, model: Model, ground: Site | Span | None = None, checkpoint: str = GENERAL
    ) -> None:
        self.model, self.ground, self.checkpoint = model, ground or model.card.site, checkpoint
        self.lesson: Lesson | None = None
        self._base_name = checkpoint

    @property
    def bands(self) -> int:
        """How many lines, of different frequencies, usually make one profile."""
        if self.model.bands_mhz:
            return len(self.model.bands_mhz)
        return len(self.ground.radar.frequency_mhz) if isinstance(self.ground, Site) else 1

    @property
    def network(self) -> nn.Module:
        """The torch module. Training it in place changes what `predict` says."""
        return self.model.network

    def network_input(self, line: Radargram) -> tuple[Tensor, Queries]:
        """A whole line as one section, conditioned for `network`. Close traces are stacked.

        Args:
            line: Of some hundreds of traces at most; `predict` cuts a longer one into tiles.
        """
        calibration = self.model.prepare([line], self.ground, Settings())
        return self.model.network_input(calibration, condition_block(calibration, [line.finite()]))

    def save(self, folder: str | Path) -> None:
        """Store `network` as a checkpoint, after training of your own. It has no scores.

        Args:
            folder: For `gprnet.load` and `--checkpoint`. It must hold no checkpoint yet.
        """
        model = self.model.retrained(self.ground if isinstance(self.ground, Site) else None)
        if (Path(folder) / CARD_FILE).exists():
            raise GprnetError(f"{folder}: holds a checkpoint already; choose another folder")
        model.save(Path(folder))
        self.checkpoint = self._base_name = str(Path(folder).absolute())
        if self.lesson:
            self.save_lesson(folder)

    def predict(
        self,
        line: Radargram | Sequence[Radargram],
        season: str | None = None,
        *,
        time_zero_ns: float | None = None,
        picks: str | Path | None = None,
        boreholes: str | Path | None = None,
        borehole_unit: str | None = None,
        crs: str | None = None,
        tracker: bool = True,
        feedback: bool = True,
        consistency: bool = True,
        encoding: str | None = None,
        migrated: bool = False,
        diffractions: bool = False,
        velocity: str | Path | None = None,
        thorough: bool = False,
        teach: bool = True,
        columns: str | Mapping[str, str] | None = None,
    ) -> Profile:
        """Find the layers under each trace, and their vertical depths.

        Args:
            line: The line; or one of each frequency, over the same ground.
            season: Rules out the site's patterns of other seasons.
            time_zero_ns: Record time at which the pulse's centre usually left the antenna.
            picks: A table of `trace`, `interface` and `record_time_ns` that pins the tracks,
                and teaches what they look like.
            boreholes: A table of known depths, to which tracks and velocities are tied.
            borehole_unit: The unit of its lengths where it names none.
            crs: The coordinate system of its `x` and `y`.
            tracker: Whether neighbouring traces help to choose each echo.
            feedback: Whether they and the tracks help to choose each pattern.
            consistency: Whether scans that break the line's spectral trend are left out.
            encoding: The tables' code page, if they are not Unicode.
            migrated: Whether the line is migrated, so that its depths need no correction for dip.
            diffractions: Whether to measure the top layer's velocity from the line's diffractions.
            velocity: A STEM.velocity.json from `gprnet velocity`, to which velocities are tied.
            thorough: Has no effect, since every line is read closely.
            teach: Whether to learn from the picks. If not, they only pin the tracks.
            columns: The tables' headings by role, where they are not plain: `{"depth": "Peat"}`.
        """
        settings = Settings(
            season=season,
            time_zero_ns=time_zero_ns,
            tracker=tracker,
            feedback=feedback,
            consistency=consistency,
            thorough=thorough,
            boreholes=boreholes,
            borehole_unit=borehole_unit,
            crs=crs,
            encoding=encoding,
            migrated=migrated,
            diffractions=diffractions,
            velocity=velocity,
            picks=picks,
            teach=teach,
            columns=columns,
        )
        return self._predict_lines([line], None, settings)[0]

    def predict_together(self, lines: Lines, picks: Tables = None, **options: Any) -> list[Profile]:
        """Profile the lines of one survey, as `predict --together` does.

        Args:
            lines: Each as for `predict`.
            picks: One table with a `line` column, or a table or None for each line.
            **options: The other options of `predict`.
        """
        return self._predict_lines(lines, picks, Settings(**options, together=True))

    def teach(self, lines: Lines, picks: Tables, **options: Any) -> "Profiler":
        """Learn from picks, in seconds. Returns a profiler that applies the lesson to any line.

        Args:
            lines: Each as for `predict`. Lines without picks show what else the survey holds.
            picks: One table with a `line` column, or a table or None for each line.
            **options: The other options of `predict`.
        """
        taught = copy(self)
        survey = self._build_survey(lines, picks, Settings(**options, together=True))[0]
        solver = GroupSolver(survey, StageCache(), checkpoint=self._checkpoint)
        taught.lesson = cached_pick_model(solver.load_inputs(survey.ordered_lines), no_progress)
        if taught.lesson is None:
            raise GprnetError("no pick gives a time on a continuous line, so nothing is learned")
        return taught

    def save_lesson(self, folder: str | Path) -> None:
        """Store `lesson` as lesson.safetensors, for `gprnet.load` and `--checkpoint`.

        Args:
            folder: Where. A lesson that it holds is replaced.
        """
        if self.lesson is None:
            raise GprnetError("there is no lesson to save; `teach` gives a profiler with one")
        write_lesson(self.lesson, self._background, lesson_path(Path(folder)))
        self.checkpoint = str(checkpoint_files(folder)[0].absolute())

    @property
    def _background(self) -> Background:
        if isinstance(self.ground, Site):
            return Background(checkpoint=self._base_name, site=self.ground)
        return Background(checkpoint=self._base_name, permittivity=self.ground)

    @property
    def _checkpoint(self) -> Checkpoint:
        weights = self.model.card.weights_sha256
        return Checkpoint(self.model, self.lesson, self.checkpoint, self._base_name, digest=weights)

    def _build_survey(
        self, lines: Lines, picks: Tables, settings: Settings
    ) -> tuple[Survey, list[str]]:
        """Return a survey in memory, whose ids follow the order of the lines, and warnings."""
        if not lines:
            raise GprnetError("there is no line to profile")
        survey, group = Survey(), self._checkpoint.group(self.ground, settings)
        options = {k: v for k, v in settings.to_record().items() if k not in GROUP_OPTIONS}
        for number, line in enumerate(lines, 1):
            bands, merged = self._checkpoint.by_band(_as_bands(line))
            path = _as_bands(line)[0].path
            name = free_name(
                [other.name for other in survey.lines.values()],
                path or Path(f"line {number}"),
                bands[-1].channel,
            )
            fields = recorded_fields(bands, {}, merged, in_memory=True)
            survey = with_recorded_line(
                survey, None, **fields, name=name, group=group, given=options
            )
        survey, notes = import_tables(survey, [*survey.lines], settings, Path.cwd())
        if isinstance(picks, str | Path):
            paths = [line.recordings[-1].path for line in survey.lines.values()]
            problems = check_shared(Path(picks), "picks", paths, vars(settings), strict=True)
            notes += [f"{picks}: {text}" for text in problems]
        tables = [picks] * len(lines) if picks is None or isinstance(picks, str | Path) else picks
        if len(tables) != len(lines):
            raise GprnetError(f"there are {len(lines)} lines, but {len(tables)} tables of picks")
        for stored, table in zip(survey.lines.values(), tables, strict=True):
            if table:
                stored = stored.model_copy(
                    update={"given": options | {"picks": str(Path(table).absolute())}}
                )
                survey = import_picks(survey, stored, Path(table), settings, "picks")
        return survey, notes

    def _predict_lines(self, lines: Lines, picks: Tables, settings: Settings) -> list[Profile]:
        survey, notes = self._build_survey(lines, picks, settings)
        solved = interpret(survey, checkpoint=self._checkpoint)
        for reason in solved.left_out.values():
            raise GprnetError(reason)
        profiles = [solved.lines[line.name].profile for line in survey.lines.values()]
        return [
            replace(p, record=p.record | {"warnings": [*dict.fromkeys([*notes, *p.warnings])]})
            for p in profiles
        ]

    def open(
        self, line: Radargram | Sequence[Radargram], settings: Settings, **corrections: Any
    ) -> LineInputs:
        """Return a line as the stages take it, with its tables and any fields of `Corrections`."""
        survey = self._build_survey([line], None, settings)[0]
        survey = corrected(survey, survey.ordered_lines[0], **corrections)
        return GroupSolver(survey, StageCache(), checkpoint=self._checkpoint).load_inputs(
            survey.ordered_lines
        )[0]

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **metadata: Any
    ) -> Stream:
        """A predictor for scans as they are recorded.

        Args:
            sample_interval_ns: Time between a scan's samples.
            season: Rules out the site's patterns of other seasons.
            lag: Each scan is answered at the latest when so many more have arrived.
            **facts: More fields of a `Radargram`, such as `trace_spacing_m`.
        """
        if len(self.model.bands_mhz) > 1:
            raise GprnetError("a stream serves checkpoints of one frequency")
        metadata = {"sample_interval_ns": sample_interval_ns, **metadata}
        return Stream(self.model, self.ground, Settings(season), lag, metadata, self.lesson)

    def by_band(self, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
        """Return a line's radargrams from the lowest frequency to the highest."""
        return self._checkpoint.by_band(_as_bands(line))[0]


def _as_bands(line: Radargram | Sequence[Radargram]) -> list[Radargram]:
    bands = [line] if isinstance(line, Radargram) else list(line)
    if not all(isinstance(band, Radargram) for band in bands):
        raise TypeError(
            "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
        )
    return bands
