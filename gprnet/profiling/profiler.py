"""A loaded checkpoint, ready to profile lines."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gprnet import __version__
from gprnet.clutter.line import penetration_time_ns
from gprnet.errors import GprnetError
from gprnet.io import fingerprint
from gprnet.model import Model
from gprnet.processing.steps import common_positions
from gprnet.profiling.boreholes import Hole, read_holes, tie
from gprnet.profiling.depths import depth_intervals
from gprnet.profiling.intake import Intake
from gprnet.profiling.line_pass import STATUSES, UNKNOWN, LinePass, Picks, Settings
from gprnet.profiling.profile import RESULT_FORMAT_VERSION, Profile
from gprnet.radargram import Radargram
from gprnet.simulation.sets import concatenate
from gprnet.spectrum import period_ns
from gprnet.units import LIGHT_M_NS

if TYPE_CHECKING:
    from gprnet.profiling.streaming import Stream

BLOCK_SAMPLES = 1 << 21
# Scans this far apart, in wavelengths in air, see different clutter: about a Fresnel zone.
_INDEPENDENT_WAVELENGTHS = 0.5
_MARGIN_SCANS = 16


def load(name_or_dir: str | Path, device: str = "cpu") -> "Profiler":
    """Load a shipped checkpoint by name, or a folder that `gprnet train` wrote."""
    model = Model.load(name_or_dir)
    model.network.to(device)
    return Profiler(model)


class Profiler:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(
        self,
        line: Radargram | Sequence[Radargram],
        season: str | None = None,
        *,
        time_zero_ns: float | None = None,
        boreholes: str | Path | None = None,
        borehole_unit: str | None = None,
        crs: str | None = None,
        tracker: bool = True,
        feedback: bool = True,
        consistency: bool = True,
    ) -> Profile:
        """Profile a line; for a checkpoint of several frequencies, one line of each."""
        settings = Settings(season, time_zero_ns, tracker, feedback, consistency)
        lines = self.by_band(line)
        intake, line_pass = self._prepare(lines, settings)
        lines = common_positions(lines)
        top, holes, notes = lines[-1], list[Hole](), list[str]()
        if boreholes is not None:
            wavelength_m = self.model.card.survey.top.wavelength_m
            holes, notes = read_holes(Path(boreholes), top, wavelength_m, borehole_unit, crs)
        margin, parts = round(_MARGIN_SCANS / line_pass.weight), []
        step = max(BLOCK_SAMPLES // max(top.samples, self.model.card.survey.samples), 4 * margin)
        for start in range(0, top.traces, step):
            first = max(0, start - margin)
            block = intake.condition([each.data[first : start + step + margin] for each in lines])
            parts.append(line_pass(block)[start - first : start - first + step])
        profile = self._profile(top, concatenate(parts), intake, settings, holes)
        profile.warnings[:0] = [*(text for each in lines for text in each.warnings), *notes]
        profile.record["inputs"] = [fingerprint(each) for each in lines]
        profile.record["input_sha256"] = profile.record["inputs"][-1]["sha256"]
        profile.record["settings"]["boreholes"] = boreholes and str(boreholes)
        if (seen_ns := penetration_time_ns(top, profile.time_zero_ns)) is not None:
            profile.record["penetration_time_ns"] = round(seen_ns, 3)
            profile.record["penetration_depth_m"] = round(_depth_at(profile, seen_ns), 3)
        return profile

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **facts: Any
    ) -> "Stream":
        """A predictor for scans as they are recorded. `facts` are further `Radargram` fields."""
        from gprnet.profiling.streaming import Stream

        return Stream(
            self, Settings(season), lag, {"sample_interval_ns": sample_interval_ns, **facts}
        )

    def by_band(self, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
        lines, bands = (
            [line] if isinstance(line, Radargram) else list(line),
            self.model.card.survey.bands,
        )
        if not all(isinstance(each, Radargram) for each in lines):
            raise TypeError(
                "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
            )
        if len(lines) != len(bands):
            wanted = ", ".join(f"{band.frequency_mhz:.4g}" for band in bands)
            raise GprnetError(
                f"the checkpoint needs one line each at {wanted} MHz, not {len(lines)}"
            )
        return sorted(lines, key=period_ns, reverse=True) if len(lines) > 1 else lines

    def _prepare(self, lines: list[Radargram], settings: Settings) -> tuple[Intake, LinePass]:
        card, spacing_m = self.model.card, lines[-1].trace_spacing_m
        apart_m = _INDEPENDENT_WAVELENGTHS * card.survey.top.wavelength_m
        weight = float(np.clip(spacing_m / apart_m, 0.02, 1)) if spacing_m else 0.3
        line_pass = LinePass(self.model, settings, weight)
        return Intake(lines, card.survey, card.site.name, settings.time_zero_ns), line_pass

    def _profile(
        self,
        line: Radargram,
        picks: Picks,
        intake: Intake,
        settings: Settings,
        holes: list[Hole],
    ) -> Profile:
        model, card, channel = self.model, self.model.card, intake.channels[-1]
        interval_ns, warnings = card.survey.sample_interval_ns, list(intake.warnings)
        found_ns = picks.zero_ns[np.isfinite(picks.zero_ns)]
        zero_ns = float(np.median(found_ns)) if len(found_ns) else channel.zero_ns
        if settings.time_zero_ns is not None:
            zero_ns = settings.time_zero_ns
            for times in (picks.times, picks.earliest, picks.latest):
                times += (picks.zero_ns[:, None] - zero_ns) / interval_ns
        doubt = np.ones(picks.index.shape)
        if holes:
            along_m = np.arange(line.traces) * 0.1 if line.distance_m is None else line.distance_m
            index, doubt, notes = tie(model, picks, holes, along_m, channel.offset_m)
            picks, warnings = replace(picks, index=index), warnings + notes
        depths = depth_intervals(model, picks, np.full(line.traces, channel.offset_m), doubt)

        if picks.clipped.any():
            warnings.append(f"{picks.clipped.sum()} traces were clipped; their peaks were restored")
        if (share := (picks.status == UNKNOWN).mean()) > 0.1:
            warnings.append(f"{share:.0%} of the traces match none of the site's patterns")
        record = {
            "format_version": RESULT_FORMAT_VERSION,
            "version": __version__,
            "site": card.site.name,
            "checkpoint_sha256": card.weights_sha256,
            "settings": asdict(settings),
            "traces": line.traces,
            "status_counts": dict(
                zip(STATUSES, np.bincount(picks.status, minlength=4).tolist(), strict=True)
            ),
            "time_zero_ns": round(zero_ns, 4),
            "window_ns": round(card.survey.window_ns, 4),
            "antenna_offset_m": round(channel.offset_m, 4),
            "direct_wave": channel.direct is not None,
            "penetration_time_ns": None,
            "penetration_depth_m": None,
            "warnings": warnings,
        }
        answers = picks.pattern, picks.probability, picks.status, picks.times * interval_ns
        return Profile(line, card.site, *answers, *depths, record, tuple(holes))


def _depth_at(profile: Profile, time_ns: float) -> float:
    """The depth of a two-way time, through the commonest pattern's median layers."""
    known = profile.pattern[profile.pattern >= 0]
    number = int(np.bincount(known, minlength=1).argmax())
    rows, layers = profile.pattern == number, profile.site.patterns[number].layers
    times_ns, depths_m = [0.0], [0.0]
    for k in range(len(layers) - 1):
        shown = rows & np.isfinite(profile.depth_m[:, k])
        if not shown.any():
            break
        times_ns.append(float(np.median(profile.time_ns[shown, k])))
        depths_m.append(float(np.median(profile.depth_m[shown, k])))
    index = np.sqrt(profile.site.material(layers[len(times_ns) - 1]).permittivity).mean()
    below_m = max(time_ns - times_ns[-1], 0) * LIGHT_M_NS / (2 * index)
    return float(np.interp(time_ns, times_ns, depths_m) + below_m)
