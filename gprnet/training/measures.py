"""Calibration and scoring constants that the section and one-trace networks share."""

# The fraction of true depths that the intervals should contain.
COVERAGE = 0.9
# The number of bins for the expected calibration error.
PROBABILITY_BINS = 10
