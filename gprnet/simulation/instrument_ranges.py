"""Every range of a simulated radar instrument, for flat scans and for rough lines alike.

Names follow `sections/ranges.py`. One that ends in `_BY_KIND` holds two values: for a recording
with field effects, and for one as modelling software would make it.
"""

# --- Antennas and direct waves

DIRECT_WAVE_REMOVED_PROB = 0.18
SHIELDED_PROB, SHIELDED_DIRECT_FACTOR = 0.5, (0.08, 2)
COUPLING_PULSE_PROB, COUPLING_PULSE_DELAY_PERIODS = 0.65, (0, 0.35)
# Many files begin at the first break, or at the direct wave's peak.
CUT_START_PROB, CUT_START_PERIODS = 0.15, (-0.7, 0.3)

# --- The pulse

# The order of a Gaussian's derivative, by quantile. Most real pulses are broad, and a few narrow.
ORDER_QUANTILES = 0, 0.75, 1
PULSE_ORDER_BY_KIND = (0.8, 3, 8), (1, 2.65, 3.2)
MIN_CYCLES_BY_KIND, MAX_CYCLES_BY_KIND = (0.7, 0.78), (1.35, 1.45)
FREE_PHASE_PROB_BY_KIND = 0.7, 0.25
# How often the pulse is the user's measured one, the one that the site names, or else Sullivan's.
MEASURED_PULSE_PROB, NAMED_PULSE_PROB, SULLIVAN_PULSE_PROB = 0.6, 0.8, 0.04
PULSE_STRETCH = 0.87, 1.15
RINGING_PULSE_PROB, PULSE_RING_STRENGTH, PULSE_RING_DELAY_PERIODS = 0.6, (-0.3, 0.7), (0.4, 1.3)
# A stronger ring lengthens the pulse, and follows within this long. Later, it would be an echo.
MAX_SEPARATE_RING, MAX_LONG_PULSE_DELAY_PERIODS = 0.55, 0.6

# --- Noise

# Relative to a perfect reflector's echo in the middle of the window.
MIN_NOISE, MAX_NOISE_BY_KIND = 4e-4, (0.05, 0.02)
# The signal-to-noise ratio at which an echo is visible is lower along a line than in a lone scan.
MIN_SCAN_SNR, MIN_LINE_SNR = 1.5, 0.55
IN_BAND_NOISE_PROB_BY_KIND, MIN_COLOUR_POWER = (0.45, 0.05), 0.3
# Saturation and the antennas' movement leave more noise below the band.
LOW_NOISE_PROB, LOW_NOISE_CORNER_CYCLES = 0.12, 0.25

# --- The receiver and the operator

WOW_PROB, WOW_OVER_PEAK, WOW_PERIODS = 0.35, (-0.05, 0.05), (1.5, 6)
GAINED_PROB, GAIN_NEPERS = 0.55, (0, 3)
# An operator's gain undoes the decay, between a few control points, until the noise shows.
DECAY_GAIN_PROB, GAIN_OVER_DECAY, GAIN_FLOOR_OVER_NOISE = 0.7, (0.3, 1.2), (1, 20)
GAIN_STEPS, GAIN_LOG_RIPPLE = 7, (0, 0.5)
AGC_PROB, AGC_PERIODS, AGC_FLOOR = 0.08, (3, 14), (1e-4, 0.03)
CLIPPED_PROB_BY_KIND, MIN_FULL_SCALE_BY_KIND, MAX_FULL_SCALE = (0.3, 0.02), (0.05, 0.3), 0.9
# Saturation happens in the receiver, before any gain, and may last several periods.
SATURATED_PROB, SATURATION_OVER_PEAK = 0.6, (0.008, 0.6)
# A later filter or noise can hide the flat peaks by which clipping is detected.
HIDDEN_CLIPPING_PROB, NOISE_OVER_RAIL = 0.35, (1e-4, 3e-3)
FILTERED_PROB, LOW_CORNER_CYCLES, HIGH_CORNER_CYCLES = 0.25, (0.2, 0.55), (1.4, 2.4)
