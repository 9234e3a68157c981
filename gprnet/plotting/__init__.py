"""Matplotlib figures of lines, profiles, velocities and training. None needs a display."""
