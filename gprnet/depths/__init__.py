"""Conversion of times to depths: velocities from every source, moveout, dip and intervals."""
