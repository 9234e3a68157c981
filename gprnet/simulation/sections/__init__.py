"""Whole lines to learn from: sites -> geology -> kinematic or FDTD response -> recording.

Times are in periods and lengths in wavelengths in air, as in `ScaledSite`.
"""
