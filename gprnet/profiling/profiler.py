"""A loaded checkpoint, ready to profile lines."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from gprnet.compositing.methods import in_record_time
from gprnet.errors import GprnetError
from gprnet.io import fingerprint
from gprnet.models.interface import Model
from gprnet.models.loading import load_model
from gprnet.models.section.card import GENERAL
from gprnet.models.storage import CARD_FILE
from gprnet.nn.section.inputs import Queries
from gprnet.processing.intake import condition_block
from gprnet.processing.spectrum import period_ns
from gprnet.profiling.case import Case, open_case
from gprnet.profiling.checkpoints import checkpoint_files, recorded_name
from gprnet.profiling.edits import NO_EDITS, Edits
from gprnet.profiling.joint.lessons import teach
from gprnet.profiling.joint.together import with_survey, with_tables
from gprnet.profiling.pipeline import profile_line
from gprnet.profiling.profile import Profile
from gprnet.profiling.streaming import Stream
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import Material, Site, Span, load_site
from gprnet.support.config import validate
from gprnet.teaching.lesson import Lesson
from gprnet.teaching.lesson_file import (
    Background,
    lesson_path,
    read_lesson,
    write_lesson,
)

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
    place, files = checkpoint_files(name_or_dir)
    lesson, taught_with = read_lesson(files[-1]) if files[-1].name != CARD_FILE else (None, None)
    model = load_model(files[0])
    try:
        model.network.to(device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise GprnetError(f"cannot run on device '{device}': {error}") from error
    ground: Site | Span | None = load_site(site) if isinstance(site, str | Path) else site
    if permittivity is not None:
        if ground or model.card.site:
            raise GprnetError("a site gives each layer's permittivity; leave out --permittivity")
        ground = validate(Material, {"permittivity": permittivity}).permittivity
    if taught_with and not ground:
        ground = taught_with.site or taught_with.permittivity
    name = recorded_name(place)
    if not model.takes_any_site and ground not in (None, model.card.site):
        raise GprnetError(
            f"{name}: serves only the site that it was trained for; "
            "leave out --site or --checkpoint"
        )
    model.freeze()
    profiler = Profiler(model, ground, name)
    profiler.lesson, profiler._untaught = lesson, recorded_name(files[0].parent)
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
        self._untaught = checkpoint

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
        intake = self.model.prepare([line], self.ground, Settings())
        return self.model.network_input(intake, condition_block(intake, [line.finite()]))

    def save(self, folder: str | Path) -> None:
        """Store `network` as a checkpoint, after training of your own. It has no scores.

        Args:
            folder: For `gprnet.load` and `--checkpoint`. It must hold no checkpoint yet.
        """
        model = self.model.retrained(self.ground if isinstance(self.ground, Site) else None)
        if (Path(folder) / CARD_FILE).exists():
            raise GprnetError(f"{folder}: holds a checkpoint already; choose another folder")
        model.save(Path(folder))
        self.checkpoint = self._untaught = str(Path(folder).absolute())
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
            thorough: Whether to read a long line as closely as a short one, at several times
                the cost. Faint and steep echoes are then found more often.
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
        return profile_line(self.open(line, settings))

    def predict_together(self, lines: Lines, picks: Tables = None, **options: Any) -> list[Profile]:
        """Profile the lines of one survey, as `predict --together` does.

        Args:
            lines: Each as for `predict`.
            picks: One table with a `line` column, or a table or None for each line.
            **options: The other options of `predict`.
        """
        cases = self._survey(lines, picks, options)
        joined = with_survey(cases, teach(cases), Case.evidence, lambda *_: None)
        return [profile_line(case) for case in joined]

    def teach(self, lines: Lines, picks: Tables, **options: Any) -> "Profiler":
        """Learn from picks, in seconds. Returns a profiler that applies the lesson to any line.

        Args:
            lines: Each as for `predict`. Lines without picks show what else the survey holds.
            picks: One table with a `line` column, or a table or None for each line.
            **options: The other options of `predict`.
        """
        taught = copy(self)
        taught.lesson = teach(self._survey(lines, picks, options))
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
            return Background(checkpoint=self._untaught, site=self.ground)
        return Background(checkpoint=self._untaught, permittivity=self.ground)

    def _survey(self, lines: Lines, picks: Tables, options: dict[str, Any]) -> list[Case]:
        if not lines:
            raise GprnetError("there is no line to profile")
        settings = Settings(**options, together=True)
        return list(with_tables([self.open(line, settings) for line in lines], picks))

    def open(
        self, line: Radargram | Sequence[Radargram], settings: Settings, edits: Edits = NO_EDITS
    ) -> Case:
        """The line with all that is known of it, ready to be solved.

        Args:
            line: The line; or one of each frequency, over the same ground.
            settings: The user's options.
            edits: Corrections from an earlier review.
        """
        lines = self.by_band(line)
        inputs, warnings = [fingerprint(each) for each in lines], list[str]()
        if len(lines) > 1 and not self.model.bands_mhz:
            warnings = [text for each in lines for text in each.warnings]
            lines = in_record_time(lines)
        case = open_case(self.model, self.ground, lines, settings, edits)
        site = self.ground if isinstance(self.ground, Site) else None
        record = {
            "checkpoint": self.checkpoint,
            "inputs": inputs,
            "input_sha256": inputs[-1]["sha256"],
            "site_file": site and site.model_dump(mode="json", exclude_none=True),
            "settings": {"permittivity": None if site else self.ground},
        }
        case = replace(case, lesson=self.lesson, background=self._background)
        return replace(case, record=record, warnings=(*warnings, *case.warnings))

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **facts: Any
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
        facts = {"sample_interval_ns": sample_interval_ns, **facts}
        return Stream(self.model, self.ground, Settings(season), lag, facts, self.lesson)

    def by_band(self, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
        """The lines from the lowest frequency to the highest."""
        lines = [line] if isinstance(line, Radargram) else list(line)
        if not all(isinstance(each, Radargram) for each in lines):
            raise TypeError(
                "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
            )
        if self.model.bands_mhz and len(lines) != self.bands:
            bands = ", ".join(f"{mhz:.4g}" for mhz in self.model.bands_mhz)
            raise GprnetError(
                f"the checkpoint needs one line each at {bands} MHz, not {len(lines)}"
            )
        if not lines:
            raise GprnetError("there is no line to profile")
        return sorted(lines, key=period_ns, reverse=True) if len(lines) > 1 else lines
