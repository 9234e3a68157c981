"""Solvers for a line's echoes: diffraction summation, wavenumber integration and FDTD."""
