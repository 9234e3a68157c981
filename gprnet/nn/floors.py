"""Floors that the networks and their readers share."""

# Further tails would be denormal numbers, which are slow; and one wild label would swamp a loss.
LEAST_LOG_PROBABILITY = -25
# Keeps a place between two bins short of the last.
LAST_BIN_MARGIN = 1.001
