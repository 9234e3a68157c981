"""The `Profiler`, which predicts layers and depths with a loaded checkpoint."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from gprnet.errors import GprnetError
from gprnet.interpretation.cache import StageCache
from gprnet.interpretation.checkpoints import (
    LESSON_KEY,
    Checkpoint,
    checkpoint_files,
    load_checkpoint,
)
from gprnet.interpretation.groups import GroupSolver
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.interpret import interpret
from gprnet.interpretation.profile import Profile
from gprnet.interpretation.teaching import cached_pick_model
from gprnet.io.tables.checks import check_shared_table
from gprnet.models.interface import Model
from gprnet.models.section.card import GENERAL
from gprnet.models.storage import CARD_FILE
from gprnet.nn.section.inputs import Queries
from gprnet.processing.calibration import condition_block
from gprnet.profiling.streaming import Stream
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Site, Span
from gprnet.store.edits import edit_corrections
from gprnet.store.lines import recording_fields, unused_name, with_recorded_line
from gprnet.store.survey import GROUP_OPTIONS, Survey
from gprnet.store.tables import import_picks, import_tables
from gprnet.support.threads import no_progress
from gprnet.teaching.lesson_file import LessonContext, lesson_path, write_lesson
from gprnet.teaching.pick_model import PickModel

Lines = Sequence[Radargram | Sequence[Radargram]]
Tables = str | Path | Sequence[str | Path | None] | None


def load(
    name_or_dir: str | Path = GENERAL,
    device: str = "cpu",
    *,
    site: str | Path | Site | None = None,
    permittivity: Span | None = None,
) -> "Profiler":
    """Load a checkpoint, and return a `Profiler` that predicts with it.

    Args:
        name_or_dir: A shipped checkpoint's name, a folder that `gprnet train` wrote, or a lesson
            (its file, or the folder of results that holds it). A lesson names its own checkpoint
            and site.
        device: The torch device that runs the networks, such as "cpu" or "cuda".
        site: A site, a site file or a shipped site's name. It replaces the checkpoint's site.
        permittivity: The (low, high) range of relative permittivity that converts times to depths
            when there is no site.

    Raises:
        GprnetError: If the checkpoint or the device is unavailable, if both a site and a
            permittivity are given, or if a one-trace checkpoint is given another site.

    Examples:
        >>> load(site="peat").ground.name
        'peat'
    """
    checkpoint = load_checkpoint(name_or_dir, device)
    profiler = Profiler(
        checkpoint.model, checkpoint.resolve_ground(site, permittivity), checkpoint.name
    )
    profiler.lesson, profiler._base_name = checkpoint.pick_model, checkpoint.base_name
    return profiler


class Profiler:
    """A predictor of layers and depths: a loaded checkpoint with the ground to expect.

    Create one with `gprnet.load`.

    Args:
        model: The checkpoint's network and card.
        ground: A site, or a (low, high) range of permittivity. The default is the card's site.
        checkpoint: The checkpoint's name or folder, which results record.

    Attributes:
        lesson: The pick model from `teach` or from a lesson file, or None.

    Examples:
        >>> profiler = load(permittivity=(4, 9))
        >>> profiler.checkpoint, profiler.ground
        ('general', (4.0, 9.0))
    """

    def __init__(
        self, model: Model, ground: Site | Span | None = None, checkpoint: str = GENERAL
    ) -> None:
        self.model, self.ground, self.checkpoint = model, ground or model.card.site, checkpoint
        self.lesson: PickModel | None = None
        self._base_name = checkpoint

    @property
    def bands(self) -> int:
        """The number of frequency bands that usually make one profile."""
        if self.model.bands_mhz:
            return len(self.model.bands_mhz)
        return len(self.ground.radar.frequency_mhz) if isinstance(self.ground, Site) else 1

    @property
    def warnings(self) -> list[str]:
        """Warnings about the checkpoint itself, such as a poor test score. Profiles repeat them.

        Examples:
            >>> load().warnings
            []
        """
        return self._checkpoint.warnings

    @property
    def network(self) -> nn.Module:
        """The torch module. Training it in place changes the results of `predict`.

        Examples:
            >>> isinstance(load().network, nn.Module)
            True
        """
        return self.model.network

    def network_input(self, line: Radargram) -> tuple[Tensor, Queries]:
        """Return the arguments of `network` for a whole line, conditioned as one section.

        Args:
            line: A line of at most a few hundred traces; `predict` cuts longer ones into tiles.
                Closely spaced traces are stacked into columns.

        Returns:
            The waveforms, shaped (1, columns, samples), and the queries that describe the site.

        Raises:
            GprnetError: If the checkpoint is not a section network.

        Examples:
            >>> from gprnet.profiling.example import example_line
            >>> waves, queries = load(site="peat").network_input(example_line())
            >>> waves.shape
            torch.Size([1, 16, 56])
        """
        calibration = self.model.prepare([line], self.ground, Settings())
        return self.model.network_input(
            calibration, condition_block(calibration, [line.finite_traces()])
        )

    def save(self, folder: str | Path) -> None:
        """Save `network` and any lesson as a checkpoint, after you have trained it yourself.

        The new card keeps neither the old recipe nor the scores.

        Args:
            folder: The folder to write, for later use with `gprnet.load` or `--checkpoint`.

        Raises:
            GprnetError: If the folder already holds a checkpoint, the encoder is not registered,
                or this is a one-trace network.

        Examples:
            >>> from tempfile import TemporaryDirectory
            >>> with TemporaryDirectory() as folder:
            ...     load(site="peat").save(folder)
            ...     load(folder).ground.name
            'peat'
        """
        model = self.model.with_reset_card(self.ground if isinstance(self.ground, Site) else None)
        if (Path(folder) / CARD_FILE).exists():
            raise GprnetError(f"{folder}: holds a checkpoint already; choose another folder")
        if self.lesson:
            model.card = model.card.model_copy(update={"recipe": {LESSON_KEY: self.lesson.source}})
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
        plate: str | Path | None = None,
    ) -> Profile:
        """Find the layers under each trace, and their vertical depths.

        Args:
            line: The line, or one line per frequency over the same ground.
            season: The season of the survey. The site's patterns of other seasons are ruled out.
            time_zero_ns: The usual record time at which the pulse's centre left the antenna.
            picks: A table of `trace`, `interface` and `record_time_ns`. The picks pin the horizons,
                and teach gprnet what their echoes look like.
            boreholes: A table of known depths, to which horizons and velocities are tied.
            borehole_unit: The unit of that table's lengths, where its headings name none.
            crs: The coordinate system of that table's `x` and `y`.
            tracker: Whether neighbouring traces help to choose each echo.
            feedback: Whether neighbouring traces and the tracks help to choose each pattern.
            consistency: Whether scans that break the line's spectral trend are left out.
            encoding: The tables' code page, if they are not Unicode.
            migrated: Whether the line is migrated, so that its depths need no correction for dip.
            diffractions: Whether to measure the top layer's velocity from the line's diffractions.
            velocity: A STEM.velocity.json from `gprnet velocity`, to which velocities are tied.
            thorough: Ignored, since every line is processed in full.
            teach: Whether to learn from the picks. If not, they only pin the horizons.
            columns: The tables' headings by role, where they are unusual: `{"depth": "Peat"}`.
            plate: A radar file of a metal plate under the same raised antenna. With it, the
                surface echo gives the top layer's permittivity under each trace.

        Returns:
            The line's profile. Without a site or a permittivity, it has times but no depths.

        Raises:
            GprnetError: If the line, a table or an option cannot be used.

        Examples:
            >>> from gprnet.profiling.example import example_line
            >>> profile = load(site="peat").predict(example_line())
            >>> round(float(profile.depth_m[8, 0]), 1)
            1.5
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
            plate=plate,
        )
        return self._predict_lines([line], None, settings)[0]

    def predict_together(self, lines: Lines, picks: Tables = None, **options: Any) -> list[Profile]:
        """Solve the lines of one survey jointly, as `predict --together` does.

        Args:
            lines: The lines, each in a form that `predict` accepts.
            picks: One table with a `line` column, or a table or None for each line.
            **options: Any other options of `predict`.

        Returns:
            One profile per line, in the same order.

        Examples:
            >>> from gprnet.profiling.example import example_line
            >>> profiles = load(site="peat").predict_together([example_line(), example_line()])
            >>> [profile.record["together"]["lines"] for profile in profiles]
            [2, 2]
        """
        return self._predict_lines(lines, picks, Settings(**options, together=True))

    def teach(self, lines: Lines, picks: Tables, **options: Any) -> "Profiler":
        """Train a pick model on picks, which takes seconds.

        See "From Python" in docs/teaching.md for a tested example.

        Args:
            lines: The lines, each in a form that `predict` accepts. Those without picks serve as
                examples of the survey's other ground.
            picks: One table with a `line` column, or a table or None for each line.
            **options: Any other options of `predict`.

        Returns:
            A new profiler that applies the pick model, its `lesson`, to any line.

        Raises:
            GprnetError: If no pick gives a time on a continuous line.
        """
        taught = copy(self)
        survey = self._build_survey(lines, picks, Settings(**options, together=True))[0]
        solver = GroupSolver(survey, StageCache(), checkpoint=self._checkpoint)
        taught.lesson = cached_pick_model(solver.load_inputs(survey.ordered_lines), no_progress)
        if taught.lesson is None:
            raise GprnetError("no pick gives a time on a continuous line, so nothing is learned")
        return taught

    def save_lesson(self, folder: str | Path) -> None:
        """Save `lesson` as lesson.safetensors, for `gprnet.load` and `--checkpoint`.

        See "From Python" in docs/teaching.md for a tested example.

        Args:
            folder: The folder to write to. A lesson that is already there is replaced.

        Raises:
            GprnetError: If this profiler has no lesson.
        """
        if self.lesson is None:
            raise GprnetError("there is no lesson to save; `teach` gives a profiler with one")
        write_lesson(self.lesson, self._lesson_context, lesson_path(Path(folder)))
        self.checkpoint = str(checkpoint_files(folder)[0].absolute())

    @property
    def _lesson_context(self) -> LessonContext:
        """The checkpoint and ground that are stored in a lesson file with the pick model."""
        if isinstance(self.ground, Site):
            return LessonContext(checkpoint=self._base_name, site=self.ground)
        return LessonContext(checkpoint=self._base_name, permittivity=self.ground)

    @property
    def _checkpoint(self) -> Checkpoint:
        """The profiler's current model and pick model, bundled for the solver."""
        weights = self.model.card.weights_sha256
        return Checkpoint(self.model, self.lesson, self.checkpoint, self._base_name, digest=weights)

    def _build_survey(
        self, lines: Lines, picks: Tables, settings: Settings
    ) -> tuple[Survey, list[str]]:
        """Return an in-memory survey of the lines and their tables, and the tables' warnings."""
        if not lines:
            raise GprnetError("there is no line to profile")
        survey, group = Survey(), self._checkpoint.make_group(self.ground, settings)
        options = {k: v for k, v in settings.to_record().items() if k not in GROUP_OPTIONS}
        for number, line in enumerate(lines, 1):
            bands, merged = self._checkpoint.sort_bands(_as_bands(line))
            path = _as_bands(line)[0].path
            name = unused_name(
                [other.name for other in survey.lines.values()],
                path or Path(f"line {number}"),
                bands[-1].channel,
            )
            fields = recording_fields(bands, {}, merged, in_memory=True)
            survey = with_recorded_line(
                survey, None, **fields, name=name, group=group, given=options
            )
        survey, notes = import_tables(survey, [*survey.lines], settings, Path.cwd())
        if isinstance(picks, str | Path):
            paths = [line.recordings[-1].path for line in survey.lines.values()]
            problems = check_shared_table(Path(picks), "picks", paths, vars(settings), strict=True)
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
        """Solve the lines as a survey in memory. Raise `GprnetError` if any of them fails."""
        survey, notes = self._build_survey(lines, picks, settings)
        solved = interpret(survey, checkpoint=self._checkpoint)
        for reason in solved.left_out.values():
            raise GprnetError(reason)
        profiles = [solved.lines[line.name].profile for line in survey.lines.values()]
        return [
            replace(p, record=p.record | {"warnings": [*dict.fromkeys([*notes, *p.warnings])]})
            for p in profiles
        ]

    def load_inputs(
        self, line: Radargram | Sequence[Radargram], settings: Settings, **corrections: Any
    ) -> LineInputs:
        """Return a line calibrated and ready for the networks, without solving it.

        The pick and borehole tables in `settings` are applied, as are any fields of `Corrections`.
        """
        survey = self._build_survey([line], None, settings)[0]
        survey = edit_corrections(survey, survey.ordered_lines[0], **corrections)
        return GroupSolver(survey, StageCache(), checkpoint=self._checkpoint).load_inputs(
            survey.ordered_lines
        )[0]

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **metadata: Any
    ) -> Stream:
        """Return a `Stream` that predicts scans as they are recorded.

        Args:
            sample_interval_ns: The time between a scan's samples.
            season: The season of the survey. The site's patterns of other seasons are ruled out.
            lag: The maximum number of further scans that arrive before a scan's result is returned.
            **metadata: Other fields of a `Radargram`, such as `trace_spacing_m`.

        Raises:
            GprnetError: If the checkpoint needs several frequencies, or `lag` is negative.

        Examples:
            >>> load(site="peat").stream(1.0, lag=8, trace_spacing_m=0.5).lag
            8
        """
        if len(self.model.bands_mhz) > 1:
            raise GprnetError("a stream needs a checkpoint of one frequency")
        metadata = {"sample_interval_ns": sample_interval_ns, **metadata}
        return Stream(self.model, self.ground, Settings(season), lag, metadata, self.lesson)

    def sort_bands(self, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
        """Return a line's radargrams from the lowest frequency to the highest."""
        return self._checkpoint.sort_bands(_as_bands(line))[0]


def _as_bands(line: Radargram | Sequence[Radargram]) -> list[Radargram]:
    """Return a line as a list of its bands, or raise `TypeError` if any is not a `Radargram`."""
    bands = [line] if isinstance(line, Radargram) else list(line)
    if not all(isinstance(band, Radargram) for band in bands):
        raise TypeError(
            "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
        )
    return bands
