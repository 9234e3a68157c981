"""Every range that the simulator of flat scans draws from, in one table.

Names follow `sections/ranges.py`. One that ends in `_BY_KIND` holds two values: for a scan with
field effects, and for one without.
"""

# --- Foreign ground, which teaches "unknown" (ground.py)
FOREIGN_PERMITTIVITY = 2.5, 80
FOREIGN_DELAY_OVER_WINDOW = 0.02, 0.5
# Conductivity in mS/m, times the window in ns, over permittivity: up to about 100 dB in the window.
FOREIGN_LOSS = 1, 200
# Within this of a pattern's range, no radar could tell the ground from the site's.
ALIKE_PERMITTIVITY_RATIO = 1.5

# --- Antennas and direct waves (responses.py)

SOURCE_SHARES = {"plane": 0.06, "line": 0.5, "point": 0.44}
AIR_LAUNCHED_SHARE = 0.12
# In wavelengths in air.
HIGHEST_AIR_LAUNCHED = 0.4
HIGHEST_SLEDGE = 0.015
SLEDGE_SHARE = 0.4
DIRECT_WAVE_REMOVED_SHARE = 0.15
UNLISTED_LOSS_TANGENT = 0, 0.02
UNLISTED_LOSS_SHARE = 0.5
# In wavelengths in air: about an antenna's width.
LEAST_OFFSET = 0.04
GRID_DISPERSION_SHARE = 0.5
GRID_CELL_WAVELENGTHS = 0, 0.1
SHIELDED_SHARE = 0.5
SHIELDED_DIRECT_FACTOR = 0.03, 1
COUPLING_PULSE_DELAY_PERIODS = 0, 0.4
COUPLING_PULSE_OVER_DIRECT = -2, 2
COUPLING_PULSE_SHARE = 0.7

# --- Pulse, clutter, noise and gain (acquisition.py)

NOISE_ONLY_SHARE = 0.3
IN_BAND_NOISE_SHARE_BY_KIND = 0.4, 0.05
HIGHEST_PULSE_ORDER_BY_KIND = 4.5, 3.2
LOWEST_CYCLES_BY_KIND = 0.65, 0.78
HIGHEST_CYCLES = 1.45
FREE_PHASE_SHARE_BY_KIND = 1, 0.25
MEASURED_PULSE_SHARE = 0.6
NAMED_PULSE_SHARE = 0.8
REPORT_PULSE_SHARE = 0.04
PULSE_STRETCH = 0.87, 1.15
RINGING_PULSE_SHARE = 0.5
PULSE_RING_STRENGTH = 0, 0.45
PULSE_RING_DELAY_PERIODS = 0.4, 1.2
# Reflection coefficients.
WEAKEST_BEDDING_BY_KIND = 0.002, 1e-4
STRONGEST_BEDDING_BY_KIND = 0.04, 0.004
WEAKEST_STONE = 0.015
STRONGEST_STONE_BY_KIND = 0.1, 0.07
MOST_STONES_BY_KIND = 8, 3
STONES_SHARE_BY_KIND = 0.9, 0.4
FOCUSING_LOG_CHANGE_BY_KIND = 0.3, 0.15
FOCUSING_SHARE_BY_KIND = 0.8, 0.25
# Over a mirror's echo in mid-window.
LEAST_NOISE = 4e-4
MOST_NOISE_BY_KIND = 0.05, 0.02
NOISE_OVER_MEASURED = 0.5, 3
MEASURED_NOISE_SHARE = 0.5
WOW_SHARE = 0.4
WOW_OVER_PEAK = -0.05, 0.05
WOW_PERIODS = 1.5, 6
GAINED_SHARE = 0.55
GAIN_NEPERS = 0, 3
EVENING_GAIN_SHARE = 0.75
GAIN_OVER_DECAY = 0.3, 1.2
GAIN_LOG_RIPPLE = 0, 0.5
# An operator's gain has about so many steps, and makes up for so many nepers at most.
GAIN_STEPS, MOST_EVENED_NEPERS = 5, 8
AGC_SHARE = 0.1
AGC_PERIODS = 3, 10
CLIPPED_SHARE_BY_KIND = 0.2, 0.02
FULL_SCALE_OVER_PEAK = 0.3, 0.9

# --- Headers and time zero, as users' files have them (training/trace/examples.py)

UNSTATED_OFFSET_SHARE_BY_KIND = 0.4, 0.04
SHORT_WINDOW_SHARE = 0.06
SHORT_WINDOW_MARGIN = 0.03
WINDOW_FACTOR = 0.97, 1.06
EARLIEST_ZERO_PERIODS = -2
LATEST_ZERO_PERIODS = 2.5
DRIFT_PERIODS = 0.15
HEADER_ERROR_PERIODS = -0.35, 0.35
CUT_START_SHARE = 0.2
CUT_START_PERIODS = -0.6, 0.2
WRONG_SIGN_SHARE = 0.03
STATED_OFFSET_FACTOR = 0.99, 1.01
