"""Every range that the line simulator draws from, in one table.

The ranges are wide so that no real line lies outside them. When a real line fails, widen the
range or add the missing effect, and train again.

- A `_PROB` is a probability. A `_PROBS` pair is for short and other windows, unless noted.
- Any other pair is a range, drawn uniformly or log-uniformly; a count's excludes its upper end.
- A `_NORMAL` pair is a mean and a standard deviation. A `SWELL` is an undulation's length.
- `_PERIODS` are times. `_WAVELENGTHS` are lengths in the layer itself. `_CYCLES` are frequencies
  relative to the pulse's centre frequency. `_TRACES` are lengths along the line.
- `A_OVER_B` is a ratio. A `_LOG_CHANGE` is the standard deviation of a logarithm along the line.
- `MIRROR` is the echo of a perfect reflector at the same time. A `_LEVEL` is relative to it.
"""

# --- Sites, as users describe them (sites.py)

SHIPPED_WINDOW_FACTOR = 0.85, 1.2
STATED_HEIGHT_PROB = 0.14
STATED_RAISED_PROB = 0.7
LOWEST_OVER_HIGHEST_HEIGHT = 0.4, 1
THIN_COVER_PROB = 0.33
THIN_COVER_PERIODS = 2, 6
FROZEN_LAKE_PROB = 0.35
WELL_KNOWN_MATERIAL_PROB = 0.8
THINNEST_OVER_THICKEST = 0.04, 0.6
PATTERN_WITHOUT_A_LAYER_PROB = 0.35
PATTERN_WITH_OTHER_BASE_PROB = 0.12
INTERFACE_COUNT_PROBS = (0.46, 0.33, 0.13, 0.05, 0.03)
SHIPPED_PROB = 0.25
# The ratio of a range's ends: narrow for a measured permittivity, wide for a guess.
PERMITTIVITY_RANGE_RATIO = (1.08, 4.0)
# The deepest interface's latest time, in windows. Users' ranges often pass the window's end.
DEEPEST_WINDOWS = (0.6, 1.4)
WINDOW_LOSS_NEPERS = (0.2, 7.0)
# The height of horn antennas and drones, in wavelengths in air.
STATED_HEIGHT = (0.4, 3.5)
MIN_SHIPPED_PERIOD_FACTOR = 0.45
MAX_SHIPPED_PERIOD_FACTOR = 2.2
MIN_LAYER_PERIODS = 1.5
MIN_LOG_CONTRAST = 0.45
BOTTOM_RANGE_FACTOR = 1.6
WELL_KNOWN_RANGE_RATIO = 1.5
WELL_KNOWN_MATERIAL_RATIO = 1.6
MIN_PERMITTIVITY = 1.1
MAX_PERMITTIVITY = 90.0
PATTERN_WITHOUT_BASE_PROB = 0.7
SHALLOWER_PATTERN_PROB = 0.35
MIN_PERIODS_PER_INTERFACE = 5.5
MAX_HEIGHT_OVER_WINDOW = 1 / 8
LAKE_WITH_SHORE_PROB = 0.75
# A record of fewer periods counts as short. Most such records are of built structures.
SHORT_WINDOW_PERIODS = 20
# Slabs, linings and test boxes have one known stack of layers.
STRUCTURE_PROBS = 0.55, 0.08
STRUCTURE_DEEPEST_WINDOWS = 0.6, 1.25
STRUCTURE_THINNEST_OVER_THICKEST = 0.1, 0.5
METAL_BASE_PROB, METAL_PERMITTIVITY, METAL_LOSS_NEPERS = 0.15, 100.0, 2.0
# Anything from a void to wet rock may lie behind a structure: up to this times its permittivity.
UNKNOWN_BASE_PROB, UNKNOWN_BASE_FACTOR = 0.3, (1.2, 3)

# --- Layers and their relief (geology.py)

PATTERN_BOUNDARY_ALONG_LINE = 0.15, 0.85
PINCH_OUT_OVER_LINE = 0.04, 0.5
UNCONFORMITY_PROB = 0.55
MOISTURE_LOG_CHANGE = 0.003, 0.05
MOISTURE_WAVELENGTHS = 3, 30
EVENLY_DRAWN_THICKNESS_PROB = 0.75
LEVEL_SLOPE = 0.002, 0.02
SWELL_WAVELENGTHS = 2.5, 30
SWELL_SMOOTHNESS = 2, 4
TILT_OVER_SLOPE_NORMAL = 0, 0.6
# Drawn separately for the two sides of the line.
FLANK_PROB = 0.13
FLANK_SLOPE = 0.2, 0.9
# Both flanks climb, as in a pit, or under a mound whose surface is drawn level.
BASIN_PROB = 0.06
FAULT_PROB = 0.06
FAULT_THROW_WAVELENGTHS_NORMAL = 0, 0.8
BUMP_WAVELENGTHS = 0.4, 3
BUMP_SMOOTHNESS = 1.1, 2
FADING_OUT_PROB = 0.6
PATTERN_CHANGE_PROB = 0.3
# At a trench's wall, or where two lines are joined, no layer thins or fades first.
ABRUPT_CHANGE_PROB = 0.3
# Users list "no interface" to be safe, but seldom survey where they expect it.
EMPTY_GROUND_WEIGHT = 0.6
# From a nearly level water table to a valley's flank.
SLOPE = (0.035, 0.6)
LEVEL_PROB = 0.14
# A structure's layers have a nearly constant thickness.
GENTLE_PROBS, GENTLE_FACTOR = (0.6, 0), 0.25
# RMS roughness, in wavelengths in the layer above.
ROUGHNESS, BEDROCK_ROUGHNESS, BEDROCK_PROB = (0.02, 0.3), (0.12, 0.5), 0.3
# Blasted rock leaves arches that meet in narrow peaks.
BLASTED_PROBS = 0.3, 0.06
ARCH_WAVELENGTHS, ARCH_HEIGHT_OVER_THICKNESS, MAX_ARCH_HEIGHT = (0.8, 4), (0.08, 0.32), 1.0
# Where rock fell out, an interface climbs far and steeply, even above the site's range.
DOMES_PROBS, DOME_COUNT = (0.3, 0.05), (1, 4)
DOME_WAVELENGTHS, DOME_HEIGHT_OVER_THICKNESS, MAX_DOME_HEIGHT = (1, 9), (0.2, 0.65), 2.5
# Built or washed surfaces have relief, but no bumps.
SMOOTH_RELIEF_PROB, SMOOTH_RELIEF_POWER = 0.14, (4, 7)
# Users' ranges are sometimes a little too narrow.
OUT_OF_RANGE_PROB = 0.06
# The ground extends past the line's ends, because echoes also come from there.
MARGIN_OVER_WINDOW = 0.25
MAX_MARGIN_WAVELENGTHS = 14
ERODED_OVER_THINNEST = 0.6
MOISTURE_CHANGE_OVER_RANGE = 0.2
MIN_INDEX = 1.02
OUT_OF_RANGE_THINNER = 0.7
OUT_OF_RANGE_THICKER = 1.25
# An interface whose range reaches this fraction of the window may dip out of the window.
NEAR_WINDOW_END = 0.75
DIVING_DEPTH_OVER_WINDOW = 0.65
RELIEF_BEYOND_RANGE = 0.1
LEVEL_ROUGHNESS_FACTOR = 0.2
MAX_ROUGHNESS_OVER_THICKNESS = 0.18
MIN_THICKNESS_WAVELENGTHS = 0.02
PINCHED_OVER_FULL = 0.02

# --- What lies inside a layer (scatterers.py)

# Open water has no stones or beds, though echoes from beside the line can resemble either. So this
# probability is drawn once for scatterers and once for bedding.
CLEAR_WATER_PROB, MIN_WATER_INDEX = 0.7, 8.6
STONES_PROB = 0.7
SPECKLE_PROB = 0.35
TOP_RUBBLE_PROB = 0.35
BASE_RUBBLE_PROB = 0.12
DRAPE_PROB = 0.2
BEDS_PROB = 0.55
LONE_BEDS_PROB = 0.14
LONG_BEDS_PROB = 0.2
STONE_LOG_SIZE_NORMAL = -0.3, 0.6
SPECKLES_PER_SQUARE_WAVELENGTH = 0.3, 2.5
SPECKLE_ZONE_PROB = 0.6
ZONE_SWELL_WAVELENGTHS = 3, 15
ZONE_EDGE_WITHIN_LAYER = 0.2, 0.9
LOWER_ZONE_PROB = 0.75
ZONE_EDGE_WAVELENGTHS = 1, 5
BLOCKS_PER_WAVELENGTH = 0.5, 3
RUBBLE_WAVELENGTHS = 0.3, 3
RUBBLE_STRENGTH = 0.015, 0.13
DRAPE_SWELL_WAVELENGTHS = 5, 30
DRAPE_SMOOTHING_WAVELENGTHS = 0.5, 5
FORESET_SLOPE = 0.08, 0.6
FORESET_PROB = 0.5
BED_SLOPE_SCATTER = 0.01, 0.25
BED_LENGTH_PER_SQUARE_WAVELENGTH = 0.03, 0.7
LONE_BED_OVER_LONGEST = 0.3, 1
LONE_BED_COUNT = 1, 5
BED_LENGTH_FACTOR = 0.4, 1.4
BED_WANDER_WAVELENGTHS_NORMAL = 0, 0.15
BED_END_SHARPNESS = 1.5, 8
UNLISTED_COUNT = 1, 4
UNLISTED_SWELL_WAVELENGTHS = 3, 25
UNLISTED_SLOPE = 0.03, 0.4
UNLISTED_CONFORMING_PROB = 0.5
UNLISTED_DEPTH_WAVELENGTHS = 0.7, 10
LONG_BED_COUNT = 2, 7
LONG_BED_WANDER_WAVELENGTHS_NORMAL = 0, 0.4
LONG_BED_STRENGTH_FACTOR = 0.4, 1
# Strengths are a reflection coefficient times a width in the layer's wavelengths.
STONE_STRENGTH = (0.015, 0.3)
STONES_PER_SQUARE_WAVELENGTH = (0.004, 0.2)
SPECKLE_STRENGTH = (0.003, 0.05)
# Dense speckle, as in wet ice, nearly hides the base. Its strength is over the base's reflection.
DENSE_SPECKLE_GAIN, DENSE_SPECKLE_PROB = (0.15, 0.75), 0.16
BED_REFLECTION = (0.007, 0.13)
BED_LENGTH = (2.5, 42)
# A bed that runs the whole line is an interface, unless it is much weaker than the layer's base.
LONG_BED_OVER_BASE = (0.05, 0.45)
MAX_LONG_BED_REFLECTION = 0.06
# Relative to the reflection of the last listed interface.
UNLISTED_REFLECTION, UNLISTED_PROB = (0.2, 1.1), 0.25
# A drape's reflection relative to the base under it, and its height above that, in wavelengths.
DRAPE_REFLECTION, DRAPE_HEIGHT = (0.08, 0.5), (0.5, 4.0)
LONE_BED_REFLECTION = (0.05, 0.4)
# Replaces the base's reflection where the ground has no interface.
DEFAULT_REFLECTION = 0.04
MAX_STONE_STRENGTH = 0.4
ZONE_EDGE_WANDER = 0.3
DRAPE_LOG_CHANGE = 0.4
BED_REACH_OVER_LENGTH = 0.7
LONG_BED_MEAN = 0.8
LONG_BED_FADING = 0.6
DRAPE_FADING_WAVELENGTHS = 6
LONG_BED_SWELL_WAVELENGTHS = 8
LONG_BED_FADING_WAVELENGTHS = 5
INNER_DRAPES = 0, 3
BED_WANDER_WAVELENGTHS = 4

# A cover is an unlisted layer above the site's minimum depth, such as a slab on the listed fill.
COVER_PROB, COVER_OVER_THINNEST, COVER_REFLECTION = 0.2, (0.35, 0.9), (0.4, 2.5)
# A rival is an unlisted interface, such as a water table, above the stronger one that users want.
RIVAL_OVER_THICKNESS, RIVAL_REFLECTION, LEVEL_RIVAL_PROB = (0.45, 0.9), (0.25, 1.0), 0.5
# Stratified ground has many unlisted interfaces, such as the beds of a gravel or a rock's partings.
STRATIFIED_PROB, STRATIFIED_LAYER_PROB, STRATA_COUNT = 0.3, 0.75, (1, 11)
# A layer's typical reflection coefficient, and each stratum's factor on it.
STRATA_REFLECTION, STRATA_FACTOR = (0.03, 0.25), (0.4, 2)
# The strata of a set share their relief, and each adds a fraction of its own, so they converge.
NEW_STRATA_SET_PROB, STRATA_DIVERGENCE, STRATA_SMOOTHNESS = 0.3, (0.1, 0.8), (1.8, 3.5)
DIPPING_STRATA_PROB, STRATA_DIP, ENDING_STRATUM_PROB = 0.5, (0.03, 0.5), 0.2

# --- Bars and pipes (steel.py)

MESH_PROBS = 0.36, 0.05
MESH_OVER_THICKNESS = 0.2, 0.65
MAX_MESH_WAVELENGTHS = 3.0
BAR_PITCH_WAVELENGTHS = 0.4, 4
BAR_PITCH_LOG_CHANGE = 0.01, 0.25
BAR_STRENGTH, BAR_LOG_CHANGE = (0.1, 0.9), (0.05, 0.4)
# A row of bars reflects at most this fraction of a plane wave.
MAX_MESH_REFLECTION = 0.7
MESH_SAG_WAVELENGTHS, MESH_SWELL_WAVELENGTHS = (0.01, 0.2), (2, 15)
BAR_SCATTER_WAVELENGTHS = 0.004, 0.05
PARTIAL_MESH_PROB, SECOND_MESH_PROB = 0.25, 0.2
# Bars that run along the line echo like a sheet. The factor is relative to the crossing bars.
LENGTHWISE_PROB, LENGTHWISE_FACTOR = 0.6, (0.2, 1.5)
MESH_BOUNCE_FACTOR = 0.05, 0.4
PIPES_PROB, PIPE_COUNT, PIPE_STRENGTH = 0.14, (1, 5), (0.15, 1.2)
STREET_PIPE_COUNT = 3, 10
PIPE_DEPTH_OVER_WINDOW = 0.06, 0.6
RINGING_PIPE_PROB, PIPE_RINGS = 0.6, 12
PIPE_RING_PERIODS, PIPE_RING_FACTOR = (0.7, 2.5), (0.45, 0.92)

# --- Antennas (response.py)

HEIGHT_LOG_CHANGE = 0.003, 0.08
HEIGHT_CHANGE_TRACES = 2, 30
# The antenna offset in wavelengths in air, from shielded pairs to separate antennas.
OFFSET = (0.11, 0.6)
# (probability, maximum height) if the site gives no height: a sledge, a cart, or rarely a horn.
UNSTATED_HEIGHTS = ((0.8, 0.02), (0.16, 0.45), (0.04, 2.5))

# --- The kinematic solver (kinematic.py)

POINT_SOURCE_PROB = 0.7
MIGRATED_HYPERBOLA_WIDTH = 0.12, 0.45
FLAT_POINT_SOURCE_PROB = 0.7
FLAT_STONE_REFLECTION = 0.01, 0.08
FLAT_STONE_COUNT = 0, 6
FLAT_BEDDING_FACTOR = 0.05, 0.5
RESONANCE_STRENGTH = -0.7, 0.7
FADING_WAVELENGTHS = 1.5, 15
FADING_LOG_CHANGE = 0, 0.9
GRADUAL_INTERFACE_FACTOR = 0.3, 1
GRADUAL_INTERFACE_PROB = 0.4
SURFACE_BOUNCE_FACTOR = 0.5, 1.5
# A gap, a membrane or debris behind an interface lengthens its echo by a varying amount.
REVERBERATION_PROB, MAX_REVERBERATIONS = 0.35, 3
REVERBERATION_PERIODS, REVERBERATION_FACTOR = (0.35, 1.4), (0.25, 0.85)
REVERBERATION_WAVELENGTHS, REVERBERATION_LOG_CHANGE = (1.5, 12), 0.3
MAX_REVERBERATION_FACTOR = 1.1
# An interface may also ring for many periods, longest where it reflects most strongly.
LONG_RINGING_PROBS, LONG_RINGS = (0.25, 0.06), 7
LONG_RING_PERIODS, LONG_RING_FACTOR = (0.5, 1.3), (0.7, 1.0)
# Voids multiply the echo's amplitude locally by this factor.
VOIDS_PROB, VOID_FACTOR, MAX_REFLECTION = 0.25, (2, 6), 0.9
VOIDS_AT_PEAKS_PROB = 0.6
# A listed interface may have almost no contrast.
FAINT_INTERFACE_PROB, FAINT_INTERFACE_FACTOR = 0.08, (0.05, 0.4)
BEDDING_PROB = 0.85
BEDDING_SLOPE_NORMAL = 0, 0.35
DIPPING_BEDDING_PROB = 0.4
BEDDING_WANDER_PERIODS = 0, 0.7
BEDDING_WANDER_TRACES = 3, 20
BEDDING_WAVELENGTHS = 0.5, 7
MIGRATED_PROB = 0.17
# Migration turns hyperbolas into smiles if its velocity is too high, and noise spikes always.
OVERMIGRATED_PROB, SMEARED_SPIKES_PROB = 0.4, 0.4
SMEARED_SPIKE_COUNT, SMEARED_SPIKE_STRENGTH = (3, 200), (0.005, 0.12)
# Ground with interfaces only, such as cold ice, clean sand, or another program's model.
CLEAN_GROUND_PROB = 0.08
# Reflection coefficient of the fine layering within a period.
BEDDING_REFLECTION = (0.005, 0.05)
# Water pockets, voids and metal echo more strongly than any interface.
CLUTTER_GAIN, CLUTTER_GAIN_PROB = (1.5, 4.0), 0.25
# Rayleigh scattering grows with this power of frequency, up to a corner in cycles per period.
RAYLEIGH_POWER, RAYLEIGH_CORNER = (0.3, 2.2), (0.5, 2.0)
# A wave that enters a stone or a pocket comes out again after this delay, in periods.
RESONANCE_DELAY, RESONANCE_PROB = (0.6, 2.5), 0.3
# An antenna's beam pattern is the squared cosine raised to one of these powers.
BEAM_POWERS = 1, 1, 2, 2, 3, 5
MAX_SURFACE_BOUNCES = 6
# A power of 3 gives a few strong beds among many faint ones.
BEDDING_POWERS = 1, 3
# The taper halves the direct waves this long before the end of their window.
DIRECT_TAPER_PERIODS = 3

# --- The FDTD's ground (full_wave.py)

GRAIN_WAVELENGTHS = 0.15, 3
TEXTURE_LOG_CHANGE = (0.006, 0.13)
# (contrast gain, maximum permittivity over the ground's) for dry stones and for water pockets.
DRY_STONES, WET_STONES, WET_PROB = (1.5, 3.0), (5.0, 9.0), 0.3
# Cells are sized for at least this refractive index, even in snow.
MIN_GRID_INDEX = 1.6
GRAIN_HEIGHT_WAVELENGTHS = 0.12
STONE_BLUR_CELLS = 0.9
VOID_OVER_GROUND_PERMITTIVITY = 0.15

# This scales the layers' texture relative to the interfaces in the exploding-reflector solver.
EXPLODED_TEXTURE_FACTOR = 0.3, 1

# --- Augmentation of solved lines (augmentation.py)

# A line that was enlarged further would lack the top of the pulse's band.
SCALE_FACTOR = 0.75, 1.15
CUT_LINE_PROB, CUT_OVER_WHOLE_LINE = 0.5, (0.6, 1)
BEND_PROB, BEND_LOG_CHANGE, BEND_TRACES = 0.8, (0.02, 0.14), (10, 50)
BORROWED_CLUTTER_PROB, BORROWED_CLUTTER_FACTOR = 0.4, (0.3, 1)
BORROWED_TAPER_PERIODS = 4

# --- The instrument and its movement (recording.py, trace_positions.py)

# The noise is relative to the mirror's echo at a random time in the later part of the window.
NOISE_REFERENCE_IN_WINDOW = 0.35, 1
# The loss over the whole window that a site does not state.
UNLISTED_LOSS_PROB, UNLISTED_LOSS_NEPERS, MAX_UNLISTED_NEPERS_PER_PERIOD = 0.8, (0, 7), 0.35
DRIFT_TRACES = 8, 100
UNEVEN_PACE_PROB = 0.2
PACE_LOG_CHANGE = 0.1, 0.45
STOP_PROB = 0.12
STOP_TRACES = 3, 25
GAP_PROB = 0.07
GAP_TRACES = 3, 15
# Stationary scans from a few positions, joined end to end.
STANDING_PROBS, STANDING_SPOTS = (0.12, 0.02), (1, 7)
# A textbook instrument has a simple pulse, white noise and exponential gain, and no other fault.
TEXTBOOK_PROB, FLAT_TEXTBOOK_PROB = 0.05, 0.55
WHOLLY_REMOVED_DIRECT_PROB = 0.5
COUPLING_PULSE_OVER_MIRROR = 0.05, 2.5
FLUCTUATION_PROB = 0.6
FLUCTUATION_DELAY_PERIODS = 0, 2.2
FLUCTUATION_TRACES = 2, 40
DISPERSION_PROB = 0.5
LATE_NEPERS_PER_CYCLE = 0, 1.8
LATE_PHASE_RADIANS_NORMAL = 0, 0.9
COUPLING_LOG_CHANGE = 0.01, 0.3
COUPLING_TRACES = 0.5, 20
STACKED_NOISE_PROB = 0.3
STACKED_NOISE_TRACES = 2, 6
# The fluctuation of the direct waves along the line, relative to their peak.
FLUCTUATION = (0.03, 0.6)
# RMS errors of time zero.
JITTER_PERIODS, DRIFT_PERIODS = (0.002, 0.07), (0.01, 0.35)
MIN_PEAK_OVER_MIRROR = 0.05
# Oversampled traces are noisier, but by less than stacking removes.
OVERSAMPLED_NOISE_POWER = 0.25
VISIBLE_MARGIN_PERIODS = 0.3
FLUCTUATION_SMOOTHNESS = 1.5
FLUCTUATION_DECAY_PERIODS = 1.5
LATE_PIVOT_CYCLES = 0.85
STACKED_NOISE_FACTOR = 1.4
PACE_TRACES = 6
# An echo's strength is averaged over this many traces to decide whether it is visible.
SNR_TRACES = 9
# Coupling pulses are spikes: Gaussians this many times shorter than a period.
SPIKES_PER_PERIOD = 7
FLUCTUATION_ECHOES = 3

# --- Interference from above the ground (interference.py)

RINGING_PROB = 0.65
RINGING_DECAY_PERIODS = 1, 8
BANDS_PROB = 0.5
BANDS_REFERENCE_IN_WINDOW = 0.3, 1
DECAYING_BANDS_PROB = 0.5
TONE_PROB = 0.3
TONE_CYCLES = 0.5, 1.2
BAND_WANDER_RADIANS = 0.02, 0.6
BAND_WANDER_TRACES = 3, 60
METAL_MEAN_COUNT = 0.2
METAL_START_PERIODS = 1, 6
METAL_PERIODS_PER_TRACE = 0, 0.6
METAL_LEAN_NORMAL = 0, 0.5
LEANING_METAL_PROB = 0.5
METAL_WIDTH_TRACES = 1, 9
METAL_CYCLES = 0.6, 1.3
METAL_DECAY_PERIODS = 3, 50
METAL_OVER_MIRROR = 0.02, 0.4
AIR_ECHO_PROB = 0.25
AIR_ECHO_COUNT = 1, 7
BESIDE_THE_LINE_PROB = 0.75
AIR_ECHO_ALONG_LINE = -0.3, 1.3
BAD_TRACES_PROB = 0.15
BAD_TRACE_COUNT = 1, 6
BURST_OVER_NOISE = 2, 40
BURST_NOT_DEAD_PROB = 0.7
RINGING_OVER_DIRECT, BANDS_OVER_MIRROR = (0.004, 0.2), (0.002, 0.05)
AIR_ECHO_LEVEL = (0.007, 0.2)
AIR_ECHO_LOG_CHANGE = 0.3
AIR_ECHO_FADING_TRACES = 5
# This many traces or fewer are lone scans, which get no effect that needs a line.
MAX_LONE_TRACES = 16
BANDS_OVER_TONE = 3
# Repeats of whatever echoes within the first periods.
RING_DOWN_PROB, RING_DOWN_SOURCE_PERIODS, RING_DOWN_LEVEL = 0.2, (2, 6), (0.01, 0.2)
RING_DOWN_DELAY_PERIODS, RING_DOWN_DECAY_PERIODS = (0.8, 5), (4, 60)
RING_DOWN_LOG_CHANGE, MAX_RING_DOWN_FACTOR = 0.4, 0.7
# Horizontal bands that are as strong as an interface's echo.
STRONG_BANDS_PROBS, STRONG_BANDS_LEVEL, STRONG_DECAY_PERIODS = (0.4, 0.1), (0.02, 0.22), (2.5, 15)
# Where an antenna lifts or tilts, its ringing changes over the whole trace.
LIFTS_PROBS, LIFT_COUNT, LIFT_TRACES = (0.45, 0.12), (1, 9), (1.5, 30)
LIFT_OVER_MIRROR, LIFT_DECAY_PERIODS = (0.015, 0.25), (3, 30)
HUM_PROB, HUM_CYCLES, HUM_OVER_NOISE = 0.06, (0.7, 2.2), (0.7, 5)

# --- The operator's processing (postprocessing.py)

BACKGROUND_REMOVED_PROB = 0.55
BACKGROUND_WINDOW_OVER_LINE = 0.3, 3
MUTE_PERIODS = 1, 3.5
USUAL_START_PERIODS = -3, -1
REMOVED_THOUGH_EXPECTED_PROB = 0.03
REMOVED_AS_EXPECTED_PROB = 0.9
CUT_WITHOUT_DIRECT_WAVE_PROB = 0.7
# Lines stored as images, (with, without) a direct wave. Full scale is over twice the mean level.
PICTURE_PROBS, PICTURE_FULL_SCALE, PICTURE_LEVELS = (0.02, 0.2), (1.2, 6), 127
PICTURE_GAIN_PERIODS = 3, 8
PICTURE_BLUR_SAMPLES, PICTURE_NOISE_LEVELS = (0.3, 0.9), (0.3, 6)
SHORT_WINDOW_REMOVED_PROB = 0.35

# --- Headers and sites, as users supply them (training/section/lines.py)

NOISE_ONLY_OVER_SIGNAL = 0.1, 3
WINDOW_FACTOR = 0.8, 1.03
OVERSAMPLED_COLUMN_WAVELENGTHS = 0.25, 0.33
MIN_FDTD_WINDOW_FACTOR = 0.6
MAX_FDTD_WINDOW_FACTOR = 1.3
HEADER_ERROR_PERIODS = -0.7, 0.2
STATED_SPACING_FACTOR = 0.95, 1.05
STATED_SPACING_PROB = 0.88
# The survey wheel was not calibrated, or the site's velocity is far from the true one.
WRONG_SPACING_PROB, WRONG_SPACING_FACTOR = 0.05, (0.3, 4)
STATED_TIME_ZERO_PROB = 0.7
STATED_OFFSET_PROB = 0.7
# A user with no site may still guess the permittivity.
GUESSED_PERMITTIVITY_FACTOR = 1.3
GUESSED_PERMITTIVITY_PROB = 0.4
# A site is foreign to a line if most traces have a clear echo this far outside its times.
FOREIGN_LATE_FACTOR = 1.4
FOREIGN_EARLY_FACTOR = 0.6
FOREIGN_TRACE_FRACTION = 0.8
# The maximum log change of the (lower, upper) ends of thickness, permittivity and loss.
RANGE_LOG_WIDENING = [[-0.6, 0.4], [-0.15, 0.15], [0, 0.7]]
# (probability, minimum, maximum) trace spacing in wavelengths in the ground, the commonest first.
SPACINGS = ((0.58, 0.16, 0.4), (0.25, 0.4, 0.8), (0.09, 0.06, 0.16), (0.08, 0.8, 2.5))
# Lines of flat layers with every multiple, gently bent.
LAYERED_PROB, LAYERED_SPACING = 0.06, (0.15, 0.9)
# Sullivan's site has the most layers, and so needs the most flat scans.
DEEP_SITE, DEEP_SITE_PROB, DEEP_SITE_WINDOWS = "fairbanks", 0.6, (54, 84)
DEEP_SITE_WINDOW_FACTOR = 0.92, 1.1
OVERSAMPLED_PROB, MIN_SPACING = 0.04, 1 / 50
# Lines in several bands, whose highest and lowest lie this factor above and below the middle.
COMPOSITE_PROB, BAND_COUNT, TOP_BAND_OVER_MIDDLE = 0.05, (2, 4), (1.2, 1.7)
# Single scans are solved anew for each band, so their bands can lie further apart.
SCAN_TOP_BAND_OVER_MIDDLE = 1.3, 2.4
# A site's interfaces stand out among strata if none in their range is this strong beside them.
MAX_STRATUM_OVER_INTERFACE = 0.8
OPEN_SITE_PROB, FOREIGN_PROB, NOISE_ONLY_PROB = 0.1, 0.05, 0.025
# An echo rules a site out if it is within this factor of the strongest, and late by this margin.
FOREIGN_STRONGEST_OVER_WEAKEST = 3
FOREIGN_LATE_PERIODS = 3
