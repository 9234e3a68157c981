"""The steps before and after the pass over a line, which whole lines and streams share."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from gprnet import __version__
from gprnet.errors import GprnetError
from gprnet.models.trace import Model
from gprnet.processing.spectrum import period_ns
from gprnet.profiling.boreholes import Hole, tie
from gprnet.profiling.depths import depth_intervals
from gprnet.profiling.intake import Intake
from gprnet.profiling.line_pass import LinePass
from gprnet.profiling.picks import STATUSES, UNKNOWN, Picks, Settings
from gprnet.profiling.profile import RESULT_FORMAT_VERSION, Profile
from gprnet.radargram import Radargram
from gprnet.support.units import LIGHT_M_NS

# Scans this far apart, in wavelengths in air, see different clutter: about a Fresnel zone.
_INDEPENDENT_WAVELENGTHS = 0.5


def by_band(model: Model, line: Radargram | Sequence[Radargram]) -> list[Radargram]:
    lines, bands = (
        [line] if isinstance(line, Radargram) else list(line),
        model.card.survey.bands,
    )
    if not all(isinstance(each, Radargram) for each in lines):
        raise TypeError(
            "predict takes a Radargram: use gprnet.read(path), or Radargram(array, ...)"
        )
    if len(lines) != len(bands):
        wanted = ", ".join(f"{band.frequency_mhz:.4g}" for band in bands)
        raise GprnetError(f"the checkpoint needs one line each at {wanted} MHz, not {len(lines)}")
    return sorted(lines, key=period_ns, reverse=True) if len(lines) > 1 else lines


def prepare(model: Model, lines: list[Radargram], settings: Settings) -> tuple[Intake, LinePass]:
    card, spacing_m = model.card, lines[-1].trace_spacing_m
    apart_m = _INDEPENDENT_WAVELENGTHS * card.survey.top.wavelength_m
    weight = float(np.clip(spacing_m / apart_m, 0.02, 1)) if spacing_m else 0.3
    line_pass = LinePass(model, settings, weight)
    return Intake(lines, card.survey, card.site.name, settings.time_zero_ns), line_pass


def assemble(
    model: Model,
    line: Radargram,
    picks: Picks,
    intake: Intake,
    settings: Settings,
    holes: list[Hole],
) -> Profile:
    card, channel = model.card, intake.channels[-1]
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
    if (share := (picks.probability < 0.6).mean()) > 0.1:
        warnings.append(f"the pattern is in doubt at {share:.0%} of the traces; check the figure")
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
    times_ns = np.where(picks.shown, picks.times * interval_ns, np.nan)
    answers = picks.pattern, picks.probability, picks.status, times_ns
    return Profile(line, card.site, *answers, *depths, record, tuple(holes))


def depth_at(profile: Profile, time_ns: float) -> float:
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
