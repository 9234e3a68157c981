"""Every range that the simulator of flat scans draws from, in one table.

Names follow `sections/ranges.py`. One that ends in `_BY_KIND` holds two values: for a scan with
field effects, and for one without.
"""

# --- Ground that is foreign to the site, to train the class "unknown" (ground.py)
FOREIGN_PERMITTIVITY = 2.5, 80
FOREIGN_DELAY_OVER_WINDOW = 0.02, 0.5
# Conductivity in mS/m, times the window in ns, over permittivity: up to about 100 dB in the window.
FOREIGN_LOSS = 1, 200
# Within this ratio of a pattern's range, a radar cannot distinguish the ground from the site's.
SIMILAR_PERMITTIVITY_RATIO = 1.5

# --- Antennas and direct waves (responses.py)

SOURCE_PROBS = {"plane": 0.06, "line": 0.5, "point": 0.44}
AIR_LAUNCHED_PROB = 0.12
# In wavelengths in air.
MAX_AIR_LAUNCHED_HEIGHT = 0.4
MAX_SLEDGE_HEIGHT = 0.015
SLEDGE_PROB = 0.4
UNLISTED_LOSS_TANGENT = 0, 0.02
UNLISTED_LOSS_PROB = 0.5
# In wavelengths in air: about an antenna's width.
MIN_OFFSET = 0.04
GRID_DISPERSION_PROB = 0.5
GRID_CELL_WAVELENGTHS = 0, 0.1
COUPLING_PULSE_OVER_DIRECT = -2, 2

# --- Clutter and noise (acquisition.py)

NOISE_ONLY_PROB = 0.3
# Reflection coefficients.
MIN_BEDDING_BY_KIND = 0.002, 1e-4
MAX_BEDDING_BY_KIND = 0.04, 0.004
MIN_STONE = 0.015
MAX_STONE_BY_KIND = 0.1, 0.07
MAX_STONES_BY_KIND = 8, 3
STONES_PROB_BY_KIND = 0.9, 0.4
FOCUSING_LOG_CHANGE_BY_KIND = 0.3, 0.15
FOCUSING_PROB_BY_KIND = 0.8, 0.25
NOISE_OVER_MEASURED = 0.5, 3
MEASURED_NOISE_PROB = 0.5

# --- Headers and time zero, as users' files have them (training/trace/examples.py)

UNSTATED_OFFSET_PROB_BY_KIND = 0.4, 0.04
SHORT_WINDOW_PROB = 0.06
SHORT_WINDOW_MARGIN = 0.03
WINDOW_FACTOR = 0.97, 1.06
EARLIEST_ZERO_PERIODS = -2
LATEST_ZERO_PERIODS = 2.5
DRIFT_PERIODS = 0.15
HEADER_ERROR_PERIODS = -0.35, 0.35
WRONG_SIGN_PROB = 0.03
STATED_OFFSET_FACTOR = 0.99, 1.01
