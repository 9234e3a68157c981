"""Numerical limits shared by the networks and the code that uses their outputs."""

# Smaller values would lead to slow denormal numbers, and let one wrong label swamp a loss.
MIN_LOG_PROBABILITY = -25
# Subtracted from the number of bins, so that an interpolated position always has a bin after it.
LAST_BIN_MARGIN = 1.001
# A line with at most this many traces represents a single scan, or a few recorded at one spot.
MAX_SPOT_TRACES = 8
