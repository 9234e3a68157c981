"""Check that a line matches the one radar that a one-trace checkpoint was trained for."""

from gprnet.errors import GprnetError
from gprnet.models.trace.card import TraceCard
from gprnet.processing.conditioning import Alignment
from gprnet.processing.grid import MIN_WINDOW_FRACTION, Band
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.radargram import Radargram
from gprnet.support.files import shipped_path
from gprnet.support.text import shell_quote

# The accepted ratios of a line's frequency to the checkpoint's.
STATED_BAND, MEASURED_BAND = (0.7, 1.45), (0.5, 1.9)
OVERRULING_BAND = (0.85, 1.2)
MIN_SAMPLES_PER_PERIOD = 2.5
MAX_SAMPLES_PER_PERIOD = 2000
# A checkpoint accepts offsets and windows a little beyond those of its training.
OFFSET_SLACK_WAVELENGTHS = 0.05
MIN_OFFSET_FACTOR = 0.8
MAX_OFFSET_FACTOR = 1.2
MAX_WINDOW_FACTOR = 1.15


def _mismatch_advice(card: TraceCard, lines: list[Radargram]) -> str:
    """Return advice for lines that do not suit the checkpoint: use --site, or train on them."""
    like = " ".join(f"--like {shell_quote(line.name)}" for line in lines)
    is_shipped = (shipped_path("datasets/sites") / f"{card.site.name[:100]}.toml").is_file()
    site = card.site.name if is_shipped else "SITE.toml"
    return f"Use --site {site} instead, or train: gprnet train {site} {like} --out DIR"


def check_band(card: TraceCard, lines: list[Radargram], line: Radargram, band: Band) -> list[str]:
    """Return warnings about `line`'s frequency, or raise an error if it is too far from `band`."""

    def within(mhz: float | None, limits: tuple[float, float]) -> bool:
        """Return whether a frequency's ratio to the band's is within `limits`, or is unknown."""
        return mhz is None or limits[0] <= mhz / band.frequency_mhz <= limits[1]

    stated, measured = line.frequency_mhz, centre_frequency_mhz(line)
    # Ground shifts the band down, so the measured frequency may overrule the nominal one.
    in_band = within(measured, MEASURED_BAND)
    if stated:
        in_band = within(stated, STATED_BAND) or (
            bool(measured) and within(measured, OVERRULING_BAND)
        )
    well_sampled = (
        MIN_SAMPLES_PER_PERIOD * line.sample_interval_ns
        <= band.period_ns
        <= MAX_SAMPLES_PER_PERIOD * line.sample_interval_ns
    )
    if not (in_band and well_sampled):
        details = [f"{stated:.4g} MHz by its header"] if stated else []
        details += [f"{measured:.4g} MHz by its data"] if measured else []
        details += [f"sampled every {line.sample_interval_ns:.4g} ns"]
        low, high = (ratio * band.frequency_mhz for ratio in STATED_BAND)
        raise GprnetError(
            f"{line.name}: its band is {', '.join(details)}, but the checkpoint supports "
            f"{low:.4g} to {high:.4g} MHz. {_mismatch_advice(card, lines)}"
        )
    if within(measured, MEASURED_BAND):
        return []
    return [
        f"the data's band is near {measured:.4g} MHz, far from the checkpoint's "
        f"{band.frequency_mhz:.4g} MHz, so the depths may be wrong. {_mismatch_advice(card, lines)}"
    ]


def check_recording(
    card: TraceCard, lines: list[Radargram], line: Radargram, band: Band, alignment: Alignment
) -> list[str]:
    """Return warnings if `line`'s antenna offset, direct wave or window differs from training.

    Raise an error if the window is too short. `lines`, those of all bands, are named in the advice.
    """
    warnings, window_ns = [], card.survey.window_ns
    (low_m, high_m), slack_m = band.offset_m, OFFSET_SLACK_WAVELENGTHS * band.wavelength_m
    if (
        not MIN_OFFSET_FACTOR * low_m - slack_m
        <= alignment.offset_m
        <= MAX_OFFSET_FACTOR * high_m + slack_m
    ):
        warnings.append(
            f"the antenna offset, {alignment.offset_m:.3g} m, is outside the checkpoint's "
            f"{low_m:.3g} to {high_m:.3g} m, so shallow depths are less certain than stated"
        )
    if band.direct_wave not in (None, alignment.direct is not None):
        warnings.append(
            f"the checkpoint was trained {'with' if band.direct_wave else 'without'} a direct "
            f"wave, unlike this line, so the depths may be wrong. {_mismatch_advice(card, lines)}"
        )
    recorded_ns = line.window_ns - alignment.zero_ns
    if recorded_ns < MIN_WINDOW_FRACTION * window_ns:
        raise GprnetError(
            f"{line.name}: it records {recorded_ns:.4g} ns after time zero, but the checkpoint "
            f"expects {window_ns:.4g} ns and needs at least "
            f"{MIN_WINDOW_FRACTION * window_ns:.4g}. {_mismatch_advice(card, lines)}"
        )
    if recorded_ns > MAX_WINDOW_FACTOR * window_ns:
        warnings.append(f"only the first {window_ns:.4g} of {recorded_ns:.4g} ns are used")
    return warnings
