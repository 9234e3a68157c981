"""What both kinds of network are calibrated to, and scored by."""

# The share of true depths that an interval should hold.
COVERAGE = 0.9
# For the expected calibration error.
PROBABILITY_BINS = 10
