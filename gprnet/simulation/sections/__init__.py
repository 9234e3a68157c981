"""Simulation of whole lines for training: site -> geology -> solved response -> recording.

Times are in periods and lengths in wavelengths in air, as in `ScaledSite`. `window` is a record's
length, `index` a refractive index, and `mirror` the echo amplitude of a perfect reflector.
"""
