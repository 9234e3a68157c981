"""Radargrams in depth or elevation, as figures and as data files."""
