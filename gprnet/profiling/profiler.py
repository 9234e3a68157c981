"""A loaded checkpoint, ready to profile lines."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gprnet.clutter.line import penetration_time_ns
from gprnet.errors import GprnetError
from gprnet.io import fingerprint
from gprnet.models.loading import Model, load_model
from gprnet.models.section import GENERAL
from gprnet.models.trace import TraceModel
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import common_positions
from gprnet.profiling.boreholes import Hole, read_holes
from gprnet.profiling.picks import read_picks
from gprnet.profiling.pipeline import read_line
from gprnet.profiling.profile import Profile
from gprnet.profiling.settings import Settings
from gprnet.profiling.stage1_intake import take_in
from gprnet.profiling.stage7_profile import depth_at, make_profile
from gprnet.profiling.streaming import Stream
from gprnet.radargram import Radargram
from gprnet.site import Material, Site, Span, load_site
from gprnet.support.config import validate


def load(
    name_or_dir: str | Path = GENERAL,
    device: str = "cpu",
    *,
    site: str | Path | None = None,
    permittivity: Span | None = None,
) -> "Profiler":
    """Load a checkpoint.

    Args:
        name_or_dir: A shipped name, or a folder that `gprnet train` wrote.
        device: Torch's name for where the networks run.
        site: A site file or a shipped site's name. It replaces the checkpoint's own.
        permittivity: Without a site, the (low, high) range that turns times into depths.
    """
    model = load_model(name_or_dir)
    try:
        model.network.to(device).requires_grad_(False)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise GprnetError(f"cannot run on device '{device}': {error}") from error
    ground: Site | Span | None = None if site is None else load_site(site)
    if permittivity is not None:
        if ground or model.card.site:
            raise GprnetError("a site gives each layer's permittivity; leave out --permittivity")
        ground = validate(Material, {"permittivity": permittivity}).permittivity
    if isinstance(model, TraceModel):
        if ground not in (None, model.card.site):
            raise GprnetError(
                f"{name_or_dir}: serves only the site that it was trained for; "
                "leave out --site or --checkpoint"
            )
        model.network.freeze()
    return Profiler(model, ground)


class Profiler:
    """`ground` is a site or a range of permittivity; by default, the checkpoint's site."""

    def __init__(self, model: Model, ground: Site | Span | None = None) -> None:
        self.model, self.ground = model, ground or model.card.site

    @property
    def bands(self) -> int:
        """How many lines, of different frequencies, make one profile."""
        return len(self.model.card.survey.bands) if isinstance(self.model, TraceModel) else 1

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
    ) -> Profile:
        """Find the layers under each trace, and their depths.

        Args:
            line: The line; for a checkpoint of several frequencies, one of each.
            season: Rules out the site's patterns of other seasons.
            time_zero_ns: Record time at which the pulse's centre usually left the antenna.
            picks: A table of `trace`, `interface` and `record_time_ns` that pins the tracks.
            boreholes: A table of known depths, to which velocities are tied.
            borehole_unit: The unit of its lengths where it names none.
            crs: The coordinate system of its `x` and `y`.
            tracker: Whether neighbouring traces help to choose each echo.
            feedback: Whether they and the tracks help to choose each pattern.
            consistency: Whether scans that break the line's spectral trend are left out.
            encoding: The tables' code page, if they are not Unicode.
        """
        settings = Settings(season, time_zero_ns, tracker, feedback, consistency)
        lines = self.by_band(line)
        intake = take_in(self.model, lines, self.ground, settings)
        lines = common_positions(lines)
        top, holes, pinned = lines[-1], list[Hole](), None
        notes, has_velocities = (
            [text for each in lines for text in each.warnings],
            bool(self.ground),
        )
        if boreholes is not None:
            if not has_velocities:
                raise GprnetError("boreholes need --site or --permittivity, for velocities to tie")
            holes, said = read_holes(
                Path(boreholes), top, intake.wavelength_m, borehole_unit, crs, encoding
            )
            notes += said
        if picks is not None:
            patterns = zip(intake.site.patterns, intake.site.in_season(season), strict=True)
            most = max(pattern.interfaces for pattern, possible in patterns if possible)
            pinned, said = read_picks(Path(picks), top, most, encoding)
            notes += said

        horizons = read_line(self.model, intake, lines, settings, pinned)
        profile = make_profile(self.model, top, intake, horizons, settings, holes, has_velocities)

        profile.warnings[:0] = notes
        profile.record["inputs"] = [fingerprint(each) for each in lines]
        profile.record["input_sha256"] = profile.record["inputs"][-1]["sha256"]
        profile.record["settings"] |= {
            "boreholes": boreholes and str(boreholes),
            "picks": picks and str(picks),
            "permittivity": None if isinstance(self.ground, Site) else self.ground,
        }
        if (seen_ns := penetration_time_ns(top, profile.time_zero_ns)) is not None:
            profile.record["penetration_time_ns"] = round(seen_ns, 3)
            if has_velocities:
                profile.record["penetration_depth_m"] = round(depth_at(profile, seen_ns), 3)
        return profile

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **facts: Any
    ) -> Stream:
        """A predictor for scans as they are recorded. `facts` are more `Radargram` fields."""
        if self.bands > 1:
            raise GprnetError("a stream serves checkpoints of one frequency")
        facts = {"sample_interval_ns": sample_interval_ns, **facts}
        return Stream(self.model, self.ground, Settings(season), lag, facts)

    def by_band(self, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
        """The lines from the lowest frequency to the highest."""
        lines = [line] if isinstance(line, Radargram) else list(line)
        if not all(isinstance(each, Radargram) for each in lines):
            raise TypeError(
                "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
            )
        if len(lines) != self.bands:
            wanted = "one line"
            if isinstance(self.model, TraceModel):
                bands = (f"{band.frequency_mhz:.4g}" for band in self.model.card.survey.bands)
                wanted += f" each at {', '.join(bands)} MHz"
            raise GprnetError(f"the checkpoint needs {wanted}, not {len(lines)}")
        return sorted(lines, key=period_ns, reverse=True) if len(lines) > 1 else lines
